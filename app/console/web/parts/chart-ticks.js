// Where a chart's axes are labelled.

import { DAY, HOUR, wallClock, written } from "../text/times.js";

const STEPS = [60, 300, 900, ...[1, 3, 6, 12].map((n) => n * HOUR), DAY, 2 * DAY];

/** Round, whole levels from 0 to the first at or above `highest`. */
export function countTicks(highest) {
  const least = Math.max(1, highest / 5);
  const unit = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((n) => n * unit).find((one) => one >= least);
  return Array.from({ length: Math.max(1, Math.ceil(highest / step)) + 1 }, (_, n) => n * step);
}

function offsetAt(instant, zone) {
  const { date, time } = wallClock(instant, zone);
  return Date.parse(`${date}T${time}Z`) / 1000 - Math.floor(instant / 60) * 60;
}

/** About `most` [instant, label] pairs, at round times on the zone's wall clock. */
export function timeTicks(first, last, zone, most) {
  const least = (last - first) / Math.max(2, most);
  const step = STEPS.find((one) => one >= least) ?? Math.ceil(least / DAY) * DAY;
  const unit = Math.min(step, DAY);
  const offset = offsetAt(first, zone);
  const ticks = [];
  for (let wall = Math.ceil((first + offset) / unit) * unit; wall - offset <= last; wall += step) {
    const { date, time } = wallClock(wall, "UTC");
    const label = time === "00:00" ? written({ date }, { year: step > 60 * DAY }) : time;
    ticks.push([wall - offsetAt(wall - offset, zone), label]);
  }
  return ticks;
}
