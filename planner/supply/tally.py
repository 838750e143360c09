"""Impressions added up by profile and stretch of time, a batch at a time."""

from typing import NamedTuple

import numpy as np

from planner.supply.arrays import Flags, Floats, Growing, Ints
from planner.supply.numbering import Numbering, fingerprint


class Entries(NamedTuple):
    """A sparse matrix of impressions, with a row for each profile."""

    profile: Ints
    column: Ints
    weight: Floats

    def take(self, which: Ints | Flags) -> "Entries":
        return Entries(self.profile[which], self.column[which], self.weight[which])


class Tally:
    """Holds one entry for each pair of profile and column, however many rows fed it."""

    def __init__(self) -> None:
        self._numbering = Numbering()
        self._profile, self._column = Growing(np.int32), Growing(np.int32)
        self._weight = Growing(np.float64)

    def add(self, profile: Ints, column: Ints, weight: Floats) -> None:
        numbers, firsts = self._numbering.number(fingerprint(profile, column))
        self._profile.extend(profile[firsts])
        self._column.extend(column[firsts])
        self._weight.extend(np.zeros(len(firsts)))
        np.add.at(self._weight.values, numbers, weight)

    def entries(self) -> Entries:
        """A view, which the next `add` may change."""
        return Entries(self._profile.values, self._column.values, self._weight.values)


class Stretches:
    """Numbers stretches of time by a label, and keeps how far the rows of each reach."""

    def __init__(self) -> None:
        self._numbering = Numbering()
        self._opens, self._closes = Growing(np.float64), Growing(np.float64)

    @property
    def opens(self) -> Floats:
        return self._opens.values

    @property
    def closes(self) -> Floats:
        return self._closes.values

    def number(self, label: tuple[Floats, ...], opens: Floats, closes: Floats) -> Ints:
        numbers, firsts = self._numbering.number(fingerprint(*label))
        self._opens.extend(opens[firsts])
        self._closes.extend(closes[firsts])
        np.minimum.at(self.opens, numbers, opens)
        np.maximum.at(self.closes, numbers, closes)
        return numbers
