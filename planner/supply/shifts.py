"""Shifts in level: changes too large to be noise, after which the past must be rescaled."""

from typing import NamedTuple

import numpy as np

from planner.solver.jit import kernel, subroutine
from planner.supply.arrays import Floats, Ints, ratio
from planner.supply.cycles import totals

_DAY_SIGMAS = 3.0
_STEPS_LEFT_OUT = 2
# The log likelihood ratio, for a shift of twice the allowance, at which it is taken to be real.
_LOG_ODDS = 12.0
_LEAST_ALARM = 0.1
_LEAST_WHEN_YOUNG = 0.4
_FLOOR = 0.05
_HOURS_TO_KNOW_A_LEVEL = 2.0
# A shift that barely stands out is half believed to last once it is this many hours old.
_PATIENCE = 120.0


class Shifts(NamedTuple):
    level: Floats
    """Shape (series, hours): the level in force, relative to the series' mean."""
    lasting: Floats
    """For each series, the level to count on once the next few hours have passed."""


def no_shifts(series: int, hours: int) -> Shifts:
    return Shifts(np.ones((series, hours)), np.ones(series))


def find_shifts(
    volume: Floats, expected: Floats, day: Ints, *, least: float, haste: float, young: bool
) -> Shifts:
    """Split each row into regimes by a two-sided CUSUM on volume ÷ expected.

    `least` is the smallest shift, in logarithms, that can stand out. One that is n times as large
    is believed to last n ** `haste` times sooner. In a `young` history a quiet weekend looks like
    a shift, so more is needed, and a regime of a day or so that has ended is left to the week.
    """
    expected = expected * ratio(volume.sum(axis=1), expected.sum(axis=1))[:, None]
    weight = ratio(expected, ratio(expected.sum(axis=1), (expected > 0).sum(axis=1) * 1.0)[:, None])
    rate = ratio(volume, expected, 1.0)
    days = int(day[-1] - day[0]) + 1
    daily = ratio(totals(volume, day - day[0], days), totals(expected, day - day[0], days), 1.0)
    day_sigma = 1.05 * np.median(np.abs(np.diff(np.log(daily + _FLOOR))), axis=1)
    # Neighbouring hours differ by noise alone, but for the few largest steps, which may be shifts.
    pair = ratio(weight[:, 1:] * weight[:, :-1], weight[:, 1:] + weight[:, :-1])
    steps = np.sort(pair * np.diff(rate) ** 2, axis=1)[:, :-_STEPS_LEFT_OUT]
    dispersion = ratio(steps.sum(axis=1), (pair > 0).sum(axis=1) - float(_STEPS_LEFT_OUT))
    shifts = no_shifts(*volume.shape)
    usual = np.maximum(_DAY_SIGMAS * day_sigma, least)
    allowance = np.maximum(usual, _LEAST_WHEN_YOUNG if young else 0.0)
    alarm = np.maximum(_LOG_ODDS * dispersion / (2 * allowance), _LEAST_ALARM)
    scratch = np.empty((2, len(day) + 1), np.int64), np.empty((2, len(day)))
    _regimes(rate, weight, usual, allowance, alarm, young, haste, shifts, *scratch)
    return shifts


@kernel
def _regimes(
    rates: Floats,
    weights: Floats,
    usual: Floats,
    allowance: Floats,
    alarm: Floats,
    young: bool,
    haste: float,
    shifts: Shifts,
    positions: Ints,
    amounts: Floats,
) -> None:
    (level, lasting), starts, label = shifts, positions[0], positions[1]
    seen, due = amounts[0], amounts[1]
    for row in range(len(rates)):
        rate, weight = rates[row], weights[row]
        count = _changes(rate, weight, allowance[row], alarm[row], starts)
        if count == 1:
            continue
        # A regime that comes back to an earlier level is that regime again.
        age = 0.0
        for regime in range(count):
            volume = age = 0.0
            for hour in range(starts[regime], starts[regime + 1]):
                volume += rate[hour] * weight[hour]
                age += weight[hour]
            label[regime], seen[regime], due[regime] = regime, 0.0, 1e-12
            for earlier in range(regime):
                apart = (volume / age + _FLOOR) / (seen[earlier] / due[earlier] + _FLOOR)
                if label[earlier] == earlier and abs(np.log(apart)) < allowance[row] / 2:
                    label[regime] = earlier
            seen[label[regime]] += volume
            due[label[regime]] += age
        for regime in range(count):
            own = label[regime]
            ended = 0 < regime < count - 1 and label[regime - 1] == label[regime + 1]
            if young and ended and starts[regime + 1] - starts[regime] > 12:
                own = label[regime - 1]
            level[row, starts[regime] : starts[regime + 1]] = seen[own] / due[own]
        now, before = level[row, -1], level[row, starts[count - 1] - 1]
        size = abs(np.log((now + _FLOOR) / (before + _FLOOR))) / usual[row]
        belief = due[label[count - 1]] * max(size, 1.0) ** haste / _PATIENCE
        lasting[row] = now + (before - now) / (1 + belief**2)


@subroutine
def _changes(rate: Floats, weight: Floats, allowance: float, alarm: float, starts: Ints) -> int:
    """Write the hour at which each regime starts, then the number of hours; return how many."""
    starts[0], count, margin = 0, 1, np.exp(allowance)
    seen = due = rise = fall = 0.0
    rise_from = fall_from = 0
    for hour in range(len(rate)):
        if weight[hour] == 0:
            continue
        if due >= _HOURS_TO_KNOW_A_LEVEL:
            mean = seen / due
            rise_from, fall_from = rise_from if rise else hour, fall_from if fall else hour
            rise = max(0.0, rise + weight[hour] * (rate[hour] - (mean + _FLOOR) * margin))
            fall = max(0.0, fall + weight[hour] * (mean / margin - rate[hour]))
        if max(rise, fall) > alarm:
            starts[count] = rise_from if rise > fall else fall_from
            seen = due = rise = fall = 0.0
            for earlier in range(starts[count], hour):
                seen += rate[earlier] * weight[earlier]
                due += weight[earlier]
            count += 1
        seen += rate[hour] * weight[hour]
        due += weight[hour]
    starts[count] = len(rate)
    return count
