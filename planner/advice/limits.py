"""Which of its own terms keeps a contract from matching as much as it needs."""

from math import inf

import numpy as np

from planner.advice.answer import Cause
from planner.advice.words import impressions, percent
from planner.book.times import DAY, HOUR
from planner.supply.curves import Curves
from planner.supply.supply import Supply
from planner.supply.unmatched import why_unmatched

_OPENINGS = {
    Cause.TARGETING: "Its targeting is too narrow, at {} of the traffic",
    Cause.FLIGHT: "Its flight is too short",
    Cause.DAYPARTS: "Its dayparts are too narrow, at {} of its traffic",
    Cause.TRAFFIC: "There is too little traffic",
}
# A term that cuts nothing is not blamed for the sums' rounding.
_MARGIN = 1e-9
# Nor is one that leaves more than this part, where the goal would be missed even without it.
_WIDE = 0.5


class Limits:
    """Blames whichever of targeting, dates and dayparts leaves the smallest part of the traffic."""

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        traffic = supply.traffic
        self._all = Curves(
            traffic.shapes.edges, traffic.mix.sum(axis=0)[None] @ traffic.shapes.volume
        )

    def tightest(self, at: int, due: float, eligible: float) -> tuple[Cause, str]:
        """For the contract at this position, which matches `eligible` while it is open."""
        supply, contract = self._supply, self._supply.contracts[at]
        flight, matched = contract.flight, supply.traffic.matched
        dates = np.clip([flight.start, flight.end], supply.start, supply.end)
        dates = dates if supply.timed else np.array([supply.start, supply.end])
        ever, traffic = matched.volume[at].sum(), self._all.volume.sum()
        if traffic == 0:
            return Cause.TRAFFIC, "No traffic is to come."
        if ever == 0:
            why = why_unmatched(contract, supply.profiles)
            return Cause.TARGETING, f"Its targeting matches no traffic. {why}"
        in_dates = float(np.diff(matched.before(dates, np.array([at, at])))[0])
        left = {
            Cause.FLIGHT if supply.timed and flight.end < inf else Cause.TRAFFIC: in_dates / ever,
            Cause.TARGETING: ever / traffic + _MARGIN,
            Cause.DAYPARTS: (eligible / in_dates if flight.dayparts and in_dates else 1) + _MARGIN,
        }
        for term in Cause.TARGETING, Cause.DAYPARTS:
            if left[term] > _WIDE and eligible < due * left[term]:
                del left[term]
        kind = min(left, key=left.__getitem__)
        if kind is Cause.FLIGHT and flight.end > supply.end:
            kind = Cause.TRAFFIC
        opening = _OPENINGS[kind].format(percent(min(left.values())))
        words = f"{opening}: it matches {impressions(eligible)} and needs {due:,.0f}."
        if eligible >= 1 and supply.timed and flight.end <= supply.end:
            longer = (dates[1] - dates[0]) * (due / eligible - 1)
            words += f" At that rate it would have to run {_length(longer)} longer."
        return kind, words


def _length(seconds: float) -> str:
    if seconds < 2 * HOUR:
        return "an hour or two"
    return (
        f"about {seconds / HOUR:.0f} hours"
        if seconds < 2 * DAY
        else f"about {seconds / DAY:,.0f} days"
    )
