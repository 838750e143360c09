// How much more can be sold?

import { address, go } from "../parts/address.js";
import { availabilityPanel } from "../parts/answer.js";
import { h } from "../parts/dom.js";
import { formOf, onSubmit } from "../parts/form.js";
import { card, heading } from "../parts/layout.js";
import { readTerms, termFields } from "../parts/terms.js";
import { contractPath, get } from "../service/api.js";

const INVITATION = "Give a targeting and a flight to see how much of it is still free.";

async function audienceOf(id) {
  const { targeting, start, end, timezone, dayparts } = await get(contractPath(id));
  return { targeting, start, end, timezone, dayparts };
}

export async function availabilityPage({ query: { like, ...asked } }) {
  const form = formOf(
    termFields(like ? await audienceOf(like) : asked, { goalHint: "Optional. It adds a what-if." }),
    h(
      "div",
      { class: "actions" },
      h("button", { class: "primary" }, "Check availability"),
      h("button", { value: "book" }, "Book these terms"),
    ),
  );
  const panel = availabilityPanel(form, INVITATION);
  onSubmit(form, (pressed) => {
    const columns = readTerms(form);
    // The address keeps the question, so that Back returns to it and it can be passed on.
    history.replaceState(null, "", address("availability", columns));
    return pressed?.value === "book" ? go("book", columns) : panel.check(columns);
  });
  if (like) panel.check(readTerms(form)).catch(() => form.requestSubmit());
  const lead = "What can be sold without any booked contract falling further short.";
  return [
    heading("Availability", { lead }),
    h("div", { class: "split" }, card(null, form), panel.element),
  ];
}
