"""A weighted sample of a log with too many profiles to match them all against the book.

It is priority sampling with one objective for each contract. An entry of weight w draws the rank
u/w, for u uniform on (0, 1]. The sample is the lowest ranks overall, and the lowest among each
contract's own. An entry that had to rank below τ to get in stands for max(w, 1/τ), which is
unbiased; a contract with few entries keeps them all, at their true weights.
"""

import numpy as np
from scipy.sparse import csr_array

from planner.supply.arrays import Flags, Floats, Ints, owners
from planner.supply.matching import Block, blocks
from planner.supply.profiles import Profiles
from planner.supply.segments import Segments
from planner.supply.tally import Entries

OVERALL = 100_000
EACH_CONTRACT = 200
_MOST_PAIRS = 500_000_000


def too_many(entries: int, profiles: Profiles) -> bool:
    return entries > 2 * OVERALL and entries * len(profiles.contracts) > _MOST_PAIRS


def thinned(
    segments: Segments, entries: Entries, usable: Flags, overall: int = OVERALL, seed: int = 0
) -> Entries:
    """`usable`, of shape (contracts, columns), says which columns count as a contract's own."""
    rank = (1 - np.random.default_rng(seed).random(len(entries.weight))) / entries.weight
    order = np.argsort(rank)
    needed = np.where(usable.any(axis=1), EACH_CONTRACT + 1, 0)
    limit = np.where(needed > 0, np.inf, 0.0)
    kept = [order[:overall]]
    for block in blocks(len(order), segments.profiles):
        if not needed.any():
            break
        members = order[block]
        for contract, own in _own_entries(segments.profiles, entries, members, usable, needed):
            own = own[: needed[contract]]
            needed[contract] -= len(own)
            if not needed[contract]:
                limit[contract], own = rank[own[-1]], own[:-1]
            kept.append(own)
    profile, column, weight = (part[np.unique(np.concatenate(kept))] for part in entries)
    bar = np.maximum(_highest_limit(segments, profile, column, usable, limit), rank[order[overall]])
    return Entries(profile, column, np.maximum(weight, 1 / bar))


def _own_entries(
    profiles: Profiles, entries: Entries, members: Ints, usable: Flags, needed: Ints
) -> list[tuple[int, Ints]]:
    """Those of `members` that belong to each contract that still needs some, in their order."""
    block, found = Block(profiles, entries.profile[members]), []
    for contract in np.flatnonzero(needed).tolist():
        bits = block.eligible(contract)
        if bits.any():
            flags = np.unpackbits(bits.view(np.uint8), count=block.size, bitorder="little")
            own = members[flags.view(np.bool_)]
            found.append((contract, own[usable[contract, entries.column[own]]]))
    return found


def _highest_limit(
    segments: Segments, profile: Ints, column: Ints, usable: Flags, limit: Floats
) -> Floats:
    """For each entry, the highest limit among the contracts to which it belongs."""
    segment = segments.of(profile)
    indptr, indices, _, _ = segments.eligibility()
    matched = csr_array(
        (np.ones(len(indices), np.bool_), indices, indptr), (len(segments), len(limit))
    )
    highest = np.zeros(len(profile))
    for block in blocks(len(profile), segments.profiles):
        arcs = matched[segment[block]]
        rows = owners(arcs.indptr)
        limits = np.where(usable[arcs.indices, column[block][rows]], limit[arcs.indices], 0.0)
        np.maximum.at(highest[block], rows, limits)
    return highest
