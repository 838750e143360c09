"""One replan: what is left of each goal against the supply that is left."""

from dataclasses import asdict, replace
from math import inf

import numpy as np

from planner.book.position import Position
from planner.loop.demand import demand
from planner.loop.outcome import Outcome
from planner.loop.outlook import outlooks
from planner.loop.schedules import schedules
from planner.loop.stress import Caution, stress
from planner.plan.options import REPLAN_SECONDS, SolveOptions
from planner.plan.plan import Plan
from planner.solver.graph import Graph
from planner.solver.solve import solve
from planner.solver.stopping import Progress
from planner.supply.arrays import Floats
from planner.supply.supply import Supply

_DEFAULTS = SolveOptions()
_SAMPLED = "The supply is large, so the plan and its certificate are for a weighted sample of it."


def replan(
    position: Position,
    supply: Supply | None,
    *,
    now: float,
    options: SolveOptions = _DEFAULTS,
    previous: Plan | None = None,
    every: float = REPLAN_SECONDS,
    progress: Progress | None = None,
) -> Outcome:
    """The next plan, with warnings and an outlook for every contract.

    `supply` is for `position.contracts`, in their order; without it the plan holds lines only.
    `previous` warms the solve, and its lines carry on. `every` is the time to the next replan.
    """
    plan, sampled = next_plan(
        position,
        supply,
        now=now,
        options=options,
        previous=previous,
        every=every,
        progress=progress,
    )
    warnings = (*(supply.warnings() if supply else ()), *([_SAMPLED] if sampled else ()))
    return Outcome(plan, warnings, outlooks(position, plan, now))


def next_plan(
    position: Position,
    supply: Supply | None,
    *,
    now: float,
    options: SolveOptions = _DEFAULTS,
    previous: Plan | None = None,
    every: float = REPLAN_SECONDS,
    progress: Progress | None = None,
) -> tuple[Plan, bool]:
    """The plan of `replan` alone, and whether it was made on a sample of the supply.

    Its entries solve the forecast as it is, with no margin.
    """
    chosen, goals = demand(position, supply, now) if supply else ([], np.zeros(0))
    graph, sampled = _graph(supply, chosen, goals)
    plan = solve(graph, warm_start=previous, progress=progress, **asdict(options))
    cautions: dict[str, Caution] = {}
    if supply and any(position.contracts[at].flight.end < inf for at in chosen):
        contracts = [position.contracts[at] for at in chosen]
        cautions = stress(contracts, graph, plan, supply.uncertainty[chosen], options)
    lines = schedules(position, supply, cautions, now=now, previous=previous, every=every)
    return replace(plan, schedules=lines), sampled


def _graph(supply: Supply | None, chosen: list[int], goals: Floats) -> tuple[Graph, bool]:
    if supply is None or not chosen:
        return Graph.from_csr([], [0], [], goal=[], penalty=[], priority=[]), False
    nodes = supply.nodes(chosen)
    return nodes.graph(goals), nodes.sampled
