"""Supply nodes: cells merged where the same contracts are open to them on the same terms."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from planner.book.contract import Contract
from planner.solver.graph import Graph, GraphBuilder
from planner.solver.jit import kernel
from planner.supply.arrays import Flags, Floats, Ints, Keys, offsets, sums
from planner.supply.calendar import Phases
from planner.supply.cells import Cells
from planner.supply.numbering import Numbering, fingerprint
from planner.supply.segments import arc_keys
from planner.supply.traffic import Traffic

_BLOCK_ARCS = 4_000_000


class Nodes:
    """The rows of the solver's graph. `indices` are positions in `contracts`."""

    def __init__(
        self,
        contracts: Sequence[Contract],
        traffic: Traffic,
        phases: Phases,
        cells: Cells,
        *,
        chosen: Ints,
        priority: float,
        sampled: bool,
    ) -> None:
        self.contracts = [contracts[position] for position in chosen]
        self.sampled = sampled
        self._traffic, self._phases, self._priority = traffic, phases, priority
        self._column = np.zeros(len(contracts), np.int32)
        self._column[chosen] = np.arange(len(chosen))
        keys, lengths = self._fingerprints(cells)
        segment, phase, volume = cells.take(lengths > 0)
        prices = traffic.eligibility.spot_cpm
        apart = [] if prices is None else [prices[segment]]
        node_of_cell, firsts = Numbering().number(fingerprint(keys[lengths > 0], *apart))
        self._segment, self._phase = segment[firsts], phase[firsts]
        self.volume = sums(node_of_cell, volume, len(firsts))
        self.indptr = offsets(lengths[lengths > 0][firsts])
        self.spot_cpm = None if prices is None else prices[self._segment]

    @property
    def indices(self) -> Ints:
        return self._all_arcs[0]

    @property
    def value(self) -> Floats | None:
        """For each arc, what the clicks on one impression are worth."""
        return self._all_arcs[1]

    def graph(self, goals: ArrayLike) -> Graph:
        """The solver's problem, for one goal a contract. Its arcs are in the order of `indices`."""
        builder = GraphBuilder(len(self.contracts))
        for nodes in _blocks(self.indptr):
            indptr = self.indptr[nodes.start : nodes.stop + 1]
            prices = None if self.spot_cpm is None else self.spot_cpm[nodes]
            indices, value = self._arcs(nodes)
            builder.add(self.volume[nodes], indptr - indptr[0], indices, prices, value)
        # Traffic that no contract may take still counts in the average supply contention.
        builder.add([max(self._traffic.total - self.volume.sum(), 0.0)], [0, 0], [])
        return builder.finish(
            goal=goals,
            penalty=[contract.penalty for contract in self.contracts],
            priority=[contract.priority or self._priority for contract in self.contracts],
            ids=[contract.id for contract in self.contracts],
        )

    @cached_property
    def _all_arcs(self) -> tuple[Ints, Floats | None]:
        return self._arcs(slice(0, len(self.volume)))

    def _arcs(self, nodes: slice) -> tuple[Ints, Floats | None]:
        indptr, indices, value, _ = self._traffic.eligibility
        arcs = np.empty(self.indptr[nodes.stop] - self.indptr[nodes.start] + 1, np.int64)
        _open_arcs(
            indptr, indices, self._phases.open, self._segment[nodes], self._phase[nodes], arcs
        )
        return self._column[indices[arcs[:-1]]], None if value is None else value[arcs[:-1]]

    def _fingerprints(self, cells: Cells) -> tuple[Keys, Ints]:
        """For each cell, a key for its open arcs and their number. Cells come in segment order."""
        indptr, indices, value, _ = self._traffic.eligibility
        keys, lengths = np.zeros(len(cells.phase), np.uint64), np.zeros(len(cells.phase), np.int64)
        for segments in _blocks(indptr):
            arcs = slice(indptr[segments.start], indptr[segments.stop])
            within = slice(*cells.segment.searchsorted([segments.start, segments.stop]))
            _sum_open(
                indptr[segments.start : segments.stop + 1] - arcs.start,
                indices[arcs],
                arc_keys(indices[arcs], None if value is None else value[arcs], len(self._column)),
                self._phases.open,
                cells.segment[within] - np.int32(segments.start),
                cells.phase[within],
                keys[within],
                lengths[within],
            )
        return keys, lengths


def _blocks(indptr: Ints) -> Iterator[slice]:
    """Ranges of rows that hold about `_BLOCK_ARCS` arcs each."""
    starts = np.unique(indptr.searchsorted(np.arange(0, indptr[-1], _BLOCK_ARCS), "right") - 1)
    return (slice(*pair) for pair in pairwise([*starts.tolist(), len(indptr) - 1]))


@kernel
def _sum_open(
    indptr: Ints,
    indices: Ints,
    arc_keys: Keys,
    is_open: Flags,
    segment: Ints,
    phase: Ints,
    keys: Keys,
    lengths: Ints,
) -> None:
    for cell in range(len(segment)):
        key, length, open_now = np.uint64(0), 0, is_open[phase[cell]]
        for arc in range(indptr[segment[cell]], indptr[segment[cell] + 1]):
            key += arc_keys[arc] * np.uint64(open_now[indices[arc]])
            length += open_now[indices[arc]]
        keys[cell], lengths[cell] = key, length


@kernel
def _open_arcs(
    indptr: Ints, indices: Ints, is_open: Flags, segment: Ints, phase: Ints, arcs: Ints
) -> None:
    """`arcs` has one spare place, which saves a branch that cannot be predicted."""
    count = 0
    for node in range(len(segment)):
        for arc in range(indptr[segment[node]], indptr[segment[node] + 1]):
            arcs[count] = arc
            count += is_open[phase[node], indices[arc]]
