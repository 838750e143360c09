"""Stage Two's first pass: turn any α into an allocation that keeps to every goal.

With ζ ≤ α no node runs out, because β already fits the bids at α into one impression. So the order
of contracts does not matter here, and all of them are solved together in a few passes.
"""

import numpy as np

from planner.solver.arrays import Floats
from planner.solver.problem import Outcome, Problem


def meet_goals(problem: Problem, alpha: Floats, *, ceiling: Floats) -> tuple[Floats, Outcome]:
    """For each contract the ζ, at most its ceiling, at which Σ s·g(ζ − β) is its goal.

    Delivery is convex and piecewise linear in ζ, so Newton's method may overshoot on its first
    step, and from then on falls to the root and ends there.
    """
    zeta = alpha
    may_rise = True
    while True:
        outcome, steepness = problem.demand(alpha, zeta)
        short = problem.shortfall(outcome.delivered)
        rising = (short > 0) & (zeta < ceiling) & may_rise
        if not (rising | (short < 0)).any():
            return zeta, outcome
        step = np.divide(short, steepness, out=np.full_like(zeta, np.inf), where=steepness > 0)
        # A smaller fall than this would be lost when V, ζ and the value of clicks are added.
        grain = np.spacing(problem.v + np.abs(zeta) + problem.graph.top_value)
        zeta = np.where(short < 0, zeta + np.minimum(step, -grain), zeta)
        zeta = np.where(rising, np.minimum(zeta + step, ceiling), zeta)
        may_rise = False
