"""The bipartite graph of supply nodes and contracts that a plan is made for."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from planner.solver.arrays import Floats
from planner.solver.checks import Checks
from planner.solver.chunk import Block, pack
from planner.solver.shelf import Shelf

# A chunk is the unit of work for a thread. Chunks grow with the graph, so that a small graph still
# has several and a huge one does not have too many.
_LEAST_CHUNK_ARCS = 50_000
_MOST_CHUNK_ARCS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Made by `from_csr`, or a block at a time by `GraphBuilder`. It never changes."""

    ids: tuple[str, ...]
    goal: Floats
    penalty: Floats
    priority: Floats
    eligible_supply: Floats
    total_supply: float
    nodes: int
    arcs: int
    top_value: Floats
    """For each contract, the most that clicks add on any of its arcs."""
    top_spot_cpm: float
    chunks: Shelf = field(repr=False)

    @classmethod
    def from_csr(
        cls,
        supply: ArrayLike,
        indptr: ArrayLike,
        indices: ArrayLike,
        *,
        goal: ArrayLike,
        penalty: ArrayLike,
        priority: ArrayLike,
        ids: Iterable[str] | None = None,
        spot_cpm: ArrayLike | None = None,
        value: ArrayLike | None = None,
    ) -> "Graph":
        """Node i has supply[i] impressions, open to the contracts indices[indptr[i]:indptr[i+1]].

        `spot_cpm` is what the spot market pays for a thousand of each node's impressions, and
        `value` what an impression's clicks are worth on each arc. The arrays are copied.
        """
        checks = Checks()
        ids, goal, penalty, priority = _book(checks, None, ids, goal, penalty, priority)
        builder = GraphBuilder(len(goal))
        builder._add(checks, supply, indptr, indices, spot_cpm, value)
        return builder.finish(goal=goal, penalty=penalty, priority=priority, ids=ids)

    def with_goals(self, goal: ArrayLike) -> "Graph":
        """The same graph with other goals. The arcs are shared, not copied."""
        checks = Checks()
        goals = checks.amounts("goal", goal, len(self.ids))
        checks.raise_any()
        return replace(self, goal=_frozen_copy(goals))

    def __repr__(self) -> str:
        return f"<Graph of {self.nodes} nodes, {len(self.ids)} contracts and {self.arcs} arcs>"


class GraphBuilder:
    """Takes supply nodes a block at a time, and moves to disk by itself when memory runs short."""

    def __init__(self, contracts: int) -> None:
        self._contracts = contracts
        self._chunks = Shelf()
        self._waiting: list[Block] = []
        self._nodes = self._arcs = self._packed_arcs = 0
        self._total_supply = self._top_spot_cpm = 0.0
        self._eligible_supply = np.zeros(contracts)
        self._top_value = np.zeros(contracts)

    def add(
        self,
        supply: ArrayLike,
        indptr: ArrayLike,
        indices: ArrayLike,
        spot_cpm: ArrayLike | None = None,
        value: ArrayLike | None = None,
    ) -> None:
        """Append nodes, given as for `Graph.from_csr`. A block with a fault adds nothing."""
        self._add(Checks(), supply, indptr, indices, spot_cpm, value)

    def finish(
        self,
        *,
        goal: ArrayLike,
        penalty: ArrayLike,
        priority: ArrayLike,
        ids: Iterable[str] | None = None,
    ) -> Graph:
        """The graph of every node added. The builder must not be used again."""
        checks = Checks()
        ids, *terms = _book(checks, self._contracts, ids, goal, penalty, priority)
        checks.raise_any()
        self._pack()
        goal, penalty, priority = map(_frozen_copy, terms)
        return Graph(
            ids=ids,
            goal=goal,
            penalty=penalty,
            priority=priority,
            eligible_supply=_frozen_copy(self._eligible_supply),
            total_supply=self._total_supply,
            nodes=self._nodes,
            arcs=self._arcs,
            top_value=_frozen_copy(self._top_value),
            top_spot_cpm=self._top_spot_cpm,
            chunks=self._chunks,
        )

    def _add(
        self,
        checks: Checks,
        supply: ArrayLike,
        indptr: ArrayLike,
        indices: ArrayLike,
        spot_cpm: ArrayLike | None,
        value: ArrayLike | None,
    ) -> None:
        place = {"contracts": self._contracts, "first_node": self._nodes, "first_arc": self._arcs}
        block = checks.block(supply, indptr, indices, spot_cpm, value, **place)
        checks.raise_any()
        nodes = len(block.supply)
        self._nodes += nodes
        self._total_supply += float(block.supply.sum())
        self._top_spot_cpm = float(block.spot_cpm.max(initial=self._top_spot_cpm))
        if len(block.value):
            np.maximum.at(self._top_value, block.indices, block.value)
        start = 0
        while start < nodes:
            size = min(max(self._packed_arcs // 8, _LEAST_CHUNK_ARCS), _MOST_CHUNK_ARCS)
            room = self._packed_arcs + size - self._arcs
            stop = min(int(np.searchsorted(block.indptr, block.indptr[start] + room)), nodes)
            part = _copy_of_nodes(block, start, stop)
            if len(part.indices):
                self._waiting.append(part)
                self._arcs += len(part.indices)
            if len(part.indices) >= room:
                self._pack()
            start = stop

    def _pack(self) -> None:
        if self._waiting:
            chunk, eligible = pack(_joined(self._waiting), self._contracts, self._packed_arcs)
            self._chunks.append(chunk)
            self._eligible_supply += eligible
            self._waiting = []
            self._packed_arcs = self._arcs


def _book(
    checks: Checks,
    contracts: int | None,
    ids: Iterable[str] | None,
    goal: ArrayLike,
    penalty: ArrayLike,
    priority: ArrayLike,
) -> tuple[tuple[str, ...], Floats, Floats, Floats]:
    goals = checks.amounts("goal", goal, contracts)
    penalties = checks.amounts("penalty", penalty, len(goals))
    priorities = checks.amounts("priority", priority, len(goals))
    return checks.ids(ids, len(goals)), goals, penalties, priorities


def _frozen_copy(values: Floats) -> Floats:
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _copy_of_nodes(block: Block, start: int, stop: int) -> Block:
    arcs = slice(block.indptr[start], block.indptr[stop])
    return Block(
        block.supply[start:stop].copy(),
        block.indptr[start : stop + 1] - arcs.start,
        block.indices[arcs].copy(),
        block.spot_cpm[start:stop].copy(),
        block.value[arcs].copy(),
    )


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    supply, indptr, indices, spot_cpm, value = zip(*blocks, strict=True)

    def optional(parts: tuple[Floats, ...], like: tuple[Floats, ...]) -> Floats:
        if not any(map(len, parts)):
            return np.zeros(0)
        pairs = zip(parts, like, strict=True)
        return np.concatenate([part if len(part) else np.zeros(len(full)) for part, full in pairs])

    return Block(
        np.concatenate(supply),
        np.cumsum(np.concatenate([[0], *map(np.diff, indptr)])),
        np.concatenate(indices),
        optional(spot_cpm, supply),
        optional(value, indices),
    )
