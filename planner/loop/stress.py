"""Which contracts must run ahead, so that the book finishes even if traffic disappoints.

Solving again with every goal raised is solving with less supply. Where prices stay low there,
contracts can keep to their lines. Where they climb, supply that is free now should not be let go.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.book.contract import Contract
from planner.plan.options import SolveOptions
from planner.plan.plan import Entry, Plan
from planner.solver.graph import Graph
from planner.solver.solve import solve
from planner.supply.arrays import Floats

MARGIN = 0.4
"""The rise in every goal."""
MARGIN_PER_DEVIATION = 0.5
"""The further rise for each standard deviation of a day of the contract's own traffic."""
CALM, PRESSED = 1.5, 3.0
"""The prices, in multiples of V, at which the pressure on a contract leaves 0 and reaches 1."""
RELEASED = 0.65
"""The share of the demand under pressure that runs ahead for the rest, most valuable first."""
LARGE_THETA = 0.25
"""A contract that needs this much of its own supply cannot count on others to make room."""

_TOLERANCE = 1e-3


class Caution(NamedTuple):
    """The fields of these names in a `Schedule`."""

    risk: float = 0.0
    price: float = 0.0


def stress(
    contracts: Sequence[Contract],
    graph: Graph,
    plan: Plan,
    uncertainty: Floats,
    options: SolveOptions,
) -> dict[str, Caution]:
    """`plan` solves `graph`, whose contracts are these, with this uncertainty.

    What one contract takes early is freed later for those it competes with, so a few large ones
    can run ahead for all. The others leave their lines only if the forecast itself presses them.
    """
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
    ).entries
    expected = {entry.id: entry for entry in plan.entries}
    worth = {contract.id: contract.goal * contract.penalty for contract in contracts}
    to_release = RELEASED * sum(entry.goal * _pressure(entry) for entry in stressed)
    cautions = {}
    for entry in sorted(stressed, key=lambda entry: (-worth[entry.id], entry.id)):
        released = to_release > 0 or entry.theta > LARGE_THETA
        to_release -= entry.goal * _pressure(entry)
        risk = _pressure(entry if released else expected[entry.id])
        cautions[entry.id] = Caution(risk, _price(entry))
    return cautions


def _price(entry: Entry) -> float:
    """What one more impression is worth to the contract. HWM has no α, but its ζ says as much."""
    return min(max(entry.alpha, entry.zeta, 0.0), entry.penalty)


def _pressure(entry: Entry) -> float:
    price = _price(entry)
    if price >= entry.penalty and entry.planned < (1.0 - _TOLERANCE) * entry.goal:
        return 1.0
    return min(max((price / entry.priority - CALM) / (PRESSED - CALM), 0.0), 1.0)
