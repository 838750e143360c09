"""Who fell short in a replay, and why."""

from math import inf
from typing import NamedTuple

import numpy as np

from planner.book.contract import Contract
from planner.book.words import listed
from planner.replay.scene import Scene
from planner.replay.score import Result

_RIVALS_NAMED = 3
_LEAST_SHORT = 0.5
# Fewer refused draws than this are ordinary, and the plan makes up for them.
_OFTEN_REFUSED = 0.2


class Shortfall(NamedTuple):
    position: int
    contract: Contract
    short: float
    penalty: float


def shortfalls(scene: Scene, result: Result) -> list[Shortfall]:
    """The contracts that missed by half an impression or more, costliest first."""
    found = [
        Shortfall(at, contract, short, short * contract.penalty)
        for at, (contract, short) in enumerate(
            zip(scene.contracts, result.short.tolist(), strict=True)
        )
        if short >= _LEAST_SHORT
    ]
    return sorted(found, key=lambda one: (-one.penalty, -one.short, one.contract.id))


def cause(scene: Scene, result: Result, shortfall: Shortfall) -> str:
    at, contract, short, _ = shortfall
    best, due = scene.hindsight, scene.due[at]
    if not best.matched[at]:
        return "No traffic with a user id matched it." if contract.cap else "No traffic matched it."
    if best.matched[at] < due:
        return f"Too narrow: only {best.matched[at]:,.0f} impressions matched it in its flight."
    if due - best.delivered[at] >= short / 2:
        return f"Oversold: short even with hindsight{_losing_to(scene, at)}."
    counted = result.delivered[at] / scene.render_rate
    refused = result.delivered[at] + result.lost[at] - counted
    if scene.log.by_page and refused > _OFTEN_REFUSED * counted:
        by = "Its frequency cap" if contract.cap else "The ads already on the page"
        return f"{by} refused {refused / (refused + counted):.0%} of the draws that it won."
    if contract.flight.end == inf:
        return "It has no end, so its goal is spread over the forecast, which outlasts the log."
    if contract.flight.end > scene.end:
        return "Behind its even line when the log ends, with some of its flight still to run."
    return (
        f"With hindsight it gets {best.delivered[at]:,.0f}: the forecast or the method "
        "gave it too little while there was time."
    )


def _losing_to(scene: Scene, at: int) -> str:
    taken = scene.hindsight.rivals(at)
    rivals = np.argsort(-taken, kind="stable")[:_RIVALS_NAMED]
    names = [scene.contracts[rival].id for rival in rivals if taken[rival] > 0]
    return f". It loses most to {listed(names)}" if names else ""
