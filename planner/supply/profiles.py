"""Profiles: rows of traffic that are alike in all that the book asks about."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from planner.book.attributes import SEPARATOR
from planner.book.contract import Contract
from planner.book.targeting import Test, tests_in
from planner.files import schema
from planner.supply.arrays import Floats, Growing, Ints
from planner.supply.numbering import Numbering, fingerprint
from planner.supply.vocabulary import Candidates, Vocabulary

Table = pl.LazyFrame | pl.DataFrame

BATCH_ROWS = 250_000
_PRETARGETED = "pretargeted"
_HOLDS_A_VALUE = rf"[^\s\x1c-\x1f{SEPARATOR}]"
# Rounded prices and click rates are a quarter of an octave apart, so each is within 9% of its own.
_STEPS_PER_DOUBLING = 4
_CHEAPEST_CPM = 0.05


class Profiles:
    """Every profile met so far, as columns. It grows with the profiles, not with the rows."""

    def __init__(self, contracts: Sequence[Contract], *, spot_prices: bool, rounded: bool) -> None:
        """`rounded` merges close spot prices and click rates, as a forecast may."""
        tests: dict[str, list[Test]] = defaultdict(list)
        for contract in contracts:
            by_segment = contract.click_rates.segments if contract.click_value else ()
            for expression in (contract.targeting, *(where for where, _ in by_segment)):
                for test in tests_in(expression):
                    tests[test.attribute].append(test)
        self.contracts = contracts
        self.vocabularies = {name: Vocabulary(tests[name]) for name in sorted(tests)}
        self.kinds = {name: Growing(np.int32) for name in self.vocabularies}
        self.candidates = Candidates([contract.id for contract in contracts])
        self.named = Growing(np.int32)
        """The kind of each profile's `eligible` cell."""
        self.pretargeted = Growing(np.bool_)
        """Candidates are named and there are no attributes, so the caller did the targeting."""
        clicks = any(contract.click_value for contract in contracts)
        wanted = {schema.SPOT_CPM: spot_prices, schema.CLICK_RATE: clicks}
        self.amounts = {name: Growing(np.float64) for name in wanted if wanted[name]}
        """Only those that the plan uses. No price is 0, and no click rate is −1."""
        self.attributes: set[str] = set()
        """The names of all attribute columns met, targeted or not."""
        self._rounded = rounded
        self._numbering = Numbering()

    def __len__(self) -> int:
        return len(self._numbering)

    def batches(self, table: Table) -> Iterator[pl.DataFrame]:
        """The table's rows that weigh anything, in the columns that `encode` reads and the time."""
        names = table.collect_schema().names()
        attributes = [name for name in names if name.startswith(schema.ATTRIBUTE)]
        self.attributes.update(name.removeprefix(schema.ATTRIBUTE) for name in attributes)
        used = {schema.IMPRESSIONS, schema.TIME, schema.SPAN, schema.ELIGIBLE, *self.amounts}
        used |= {schema.ATTRIBUTE + name for name in self.vocabularies}
        columns = [pl.col(name) for name in names if name in used]
        if schema.ELIGIBLE in names and self.vocabularies:
            blank = [
                ~pl.col(name).cast(pl.String).str.contains(_HOLDS_A_VALUE).fill_null(False)
                for name in attributes
            ]
            named = pl.col(schema.ELIGIBLE).is_not_null()
            columns.append(pl.all_horizontal(named, *blank).alias(_PRETARGETED))
        rows = table.select(columns).filter(pl.col(schema.IMPRESSIONS) > 0)
        if isinstance(rows, pl.DataFrame):
            yield from rows.iter_slices(BATCH_ROWS)
        else:
            yield from filter(len, rows.collect_batches(chunk_size=BATCH_ROWS))

    def encode(self, batch: pl.DataFrame) -> Ints:
        """The profile of each row of a batch."""

        def column(name: str, kind: type[pl.DataType]) -> pl.Series:
            return (
                batch[name].cast(kind) if name in batch else pl.Series([], dtype=kind).clear(rows)
            )

        rows = batch.height
        parts = [
            (self.kinds[name], vocabulary.encode(column(schema.ATTRIBUTE + name, pl.String)))
            for name, vocabulary in self.vocabularies.items()
        ] + [
            (self.named, self.candidates.encode(column(schema.ELIGIBLE, pl.String))),
            (self.pretargeted, column(_PRETARGETED, pl.Boolean).fill_null(False).to_numpy()),
            *((kept, self._amounts(column(n, pl.Float64), n)) for n, kept in self.amounts.items()),
        ]
        numbers, firsts = self._numbering.number(fingerprint(*(cells for _, cells in parts)))
        for kept, cells in parts:
            kept.extend(cells[firsts])
        return numbers

    def _amounts(self, cells: pl.Series, name: str) -> Floats:
        is_price = name == schema.SPOT_CPM
        amounts: Floats = cells.fill_null(0.0 if is_price else -1.0).to_numpy(writable=True)
        if is_price:
            amounts[amounts <= (_CHEAPEST_CPM if self._rounded else 0.0)] = 0.0
        if self._rounded:
            steps = np.round(_STEPS_PER_DOUBLING * np.log2(amounts[amounts > 0]))
            amounts[amounts > 0] = np.exp2(steps / _STEPS_PER_DOUBLING)
        return amounts
