"""The forecast: each profile's rate, times the seasons of its group."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np
from scipy.sparse import coo_array, csr_array

from planner.book.contract import Contract
from planner.book.times import DAY, HOUR, zone
from planner.supply.arrays import Floats, Ints, ratio, sums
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

_HOURS_A_SHIFT_HOLDS = 6.0


class Forecaster:
    """Learns from traffic as it comes, and matches each profile against the book once."""

    def __init__(
        self, contracts: Sequence[Contract], *, timezone: str = "UTC", spot_prices: bool = False
    ) -> None:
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
            self._tree, self._regrow_at = (
                grow_tree(past, columns),
                watched + min(watched / 4, 2 * DAY),
            )
        groups = fit_tree(past, columns, self._tree)
        future = Hours.covering(now, self._horizon(now), self._zone)
        volume, expected = groups.seasons.volume(groups.series, past), groups.seasons.expected(past)
        today = int(future.day[0])
        fresh = now - past.hours.edges[-1] < DAY
        blend = blends(volume, expected, past.hours, today if fresh else past.hours.day[-1] + 1)
        rates = _rates(past, groups, volume, expected, today)
        shapes = _shapes(groups, blend, past, future, now, self._horizon(now))

        members, scale = self._sample(rates[:, 1:].mean(axis=1), groups, shapes)
        segment = self._segments.of(members)
        count = len(HALF_LIVES)
        columns = groups.of_profile[members, None] * count + np.arange(count)
        amounts = rates[members] * scale[:, None]
        kept = amounts > 0
        places = np.broadcast_to(segment[:, None], kept.shape)[kept], columns[kept]
        mix = csr_array((amounts[kept], places), (len(self._segments), len(shapes.volume)))
        traffic = Traffic(self._segments.eligibility(), mix, shapes, len(self._profiles.contracts))
        return Supply(
            self._profiles,
            traffic,
            sampled=bool((scale != 1).any()),
            measure_uncertainty=partial(
                daily_deviation,
                traffic,
                past,
                groups,
                expected,
                members,
                segment,
                scale,
                self._history.tally.entries(),
            ),
        )

    def _horizon(self, now: float) -> float:
        last = max((contract.flight.end for contract in self._profiles.contracts), default=inf)
        return min(max(last, now + HOUR), now + HORIZON)

    def _sample(self, rate: Floats, groups: Groups, shapes: Curves) -> tuple[Ints, Floats]:
        """The profiles that stand for all, and by how much each is scaled up."""
        members = np.flatnonzero(rate)
        if not too_many(len(members), self._profiles):
            return members, np.ones(len(members))
        entries = Entries(members, np.zeros(len(members), np.int32), rate[members])
        usable = np.array([[c.flight.end > shapes.edges[0]] for c in self._profiles.contracts])
        sample = thinned(self._segments, entries, usable)
        return sample.profile, sample.weight / rate[sample.profile]


def _rates(past: Past, groups: Groups, volume: Floats, expected: Floats, today: int) -> Floats:
    """Each profile's impressions an hour, seasons aside, by each memory."""
    kernels = memories(past.hours, np.array([len(past.watched) - 1]), np.array([today]))[0].T
    profile, stretch, weight = past.entries
    size = len(groups.of_profile), len(past.timed)
    own = coo_array((weight, (profile, stretch)), size) @ (past.split @ kernels)
    due = expected @ kernels
    of_group = np.stack([sums(groups.of_profile, part, len(due)) for part in own.T], axis=1)
    rates: Floats = own * ratio(ratio(volume @ kernels, due), of_group)[groups.of_profile]
    # A memory that has seen nothing of a group takes the word of the next longer one.
    for memory in reversed(range(len(HALF_LIVES) - 1)):
        blind = (due[:, memory] <= 1e-9)[groups.of_profile]
        rates[blind, memory] = rates[blind, memory + 1]
    return rates


def _shapes(
    groups: Groups, blend: Floats, past: Past, future: Hours, now: float, end: float
) -> Curves:
    """For each group and memory, the volume that a rate of 1 brings."""
    edges = np.clip(future.edges, now, end)
    since = np.maximum(edges[:-1] - past.hours.edges[-1], 0.0) / HOUR
    level, lasting = groups.seasons.shifts
    holding = np.exp(-since / _HOURS_A_SHIFT_HOLDS)
    levels = lasting[:, None] + (level[:, -1] - lasting)[:, None] * holding
    volume = groups.seasons.pattern(future) * levels * np.diff(edges) / HOUR
    ahead = future.day - min(future.day[0], past.hours.day[-1] + 1)
    weights = blend[LEADS.searchsorted(ahead, "right") - 1].T
    return Curves(edges, (volume[:, None] * weights).reshape(-1, len(edges) - 1))
