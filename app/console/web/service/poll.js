// Keeps figures fresh while the tab is in view, at little cost to the service.

const PAUSE_MS = 2500;
const LONGEST_PAUSE_MS = 60_000;
// A slow read, such as a very large book's, is followed by a pause this many times as long.
const REST = 20;

const wakers = new Set();

/** Has everything that is being polled read again at once. */
export function refresh() {
  for (const wake of [...wakers]) wake();
}

document.addEventListener("visibilitychange", refresh);

/** Runs `read` now, where a failure is the caller's, and then again until `signal` aborts. */
export async function poll(read, signal, { backOff = true } = {}) {
  let took = 0;
  let woken = false;
  let endPause = () => {};
  const wake = () => {
    woken = true;
    endPause();
  };

  async function timedRead() {
    const started = performance.now();
    woken = false;
    await read();
    took = backOff ? performance.now() - started : 0;
  }

  async function repeat() {
    wakers.add(wake);
    while (!signal?.aborted) {
      await new Promise((resolve) => {
        endPause = resolve;
        setTimeout(
          resolve,
          woken ? 0 : Math.min(LONGEST_PAUSE_MS, Math.max(PAUSE_MS, REST * took)),
        );
      });
      woken = false;
      if (document.hidden || signal?.aborted) continue;
      // The last figures stay, under the banner that says what is wrong with the service.
      await timedRead().catch((error) => "status" in error || reportError(error));
    }
    wakers.delete(wake);
  }

  await timedRead();
  repeat();
}
