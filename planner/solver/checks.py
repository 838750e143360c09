"""Checks on the arrays that make a graph. The kernels trust whatever passes them."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from planner.errors import Fault, InputError
from planner.solver.arrays import Flags, Floats, Integers
from planner.solver.chunk import Block
from planner.solver.jit import kernel

_FAULTS_SHOWN = 10
# Squares and ratios of numbers within these bounds stay finite.
LARGEST = 1e30
_LEAST_PRIORITY = 1e-30


class Checks:
    """Collects every fault in some arrays. What it returns is sound only if there were none."""

    def __init__(self) -> None:
        self._faults: list[Fault] = []

    def raise_any(self) -> None:
        if self._faults:
            raise InputError(self._faults)

    def amounts(self, name: str, given: ArrayLike, length: int | None, start: int = 0) -> Floats:
        """Finite numbers of 0 or more. Faults count positions from `start`."""
        try:
            values = np.asarray(given, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            self._add(name, "This must be a list of numbers.")
            return np.zeros(length or 0)
        if values.ndim != 1 or length not in (None, len(values)):
            wanted = "a flat list" if length is None else f"a flat list of {length} numbers"
            self._add(name, f"This must be {wanted}; its shape is {values.shape}.")
            return np.zeros(length or 0)
        least = _LEAST_PRIORITY if name == "priority" else 0
        if len(values) and not least <= values.min() <= values.max() <= LARGEST:
            wrong = ~((values >= least) & (values <= LARGEST))
            self._each(name, values, wrong, f"is not between {least:g} and {LARGEST:g}", start)
        return values

    def ids(self, given: Iterable[str] | None, length: int) -> tuple[str, ...]:
        ids = tuple(map(str, range(length) if given is None else given))
        if len(ids) != length:
            self._add("ids", f"There are {len(ids)} ids for {length} contracts.")
        for id_, count in Counter(ids).items():
            if not id_:
                self._add("ids", "An id is empty.")
            elif count > 1:
                self._add("ids", f"{id_!r} names {count} contracts. Give each its own id.")
        return ids

    def block(
        self,
        supply: ArrayLike,
        indptr: ArrayLike,
        indices: ArrayLike,
        spot_cpm: ArrayLike | None,
        value: ArrayLike | None,
        *,
        contracts: int,
        first_node: int,
        first_arc: int,
    ) -> Block:
        weights = self.amounts("supply", supply, None, first_node)
        starts = self._whole_numbers("indptr", indptr)
        targets = self._whole_numbers("indices", indices)
        if len(targets) and not 0 <= targets.min() <= targets.max() < contracts:
            wrong = (targets < 0) | (targets >= contracts)
            problem = f"is not the position of one of the {contracts} contracts"
            self._each("indices", targets, wrong, problem, first_arc)
        if len(starts) != len(weights) + 1:
            self._add("indptr", f"It has {len(starts)} entries; supply needs {len(weights) + 1}.")
        elif starts[0] != 0 or starts[-1] != len(targets) or (starts[1:] < starts[:-1]).any():
            self._add("indptr", f"It must rise from 0 to the number of indices, {len(targets)}.")
        elif not any(str(fault.field).startswith("ind") for fault in self._faults):
            starts = np.require(starts, np.int64, ["C", "W", "A"])
            targets = np.require(targets, np.int32, ["C", "W", "A"])
            repeats = np.full(len(weights), -1)
            _find_repeats(starts, targets, np.full(contracts, -1), repeats)
            problem = "is listed twice among this node's contracts"
            self._each("node", repeats, repeats >= 0, problem, first_node)
        prices = worth = np.zeros(0)
        if spot_cpm is not None:
            prices = self.amounts("spot_cpm", spot_cpm, len(weights), first_node)
        if value is not None:
            worth = self.amounts("value", value, len(targets), first_arc)
        return Block(weights, starts, targets, prices, worth)

    def _whole_numbers(self, name: str, given: ArrayLike) -> Integers:
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.asarray(None)
        if values.ndim == 1 and (values.dtype.kind in "iu" or not len(values)):
            return values
        self._add(name, "This must be a flat list of whole numbers.")
        return np.zeros(values.size, np.int64)

    def _each(
        self, name: str, values: Floats | Integers, wrong: Flags, problem: str, start: int
    ) -> None:
        positions = np.flatnonzero(wrong)
        for position in positions[:_FAULTS_SHOWN]:
            self._add(f"{name}[{start + position}]", f"{values[position]} {problem}.")
        if len(positions) > _FAULTS_SHOWN:
            self._add(name, f"{len(positions) - _FAULTS_SHOWN} more have the same fault.")

    def _add(self, field: str, message: str) -> None:
        self._faults.append(Fault(message, field=field))


@kernel
def _find_repeats(indptr: Integers, indices: Integers, seen_at: Integers, out: Integers) -> None:
    for node in range(len(indptr) - 1):
        for arc in range(indptr[node], indptr[node + 1]):
            if seen_at[indices[arc]] == node:
                out[node] = indices[arc]
            seen_at[indices[arc]] = node
