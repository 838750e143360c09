"""A column's cells, reduced to what the book can tell apart."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from planner.book.attributes import SEPARATOR, number, values_of
from planner.book.targeting import Compare, OneOf, Test
from planner.supply.arrays import Growing, Ints
from planner.supply.numbering import Numbering
from planner.supply.seen import MOST_VALUES


class Kinds:
    """Numbers the kinds of cell in a column. Row k of (`indptr`, `passed`) lists what k passes."""

    def __init__(self) -> None:
        self.indptr = Growing(np.int64, [0])
        self.passed = Growing(np.int32)
        self._cells = Numbering()

    def _distinct(self, cells: pl.Series) -> tuple[Ints, pl.Series]:
        """Each cell's number, and the cells that no earlier call has seen."""
        numbers, firsts = self._cells.number(cells.hash().to_numpy())
        return numbers, cells.gather(firsts)


class Vocabulary(Kinds):
    """One attribute. Cells that pass the same tests are of one kind, and each is read once."""

    def __init__(self, tests: Iterable[Test]) -> None:
        super().__init__()
        self.tests = list(dict.fromkeys(tests))
        self.seen: set[str] = set()
        """The values that cells have held: all that a test names, and some of the others."""
        self._naming: dict[str, list[int]] = defaultdict(list)
        for position, test in enumerate(self.tests):
            for value in test.values if isinstance(test, OneOf) else ():
                self._naming[value].append(position)
        self._comparisons = [(at, t) for at, t in enumerate(self.tests) if isinstance(t, Compare)]
        self._bounds = sorted(test.bound for _, test in self._comparisons)
        self._between: dict[int, list[int]] = {}
        self._kinds: dict[frozenset[int], int] = {}
        self._kind_of_cell = Growing(np.int32)

    def encode(self, cells: pl.Series) -> Ints:
        numbers, new = self._distinct(cells)
        self._kind_of_cell.extend(np.array([self._kind(cell) for cell in new.to_list()], np.int32))
        return self._kind_of_cell.values[numbers]

    def ever_passed(self, test: Test) -> bool:
        return self.tests.index(test) in self.passed.values

    def _kind(self, cell: str | None) -> int:
        passed = frozenset(test for value in values_of(cell) for test in self._passed_by(value))
        if passed not in self._kinds:
            self._kinds[passed] = len(self._kinds)
            self.passed.extend(np.array(list(passed), np.int32))
            self.indptr.extend(np.array([len(self.passed)]))
        return self._kinds[passed]

    def _passed_by(self, value: str) -> list[int]:
        named = self._naming.get(value, [])
        if named or len(self.seen) < MOST_VALUES:
            self.seen.add(value)
        amount = number(value) if self._bounds else None
        if amount is None:
            return named
        place = bisect_left(self._bounds, amount) + bisect_right(self._bounds, amount)
        if place not in self._between:
            self._between[place] = [at for at, test in self._comparisons if test.passes(value)]
        return named + self._between[place]


class Candidates(Kinds):
    """The `eligible` column. A list passes the contracts it names; null passes `len(ids)`."""

    def __init__(self, ids: Sequence[str]) -> None:
        super().__init__()
        self.unknown: set[str] = set()
        """Some of the ids that cells have named and the book lacks."""
        self._ids = pl.Enum(ids)
        self._everyone = len(ids)
        self._positions = {id_: position for position, id_ in enumerate(ids)}

    def admit(self, id_: str) -> bool:
        """Whether any cell so far leaves room for this contract."""
        passed = self.passed.values
        return self._everyone in passed or self._positions[id_] in passed

    def encode(self, cells: pl.Series) -> Ints:
        numbers, new = self._distinct(cells)
        if len(new):
            lists = new.fill_null("").str.split(SEPARATOR)
            lengths = lists.list.len().to_numpy().astype(np.int64)
            names = lists.explode()
            named = names.cast(self._ids, strict=False).to_physical().cast(pl.Int32)
            if len(self.unknown) < MOST_VALUES:
                self.unknown.update(names.filter(named.is_null() & (names != "")).unique())
            positions = named.fill_null(-1).to_numpy(writable=True)
            starts = np.cumsum(lengths) - lengths
            positions[starts[new.is_null().to_numpy()]] = self._everyone
            self.passed.extend(positions[positions >= 0])
            self.indptr.extend_offsets(np.add.reduceat(positions >= 0, starts, dtype=np.int64))
        return numbers
