"""Segments: profiles merged where eligibility, spot price and the worth of clicks are equal."""

from typing import NamedTuple

import numpy as np

from planner.files import schema
from planner.supply.arrays import Floats, Growing, Ints, Keys, owners
from planner.supply.matching import Matcher
from planner.supply.numbering import Numbering, fingerprint
from planner.supply.profiles import Profiles


class Eligibility(NamedTuple):
    """Which contracts each segment matches, as CSR arrays."""

    indptr: Ints
    indices: Ints
    value: Floats | None
    """For each arc, what the clicks on one impression are worth. None if no contract cares."""
    spot_cpm: Floats | None


class Segments:
    """Matches a profile when it is first asked for, and never again."""

    def __init__(self, profiles: Profiles) -> None:
        self.profiles = profiles
        self.matcher = Matcher(profiles)
        self._numbering = Numbering()
        self._of_profile = np.empty(0, np.int32)
        self._indptr = Growing(np.int64, [0])
        self._indices = Growing(np.uint16 if len(profiles.contracts) < 1 << 16 else np.int32)
        self._value = Growing(np.float64)
        self._spot_cpm = Growing(np.float64)

    def __len__(self) -> int:
        return len(self._numbering)

    def eligibility(self) -> Eligibility:
        """The segments found so far. Later ones do not change it."""
        used = self.profiles.amounts
        return Eligibility(
            self._indptr.values,
            self._indices.values,
            self._value.values if schema.CLICK_RATE in used else None,
            self._spot_cpm.values if schema.SPOT_CPM in used else None,
        )

    def of(self, members: Ints) -> Ints:
        """The segment of each of these profiles."""
        unmatched = np.full(len(self.profiles) - len(self._of_profile), -1, np.int32)
        self._of_profile = np.concatenate((self._of_profile, unmatched))
        asked = np.zeros(len(self.profiles), np.bool_)
        asked[members] = True
        new = np.flatnonzero(asked & (self._of_profile < 0))
        for block in self.matcher.blocks(len(new)):
            self._of_profile[new[block]] = self._match(new[block])
        return self._of_profile[members]

    def _match(self, members: Ints) -> Ints:
        indptr, indices, value = self._arcs(members)
        keys = arc_keys(indices, value, len(self.profiles.contracts))
        running = np.concatenate((np.zeros(1, np.uint64), np.cumsum(keys)))
        kept = self.profiles.amounts.get(schema.SPOT_CPM)
        prices = np.zeros(len(members)) if kept is None else kept.values[members]
        numbers, firsts = self._numbering.number(fingerprint(np.diff(running[indptr]), prices))
        is_new = np.zeros(len(members), np.bool_)
        is_new[firsts] = True
        lengths = np.diff(indptr)
        new_arcs = np.repeat(is_new, lengths)
        self._indptr.extend_offsets(lengths[firsts])
        self._indices.extend(indices[new_arcs])
        if value is not None:
            self._value.extend(value[new_arcs])
        if kept is not None:
            self._spot_cpm.extend(prices[firsts])
        return numbers

    def _arcs(self, members: Ints) -> tuple[Ints, Ints, Floats | None]:
        """The bulk twin of `planner.decision.decide.click_worth` gives the third array."""
        indptr, offers = self.matcher.match(members)
        row_rates = self.profiles.amounts.get(schema.CLICK_RATE)
        if row_rates is None:
            return indptr, offers, None
        indices = self.matcher.contract[offers]
        given = row_rates.values[members][owners(indptr)]
        worth = np.array([contract.click_value for contract in self.profiles.contracts], float)
        rate = np.where(given < 0, self.matcher.click_rate[offers], given)
        return indptr, indices, worth[indices] * rate


def arc_keys(indices: Ints, value: Floats | None, contracts: int) -> Keys:
    """A key for each arc. Their sum over a row is equal for rows with equal arcs."""
    if value is None:
        return fingerprint(np.arange(contracts))[indices]
    return fingerprint(indices, value)
