"""How far one day of each contract's traffic strays from what the seasons lead one to expect."""

import numpy as np
from scipy.sparse import csr_array

from planner.supply.arrays import Floats, Ints, ratio
from planner.supply.cycles import totals
from planner.supply.groups import Groups
from planner.supply.hours import Past
from planner.supply.tally import Entries
from planner.supply.traffic import Traffic, by_contract

_PRIOR = 0.15
_PRIOR_DAYS = 3.0


def daily_deviation(
    traffic: Traffic,
    past: Past,
    groups: Groups,
    expected: Floats,
    members: Ints,
    segment: Ints,
    scale: Floats,
    entries: Entries,
) -> Floats:
    day = past.hours.day - past.hours.day[0]
    days, profiles = int(day[-1]) + 1, len(groups.of_profile)
    into_days = past.split @ csr_array((np.ones(len(day)), (np.arange(len(day)), day)))
    by_stretch = csr_array(
        (entries.weight, (entries.profile, entries.column)), (profiles, len(past.timed))
    )
    into_segments = csr_array((scale, (segment, members)), (traffic.mix.shape[0], profiles))
    by_day = by_stretch @ into_days
    seen = by_contract(traffic.eligibility, into_segments @ by_day, traffic.contracts)
    due = totals(expected, day, days)
    rate = ratio(by_day.sum(axis=1), due.sum(axis=1)[groups.of_profile])
    by_group = csr_array((rate, (np.arange(profiles), groups.of_profile)), (profiles, len(due)))
    due = by_contract(traffic.eligibility, into_segments @ by_group, traffic.contracts) @ due
    watched = totals(past.watched[None], day, days)[0] / 24
    squares = ratio((seen - due) ** 2, due).sum(axis=1) * ratio(watched.sum(), due.sum(axis=1))
    # The weekly pattern was fitted to these same days, which hides some of their scatter.
    free = max(watched.sum() - min(watched.sum() / 2, 5.0), 0.0)
    counting = ratio(watched.sum(), due.sum(axis=1), 1.0)
    variance = (squares + _PRIOR_DAYS * (_PRIOR**2 + counting)) / (free + _PRIOR_DAYS)
    deviation: Floats = np.sqrt(variance)
    return deviation
