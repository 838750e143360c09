// What the service last said of itself, for every page to read.

import { get } from "./api.js";
import { poll, refresh } from "./poll.js";

export const service = { overview: null, failure: null };

const listeners = new Set();

/** Calls `listener` after each reading, until `signal` aborts. */
export function onService(listener, signal) {
  if (signal.aborted) return;
  listeners.add(listener);
  signal.addEventListener("abort", () => listeners.delete(listener));
}

/** Resolves once the service has answered for the first time. */
export function followService(listener) {
  listeners.add(listener);
  return new Promise((resolve) => {
    async function read() {
      const before = service.overview;
      try {
        Object.assign(service, { overview: await get("overview"), failure: null });
        resolve();
      } catch (error) {
        service.failure = error;
      }
      for (const notify of listeners) notify();
      if (before && before.plan?.plan_version !== service.overview.plan?.plan_version) refresh();
    }
    poll(read, null, { backOff: false });
  });
}
