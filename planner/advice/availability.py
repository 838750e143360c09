"""How much more can be sold, who contends for it, and what a given sale would cost."""

from dataclasses import asdict, replace
from math import floor, inf
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from planner.advice import caveats
from planner.advice.answer import Availability
from planner.advice.asked import joined, opened_to, peers
from planner.advice.market import Market
from planner.advice.question import Question
from planner.advice.rivals import contenders
from planner.advice.users import most_under_cap
from planner.advice.what_if import what_if
from planner.book.position import Position
from planner.book.times import DAY, format_time
from planner.files import schema
from planner.loop.demand import is_running
from planner.loop.flow import Flow
from planner.plan.options import SolveOptions
from planner.solver.solve import solve
from planner.supply.forecaster import HORIZON
from planner.supply.source import supply_from
from planner.supply.supply import Supply

FURTHEST = 400 * DAY
_DEFAULTS = SolveOptions()


def availability(
    position: Position,
    table: pl.LazyFrame | None,
    question: Question,
    *,
    history: bool,
    zone: ZoneInfo,
    now: float,
    options: SolveOptions = _DEFAULTS,
) -> Availability:
    """Answer on a traffic table: the past to forecast from if `history`, or else the supply."""
    book = joined(position, question)
    asked = book.contracts[-1]
    supply, warnings = None, []
    if table is not None:
        if question.replacing is None and _names_candidates(table):
            table = opened_to(table, asked)
            warnings.append(caveats.NAMED)
        ahead = asked.flight.end - now
        supply = supply_from(
            table,
            book.contracts,
            history=history,
            now=now,
            timezone=zone.key,
            spot_prices=options.spot_weight > 0,
            reach=HORIZON if ahead == inf else min(max(ahead, HORIZON), FURTHEST),
        )
    if table is None or supply is None:
        return Availability(0, 0, (), None, None, None, None, 1.0, None, (caveats.NO_TRAFFIC,))
    most = most_under_cap(table, supply, -1, history=history)
    if asked.cap:
        warnings.append(caveats.about_cap(most, peers(position, asked)))
    answer = _answer(book, supply, inf if most is None else most, history, options)
    targeting = caveats.about_targeting(supply, booked=question.replacing is not None)
    first = *caveats.about_flight(supply, answer), *targeting
    last = *answer.warnings, *caveats.about_sale(answer)
    return replace(answer, warnings=(*first, *warnings, *last))


def _names_candidates(table: pl.LazyFrame) -> bool:
    if schema.ELIGIBLE not in table.collect_schema():
        return False
    return bool(table.select(schema.ELIGIBLE).drop_nulls().head(1).collect().height)


def _answer(
    book: Position, supply: Supply, most: float, history: bool, options: SolveOptions
) -> Availability:
    """The asked contract is the book's last, and its cap allows it `most`."""
    *booked, asked = book.contracts
    now = supply.start
    paused = [
        at
        for at, contract in enumerate(booked)
        if contract.paused and is_running(book, replace(contract, paused=False), now)
    ]
    market = Market.of(replace(book, contracts=booked), supply, now, [*paused, len(booked)])
    ids = market.graph.ids
    plan = solve(market.graph, **asdict(options))
    matched = market.arcs[:, [-1]].toarray()[:, 0] * market.nodes.volume
    taken = matched @ market.shares(plan)
    overlap = matched @ market.arcs[:, len(ids) - len(paused) - 1 : -1]
    waiting = [booked[at].id for at, shared in zip(paused, overlap, strict=True) if shared]
    start, end = max(now, asked.flight.start), min(supply.end, asked.flight.end)
    dated = supply.timed and start < end
    due = book.remaining(asked) * supply.shares[-1]
    return Availability(
        matched=round(matched.sum()),
        available=_whole(min(_unsold(market, matched.sum()) * market.yields[-1], most)),
        contending=contenders(ids, taken),
        basis="forecast" if history else "supply",
        start=format_time(start // 1) if dated else None,
        end=format_time(end // 1) if dated else None,
        covered=None if asked.flight.end == inf else float(supply.shares[-1]),
        expected_yield=float(market.yields[-1]),
        what_if=what_if(market, plan, due, most, options) if due else None,
        warnings=(
            *([caveats.about_paused(waiting)] if waiting else ()),
            *([caveats.SAMPLED] if market.nodes.sampled else ()),
        ),
    )


def _unsold(market: Market, matched: float) -> float:
    """What the last contract can have once the others have all that they can have together.

    The totals that contracts can have together form a polymatroid. So this is the same whichever
    of them bear a shortfall that cannot be avoided, and none has to bear more of it.
    """
    nodes, wanted = market.nodes, np.zeros_like(market.goals)
    flow = Flow(nodes.volume, nodes.indptr, nodes.indices, len(wanted))
    flow.give(market.goals)
    wanted[-1] = matched
    return float(flow.give(wanted)[-1])


def _whole(impressions: float) -> int:
    """Rounded down, unless only the sums' own rounding keeps it from the next."""
    return floor(impressions * (1 + 1e-12) + 1e-6)
