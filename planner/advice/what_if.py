"""What booking the asked contract would do to the plan."""

from dataclasses import asdict

import numpy as np

from planner.advice.answer import Loss, WhatIf
from planner.advice.market import Market
from planner.plan.options import SolveOptions
from planner.plan.plan import Plan
from planner.solver.solve import solve
from planner.supply.arrays import owners

# Two converged solves differ by about this part of a goal, which is no loss.
_NOISE = 1e-4


def what_if(market: Market, before: Plan, due: float, most: float, options: SolveOptions) -> WhatIf:
    """Plan again with `due` impressions for the last contract, whose cap allows it `most`."""
    booked, asked = market.nodes.contracts[:-1], market.nodes.contracts[-1]
    goals = np.append(market.goals[:-1], min(due, most) / market.yields[-1])
    after = solve(market.graph.with_goals(goals), warm_start=before, **asdict(options))
    change = market.planned(before) - market.planned(after)
    lost = np.where(np.abs(change) > _NOISE * goals, change * market.yields, 0.0)[:-1].round()
    cost = lost * market.graph.penalty[:-1]
    losses = [
        Loss(booked[at].id, int(lost[at]), float(cost[at]))
        for at in np.argsort(-cost, kind="stable")
        if lost[at] > 0
    ]
    planned = -change[-1] * market.yields[-1]
    planned = round(due if planned >= (1 - _NOISE) * due else planned)
    short = round(due) - planned
    alpha = next(entry.alpha for entry in after.entries if entry.id == asked.id)
    cpm = asked.fields.get("cpm")
    revenue = None if cpm is None else float(cpm) * planned / 1000
    spot = _spot_revenue_lost(market, before, after)
    costs = short * asked.penalty + float(cost.sum()) + (spot or 0.0)
    return WhatIf(
        goal=asked.goal,
        due=round(due),
        planned=planned,
        short=short,
        penalty=short * asked.penalty,
        marginal_cpm=None if after.method == "hwm" else float(1000 * alpha / market.yields[-1]),
        losses=tuple(losses),
        added_penalty=float(cost.sum()),
        revenue=revenue,
        spot_revenue_lost=spot,
        click_value=_click_value(market, after) if asked.click_value else None,
        net=None if revenue is None else revenue - costs,
    )


def _spot_revenue_lost(market: Market, before: Plan, after: Plan) -> float | None:
    nodes = market.nodes
    if nodes.spot_cpm is None:
        return None
    taken = market.shares(after).sum(axis=1) - market.shares(before).sum(axis=1)
    return float((taken * nodes.volume * nodes.spot_cpm).sum() / 1000)


def _click_value(market: Market, plan: Plan) -> float:
    nodes = market.nodes
    assert nodes.value is not None
    own = nodes.indices == len(nodes.contracts) - 1
    draws = market.shares(plan).data[own] * nodes.volume[owners(nodes.indptr)[own]]
    return float((draws * nodes.value[own]).sum() * market.yields[-1])
