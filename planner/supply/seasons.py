"""How groups of traffic move through time: the hour of day, the day of week and shifts in level."""

from typing import NamedTuple

import numpy as np

from planner.supply.arrays import Floats, Ints, product, ratio
from planner.supply.cycles import Cycle, fit_cycle, totals
from planner.supply.hours import Hours, Past, Series
from planner.supply.shifts import Shifts, find_shifts, no_shifts


class _Temper(NamedTuple):
    doubt_of_hours: float
    doubt_of_days: float
    """The part of a pattern that is taken for noise when it has been seen only once."""
    least_shift: float
    """In logarithms. Smaller changes are left to the short memories."""
    haste: float
    """How much sooner a large shift is believed. One in a group is more often a passing event."""


_WHOLE = _Temper(0.1, 0.15, 0.25, 4.0)
_GROUP = _Temper(0.8, 0.5, 0.8, 1.0)
_SCEPTIC = _Temper(1.0, 1.0, 0.0, 0.0)
_DAYS_BEFORE_SHIFTS = 2
_DAYS_BEFORE_HOURS_OF_WEEK = 12
_DRIFT_DAYS = 3
# Within one week, a trend looks like a weekly pattern.
_DOUBT_OF_PART_OF_A_WEEK = 0.5


class Seasons(NamedTuple):
    """Factors for each group, which multiply."""

    hourly: Floats
    daily: Floats
    weekly: Floats
    """For each hour of the week, what the two above leave: Sunday mornings are not Monday's."""
    shifts: Shifts

    @classmethod
    def flat(cls, past: Past) -> "Seasons":
        return cls(
            np.ones((1, 24)), np.ones((1, 7)), np.ones((1, 168)), no_shifts(1, len(past.watched))
        )

    def of(self, groups: Ints) -> "Seasons":
        shifts = Shifts(self.shifts.level[groups], self.shifts.lasting[groups])
        return Seasons(self.hourly[groups], self.daily[groups], self.weekly[groups], shifts)

    def pattern(self, hours: Hours) -> Floats:
        week = (self.daily[:, :, None] * self.hourly[:, None]).reshape(-1, 168) * self.weekly
        return week[:, hours.in_week]

    def expected(self, past: Past) -> Floats:
        """The volume in each past hour of a group whose rate is 1."""
        return self.pattern(past.hours) * self.shifts.level * past.watched

    def volume(self, series: Series, past: Past) -> Floats:
        """All of each hour's impressions, with those of whole days spread by the hourly pattern."""
        if not series.spread.any():
            return series.timed
        return series.timed + series.spread * self.hourly[:, past.hours.of_day]


def fit_whole(series: Series, past: Past) -> Seasons:
    """The seasons of all traffic together."""
    flat = Seasons.flat(past)
    return _fit(series, past, flat, _WHOLE)


def fit_groups(series: Series, past: Past, parents: Seasons) -> Seasons:
    """Each group's seasons: its parent's, changed as far as its own history supports."""
    return _fit(series, past, parents, _GROUP)


def evidence(series: Series, past: Past, parents: Seasons) -> float:
    """How much these groups differ from their parents in patterns and drift, beyond noise."""
    day = past.hours.day - past.hours.day[0]
    volume = totals(parents.volume(series, past), day, day[-1] + 1)
    expected = totals(parents.expected(past), day, day[-1] + 1)
    block, repeat = np.divmod(np.arange(day[-1] + 1)[::-1], _DRIFT_DAYS)
    drift = fit_cycle(volume, expected, block, block[0] + 1, repeat, _SCEPTIC.doubt_of_days)
    return _patterns(series, past, parents, _SCEPTIC, past.watched)[1] + drift.evidence


def _fit(series: Series, past: Past, parents: Seasons, temper: _Temper) -> Seasons:
    days = past.watched.sum() / 24
    if days < _DAYS_BEFORE_SHIFTS:
        return _patterns(series, past, parents, temper, past.watched)[0]
    # Patterns that had seen the last day would explain a fresh shift away.
    settled = past.watched * (np.arange(len(past.watched))[::-1] >= 24)
    first = _patterns(series, past, parents, temper, settled)[0]
    young = days < 14
    if young:
        daily = np.where(_looks(past, settled) > 1, first.daily, parents.daily)
        first = first._replace(daily=daily)
    found = find_shifts(
        first.volume(series, past),
        first.expected(past),
        past.hours.day,
        least=temper.least_shift,
        haste=temper.haste,
        young=young,
    )
    shifts = Shifts(parents.shifts.level * found.level, parents.shifts.lasting * found.lasting)
    return _patterns(series, past, parents._replace(shifts=shifts), temper, past.watched)[0]


def _looks(past: Past, watched: Floats) -> Floats:
    """How many times each day of the week was observed."""
    return np.round(totals(watched[None], past.hours.of_week, 7) / 24)


def _patterns(
    series: Series, past: Past, parents: Seasons, temper: _Temper, watched: Floats
) -> tuple[Seasons, float]:
    hours, used = past.hours, watched > 0
    timed, timed_hours = series.timed * used, past.watched_timed * used
    back = np.arange(len(watched))[::-1]

    def by_clock(so_far: Seasons, slot: Ints, slots: int, doubt: float) -> Cycle:
        if not timed_hours.any():
            return Cycle(np.ones((len(timed), slots)), 0.0)
        expected = so_far.pattern(hours) * so_far.shifts.level * timed_hours
        return fit_cycle(timed, expected, slot, slots, back // slots, doubt)

    by_hour = by_clock(parents, hours.of_day, 24, temper.doubt_of_hours)
    hourly = parents.hourly * _filled(by_hour.factor, hours.of_day[timed_hours > 0])
    seasons = parents._replace(hourly=ratio(hourly, hourly.mean(axis=1, keepdims=True), 1.0))
    if watched.sum() < 24 * _DAYS_BEFORE_SHIFTS:
        return seasons, by_hour.evidence
    volume, expected = seasons.volume(series, past) * used, seasons.expected(past) * used
    # The oldest days, short of a week, share the level of the week after them.
    age = hours.day[-1] - hours.day
    week = np.minimum(age // 7, max((age[0] + 1) // 7 - 1, 0))
    doubt = max(temper.doubt_of_days, 0.0 if used.sum() >= 7 * 24 else _DOUBT_OF_PART_OF_A_WEEK)
    by_day = fit_cycle(volume, expected, hours.of_week, 7, week, doubt)
    seasons = seasons._replace(daily=parents.daily * by_day.factor)
    if timed_hours.sum() >= 24 * _DAYS_BEFORE_HOURS_OF_WEEK:
        left = by_clock(seasons, hours.in_week, 168, _SCEPTIC.doubt_of_hours).factor.reshape(
            -1, 7, 24
        )
        # Each day keeps its total, so that a lucky day is not learned a second time.
        usual = seasons.hourly[:, None] * parents.weekly.reshape(-1, 7, 24)
        left *= ratio(usual.sum(axis=2), (usual * left).sum(axis=2), 1.0)[:, :, None]
        seasons = seasons._replace(weekly=parents.weekly * left.reshape(-1, 168))
    return seasons, by_hour.evidence + by_day.evidence


def _filled(hourly: Floats, observed: Ints) -> Floats:
    """Hours of the day that were never observed lie on a line between those that were."""
    known = np.unique(observed)
    if len(known) in (0, 24):
        return hourly
    lines = np.array(
        [np.interp(np.arange(24), known, one, period=24) for one in np.eye(len(known))]
    )
    return product(hourly[:, known], lines)
