"""Which contracts must run ahead: those that would be hard to finish if traffic disappointed.

Solving again with every goal raised is solving with less supply. A contract whose price stays low
there can keep to its line. One whose price climbs towards its penalty should take what it can now.
"""

from typing import NamedTuple

import numpy as np

from planner.plan.options import SolveOptions
from planner.plan.plan import Entry, Plan
from planner.solver.graph import Graph
from planner.solver.solve import solve
from planner.supply.arrays import Floats

MARGIN = 0.15
"""The rise in every goal."""
MARGIN_PER_DEVIATION = 0.5
"""The further rise for each standard deviation of a day of the contract's own traffic."""
CALM, PRESSED = 1.5, 3.0
"""The prices, in multiples of V, at which a contract's risk leaves 0 and reaches 1."""
HEDGE = 0.2
"""The weight of the disappointing case in what an impression is worth to a contract now."""

_TOLERANCE = 1e-3


class Caution(NamedTuple):
    """The fields of these names in a `Schedule`."""

    risk: float = 0.0
    hedge: float = 0.0


def stress(
    graph: Graph, plan: Plan, uncertainty: Floats, options: SolveOptions
) -> dict[str, Caution]:
    """`plan` is the solution of `graph`, and `uncertainty` is in the order of its contracts."""
    margin = MARGIN + MARGIN_PER_DEVIATION * np.minimum(uncertainty, 1.0)
    stressed = solve(
        graph.with_goals(graph.goal * (1.0 + margin)),
        "auto" if options.method == "exact" else options.method,
        tolerance=max(options.tolerance, _TOLERANCE),
        iterations=options.iterations,
        top_up=False,
        warm_start=plan,
        time_limit=options.time_limit,
        scheduler=options.scheduler,
    )
    expected = {entry.id: _price(entry) for entry in plan.entries}
    return {entry.id: _caution(entry, expected[entry.id]) for entry in stressed.entries}


def _price(entry: Entry) -> float:
    """What one more impression is worth to the contract. HWM has no α, but its ζ says as much."""
    return min(max(entry.alpha, entry.zeta), entry.penalty)


def _caution(stressed: Entry, expected_price: float) -> Caution:
    price = _price(stressed)
    risk = (price / stressed.priority - CALM) / (PRESSED - CALM)
    if price >= stressed.penalty and stressed.planned < stressed.goal:
        risk = 1.0
    return Caution(min(max(risk, 0.0), 1.0), HEDGE * max(0.0, price - expected_price))
