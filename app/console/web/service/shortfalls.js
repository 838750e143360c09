// Why contracts are short. It is asked once for each plan, and pages never wait for it.

import { get } from "./api.js";
import { readNames } from "./book.js";
import { service } from "./state.js";

const RETRY_MS = 30_000;

/** A function that gives `{ causes, error }` so far, and has `redraw` called when more is known. */
export function shortfalls(redraw, id) {
  const path = `reports/shortfall${id === undefined ? "" : `?${new URLSearchParams({ id })}`}`;
  let known = { causes: null, error: null };
  let askedFor;
  return () => {
    const version = service.overview.plan?.plan_version ?? null;
    if (version !== askedFor) {
      askedFor = version;
      Promise.all([get(path), readNames()])
        .then(([{ contracts }]) => ({
          causes: new Map(contracts.map((why) => [why.id, why])),
          error: null,
        }))
        .catch((error) => {
          setTimeout(() => (askedFor = undefined), RETRY_MS);
          return { causes: null, error };
        })
        .then((answer) => {
          if (version === askedFor) known = answer;
          redraw();
        });
    }
    return known;
  };
}
