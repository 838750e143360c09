"""The forecast: each profile's rate, times the seasons of its group."""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy.sparse import coo_array, csr_array

from planner.book.contract import Contract
from planner.book.times import DAY, HOUR, zone
from planner.supply.arrays import Floats, Ints, product, ratio, sums
from planner.supply.blend import HALF_LIVES, LEADS, blends, memories
from planner.supply.curves import Curves
from planner.supply.groups import Groups, Split, fit_tree, grow_tree
from planner.supply.history import History
from planner.supply.hours import Hours, Past
from planner.supply.profiles import Profiles, Table
from planner.supply.segments import Segments
from planner.supply.supply import Supply
from planner.supply.tally import Entries
from planner.supply.thinning import thinned, too_many
from planner.supply.traffic import Traffic
from planner.supply.uncertainty import daily_deviation

HORIZON = 35 * DAY
LEAST_SECONDS = 10.0
LEAST_IMPRESSIONS = 20.0

_HOURS_A_SHIFT_HOLDS = 12.0
_LEAST_EXPOSURE = 1e-9


class Forecaster:
    """Learns from traffic as it comes, and matches each profile against the book once."""

    def __init__(
        self,
        contracts: Sequence[Contract],
        *,
        timezone: str = "UTC",
        spot_prices: bool = False,
        reach: float = HORIZON,
    ) -> None:
        """`reach` is the most seconds that a forecast looks ahead."""
        self._reach = reach
        self._zone = zone(timezone)
        self._profiles = Profiles(contracts, spot_prices=spot_prices, rounded=True)
        self._history = History(self._profiles)
        self._segments = Segments(self._profiles)
        self._tree: list[Split] = []
        self._regrow_at = 0.0

    def observe(self, table: Table) -> None:
        """Add traffic, in any order. No forecast uses the part of it that is still to come."""
        self._history.observe(table)

    def supply(self, now: float) -> Supply | None:
        """The traffic from `now` to the horizon, or None if there is too little history."""
        self._history.advance(now)
        if self._history.tally.entries().weight.sum() < LEAST_IMPRESSIONS:
            return None
        past = Past.of(self._history, now, self._zone)
        watched = past.watched.sum() * HOUR
        if watched < LEAST_SECONDS:
            return None
        columns = [kinds.values for kinds in (self._profiles.named, *self._profiles.kinds.values())]
        if watched >= self._regrow_at:
            self._tree = grow_tree(past, columns)
            self._regrow_at = watched + min(watched / 4, 2 * DAY)
        groups, horizon = fit_tree(past, columns, self._tree), self._horizon(now)
        future = Hours.covering(now, horizon, self._zone)
        # After a gap in the history, days ahead are counted from where it stopped.
        today = int(min(future.day[0], past.hours.day[-1] + 1))
        rates = _rates(past, groups, today)
        shapes = _shapes(past, groups, today, future, np.clip(future.edges, now, horizon))
        into_segments = self._into_segments(rates[:, 1:].mean(axis=1), now)
        mix = into_segments @ groups.placed(rates)
        contracts = len(self._profiles.contracts)
        traffic = Traffic(self._segments.eligibility(), mix, shapes, contracts)
        uncertainty = daily_deviation(traffic, past, groups, into_segments)
        return Supply(
            self._profiles, traffic, uncertainty, sampled=bool((into_segments.data != 1).any())
        )

    def _horizon(self, now: float) -> float:
        last = max((contract.flight.end for contract in self._profiles.contracts), default=inf)
        return min(max(last, now + HOUR), now + self._reach)

    def _into_segments(self, rate: Floats, now: float) -> csr_array:
        """How many times each profile counts in each segment: once, unless they are sampled."""
        members: Ints = np.flatnonzero(rate).astype(np.int32)
        times = np.ones(len(members))
        if too_many(len(members), self._profiles):
            entries = Entries(members, np.zeros(len(members), np.int32), rate[members])
            usable = np.array([[c.flight.end > now] for c in self._profiles.contracts])
            members, _, weight = thinned(self._segments, entries, usable)
            times = weight / rate[members]
        segment = self._segments.of(members)
        return csr_array((times, (segment, members)), (len(self._segments), len(rate)))


def _rates(past: Past, groups: Groups, today: int) -> Floats:
    """Each profile's impressions an hour, seasons aside, by each memory."""
    kernels = memories(past.hours, np.array([len(past.watched) - 1]), np.array([today]))[0].T
    profile, stretch, weight = past.entries
    size = len(groups.of_profile), len(past.timed)
    rates: Floats = coo_array((weight, (profile, stretch)), size) @ (past.split @ kernels)
    seen, due = product(groups.volume, kernels), product(groups.expected, kernels)
    for memory in reversed(range(len(HALF_LIVES))):
        own = rates[:, memory]
        of_group = sums(groups.of_profile, own, len(due))
        own *= ratio(ratio(seen[:, memory], due[:, memory]), of_group)[groups.of_profile]
        if memory + 1 < len(HALF_LIVES):
            # A memory that could see nothing of a group takes the word of the next longer one.
            blind = (due[:, memory] <= _LEAST_EXPOSURE)[groups.of_profile]
            own[blind] = rates[blind, memory + 1]
    return rates


def _shapes(past: Past, groups: Groups, today: int, future: Hours, edges: Floats) -> Curves:
    """For each group and memory, the volume that a rate of 1 brings."""
    since = np.maximum(edges[:-1] - past.hours.edges[-1], 0.0) / HOUR
    level, lasting = groups.seasons.shifts
    holding = np.exp(-since / _HOURS_A_SHIFT_HOLDS)
    levels = lasting[:, None] + (level[:, -1] - lasting)[:, None] * holding
    volume = groups.seasons.pattern(future) * levels * np.diff(edges) / HOUR
    blend = blends(groups.volume, groups.expected, past.hours, today)
    weights = blend[LEADS.searchsorted(np.maximum(future.day - today, 0), "right") - 1].T
    return Curves(edges, (volume[:, None] * weights).reshape(-1, len(edges) - 1))
