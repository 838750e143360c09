"""One replan: what is left of each goal against the supply that is left."""

from dataclasses import asdict, replace
from math import inf
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from planner.book.position import Position
from planner.book.times import HOUR
from planner.loop.outcome import Outcome
from planner.loop.outlook import is_running, outlooks
from planner.loop.schedules import schedules
from planner.loop.stress import Caution, stress
from planner.plan.options import SolveOptions
from planner.plan.plan import Plan
from planner.solver.graph import Graph
from planner.solver.solve import solve
from planner.solver.stopping import Progress
from planner.supply.forecaster import Forecaster
from planner.supply.given import given_supply
from planner.supply.supply import Supply

EVERY = 2 * HOUR
_DEFAULTS = SolveOptions()
# Asking for a hundred times the goal would starve others for a contract that cannot be served.
_LEAST_YIELD = 0.02


def replan(
    position: Position,
    supply: Supply | None,
    *,
    now: float,
    options: SolveOptions = _DEFAULTS,
    previous: Plan | None = None,
    every: float = EVERY,
    progress: Progress | None = None,
) -> Outcome:
    """The next plan, with warnings and an outlook for every contract.

    `supply` is for `position.contracts`, in their order; without it the plan holds lines only.
    `previous` warms the solve, and its lines carry on. `every` is the time to the next replan.
    """
    plan = next_plan(
        position,
        supply,
        now=now,
        options=options,
        previous=previous,
        every=every,
        progress=progress,
    )
    warnings = tuple(supply.warnings()) if supply else ()
    return Outcome(plan, warnings, outlooks(position, plan, now))


def replan_from_table(
    position: Position,
    table: pl.LazyFrame | None,
    *,
    history: bool,
    zone: ZoneInfo,
    now: float,
    options: SolveOptions = _DEFAULTS,
    previous: Plan | None = None,
    every: float = EVERY,
    progress: Progress | None = None,
) -> Outcome:
    """`replan` on a traffic table: the past to forecast from if `history`, or else the supply."""
    contracts, spot_prices = position.contracts, options.spot_weight > 0
    supply = None
    if table is not None and history:
        forecaster = Forecaster(contracts, timezone=zone.key, spot_prices=spot_prices)
        forecaster.observe(table)
        supply = forecaster.supply(now)
    elif table is not None:
        supply = given_supply(table, contracts, now=now, spot_prices=spot_prices)
    return replan(
        position,
        supply,
        now=now,
        options=options,
        previous=previous,
        every=every,
        progress=progress,
    )


def next_plan(
    position: Position,
    supply: Supply | None,
    *,
    now: float,
    options: SolveOptions = _DEFAULTS,
    previous: Plan | None = None,
    every: float = EVERY,
    progress: Progress | None = None,
) -> Plan:
    """The plan of `replan` alone. Its entries solve the forecast as it is, with no margin."""
    running = [at for at, c in enumerate(position.contracts) if is_running(position, c, now)]
    chosen = [at for at in running if supply and supply.shares[at] > 0]
    graph = _graph(position, supply, chosen)
    plan = solve(graph, warm_start=previous, progress=progress, **asdict(options))
    cautions: dict[str, Caution] = {}
    if supply and any(position.contracts[at].flight.end < inf for at in chosen):
        cautions = stress(graph, plan, supply.uncertainty[chosen], options)
    lines = schedules(position, running, supply, cautions, now=now, previous=previous, every=every)
    return replace(plan, schedules=lines)


def _graph(position: Position, supply: Supply | None, chosen: list[int]) -> Graph:
    """Goals are in winning draws, which is what the serving rule hands out."""
    if supply is None or not chosen:
        return Graph.from_csr([], [0], [], goal=[], penalty=[], priority=[])
    contracts = [position.contracts[at] for at in chosen]
    remaining = np.array([position.remaining(contract) for contract in contracts])
    yields = np.array([position.yields.get(contract.id, 1.0) for contract in contracts])
    goals = remaining * supply.shares[chosen] / np.clip(yields, _LEAST_YIELD, 1.0)
    return supply.nodes(chosen).graph(goals)
