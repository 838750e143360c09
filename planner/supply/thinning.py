"""A weighted sample of a log with too many profiles to match them all against the book.

It is priority sampling with one objective for each contract. An entry of weight w draws the rank
u/w, for u uniform on (0, 1]. The sample is the lowest ranks overall, and the lowest among each
contract's own. An entry that had to rank below τ to get in stands for max(w, 1/τ), which is
unbiased; a contract with few entries keeps them all, at their true weights.
"""

import numpy as np

from planner.solver.jit import kernel
from planner.supply.arrays import Flags, Floats, Ints
from planner.supply.profiles import Profiles
from planner.supply.segments import Segments
from planner.supply.tally import Entries

OVERALL = 100_000
EACH_CONTRACT = 200
_MOST_PAIRS = 500_000_000


def too_many(entries: int, profiles: Profiles) -> bool:
    return entries > 2 * OVERALL and entries * len(profiles.contracts) > _MOST_PAIRS


def thinned(segments: Segments, entries: Entries, usable: Flags, seed: int = 0) -> Entries:
    """`usable`, of shape (contracts, columns), says which columns count as a contract's own."""
    rank = _ranks(entries, seed)
    order = np.argsort(rank)
    needed = np.where(usable.any(axis=1), EACH_CONTRACT + 1, 0)
    limit = np.where(needed > 0, np.inf, 0.0)
    usable = np.ascontiguousarray(usable.T)
    kept = np.zeros(len(order), np.bool_)
    kept[:OVERALL] = True
    matcher = segments.matcher
    for block in matcher.blocks(len(order)):
        if not needed.any():
            break
        members = order[block]
        indptr, offers = matcher.match(entries.profile[members], needed > 0)
        found = indptr, matcher.contract[offers]
        _keep(found, entries.column[members], rank[members], usable, needed, limit, kept[block])
    profile, column, weight = entries.take(np.sort(order[kept]))
    overall = rank[order[OVERALL]] if len(order) > OVERALL else np.inf
    segment, bar = segments.of(profile), np.full(len(profile), overall)
    _raise_bars(segments.eligibility()[:2], segment, column, usable, limit, bar)
    return Entries(profile, column, np.maximum(weight, 1 / bar))


def lightly_thinned(entries: Entries, most: int) -> Entries:
    """The same sample with no regard for contracts."""
    if len(entries.weight) <= most:
        return entries
    rank = _ranks(entries, seed=0)
    bar = np.partition(rank, most)[most]
    profile, column, weight = entries.take(rank < bar)
    return Entries(profile, column, np.maximum(weight, 1 / bar))


def _ranks(entries: Entries, seed: int) -> Floats:
    return (1 - np.random.default_rng(seed).random(len(entries.weight))) / entries.weight


@kernel
def _keep(
    found: tuple[Ints, Ints],
    column: Ints,
    rank: Floats,
    usable: Flags,
    needed: Ints,
    limit: Floats,
    kept: Flags,
) -> None:
    """Keep the entries that a contract still needs. The first one past that sets its limit."""
    indptr, contracts = found
    for entry in range(len(rank)):
        for j in contracts[indptr[entry] : indptr[entry + 1]]:
            if needed[j] and usable[column[entry], j]:
                needed[j] -= 1
                if needed[j]:
                    kept[entry] = True
                else:
                    limit[j] = rank[entry]


@kernel
def _raise_bars(
    found: tuple[Ints, Ints], segment: Ints, column: Ints, usable: Flags, limit: Floats, bar: Floats
) -> None:
    """An entry's τ is the highest limit among the contracts to which it belongs."""
    indptr, contracts = found
    for entry in range(len(bar)):
        for j in contracts[indptr[segment[entry]] : indptr[segment[entry] + 1]]:
            if limit[j] > bar[entry] and usable[column[entry], j]:
                bar[entry] = limit[j]
