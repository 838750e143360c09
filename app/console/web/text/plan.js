// A plan's status and source in plain words.

const ENDINGS = {
  optimal: "Proved optimal",
  iteration_limit: "Stopped at its iteration limit",
  time_limit: "Stopped at its time limit",
  stalled: "As close as rounding allows",
  heuristic: "Made by a heuristic",
};

/** A plan without a forecast only holds each contract to its line, and has no figures. */
export const hasForecast = (plan) => Boolean(plan) && plan.source !== "pacing";

export const quality = (plan) =>
  hasForecast(plan) ? (ENDINGS[plan.status] ?? plan.status) : "Pacing only, with no forecast";
