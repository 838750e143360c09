"""A run of supply nodes, laid out for the kernels.

Nodes are sorted by their number of arcs and grouped into tiles of WIDTH. A tile holds the first
arc of each of its nodes, then the second of each, and so on. Shorter nodes are padded with arcs to
a contract that wants nothing, whose position is one past the last real one.
"""

from typing import NamedTuple

import numpy as np

from planner.solver.arrays import Floats, Integers
from planner.solver.jit import kernel
from planner.solver.lanes import WIDTH


class Block(NamedTuple):
    """Supply nodes in CSR form. `spot_cpm` and `value` are empty when unused."""

    supply: Floats
    indptr: Integers
    indices: Integers
    spot_cpm: Floats
    value: Floats


class Chunk(NamedTuple):
    bounds: Integers
    """Tile t has the slots bounds[t] : bounds[t + 1]. The deepest tile is first."""
    contracts: Integers
    """For each slot; 16 bits wide where that is enough."""
    value: Floats
    """For each slot, or empty."""
    supply: Floats
    """For each lane of each tile."""
    spot_cpm: Floats
    """For each lane of each tile, or empty."""
    first_arc: Integers
    """For each lane of each tile: where the node's arcs start in the caller's `indices`."""

    def frozen(self) -> "Chunk":
        """Read-only like a chunk mapped from disk, so that one compiled kernel takes both."""
        for array in self:
            array.flags.writeable = False
        return self


def pack(block: Block, contracts: int, first_arc: int) -> tuple[Chunk, Floats]:
    """The chunk for a block that has arcs, and the block's eligible supply for each contract."""
    degrees = np.diff(block.indptr)
    # NumPy sorts 16-bit keys by radix.
    keys = (-degrees).astype(np.int16 if degrees.max() < 2**15 else np.int64)
    nodes = np.argsort(keys, kind="stable")[: np.count_nonzero(degrees)]
    bounds = np.concatenate(([0], np.cumsum(degrees[nodes[::WIDTH]] * WIDTH)))

    def by_lane(values: Floats) -> Floats:
        lanes = np.zeros((len(bounds) - 1) * WIDTH if len(values) else 0, values.dtype)
        if len(values):
            lanes[: len(nodes)] = values[nodes]
        return lanes

    chunk = Chunk(
        bounds,
        np.full(bounds[-1], contracts, np.uint16 if contracts < 2**16 else np.uint32),
        np.zeros(bounds[-1] if len(block.value) else 0),
        by_lane(block.supply),
        by_lane(block.spot_cpm),
        by_lane(block.indptr + first_arc),  # type: ignore[arg-type]
    )
    eligible = np.zeros(contracts)
    _fill(chunk, block, nodes, eligible)
    return chunk.frozen(), eligible


@kernel
def _fill(chunk: Chunk, block: Block, nodes: Integers, eligible: Floats) -> None:
    for place in range(len(nodes)):
        node = nodes[place]
        slot = chunk.bounds[place // WIDTH] + place % WIDTH
        for arc in range(block.indptr[node], block.indptr[node + 1]):
            chunk.contracts[slot] = block.indices[arc]
            eligible[block.indices[arc]] += block.supply[node]
            if len(block.value):
                chunk.value[slot] = block.value[arc]
            slot += WIDTH


class Arcs(NamedTuple):
    """One entry for each arc of a chunk. `node` counts the chunk's lanes."""

    node: Integers
    contract: Integers
    value: Floats


def unpack(chunk: Chunk, contracts: int) -> Arcs:
    slots = np.flatnonzero(chunk.contracts != contracts)
    tiles = np.searchsorted(chunk.bounds, slots, side="right") - 1
    value = chunk.value[slots] if len(chunk.value) else np.zeros(len(slots))
    return Arcs(tiles * WIDTH + slots % WIDTH, chunk.contracts[slots].astype(np.int64), value)
