// The attributes and values that the traffic has, as buttons that write into a field.

import { get } from "../service/api.js";
import { count } from "../text/numbers.js";
import { h, show } from "./dom.js";
import { button, facts } from "./layout.js";

const MOST_ATTRIBUTES = 30;
const MOST_VALUES = 12;

/** For a field's `below`. A click sets the field's text to `write(name, value, its text so far)`. */
export function attributeHints(write) {
  const element = h("details", { class: "attributes", hidden: true });

  function add(name, value) {
    const input = element.closest(".field").querySelector("textarea");
    input.value = write(name, value, input.value.trim());
    input.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function choices(name, values) {
    if (values === null) return "Too many values to list";
    return [
      values
        .slice(0, MOST_VALUES)
        .map((value) => button(value, () => add(name, value), { class: "chip" })),
      values.length > MOST_VALUES && `and ${count(values.length - MOST_VALUES)} more`,
    ];
  }

  function list(attributes) {
    const seen = Object.entries(attributes).slice(0, MOST_ATTRIBUTES);
    element.hidden = !seen.length;
    show(
      element,
      h("summary", {}, "Pick from your traffic"),
      facts(...seen.map(([name, values]) => [name, choices(name, values)])),
    );
  }

  // The field works as well without them.
  get("attributes").then(list, () => {});
  return element;
}
