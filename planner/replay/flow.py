"""The hindsight LP, solved as a flow.

Maximise Σ p_j y_ij with Σ_j y_ij ≤ s_i and Σ_i y_ij ≤ d_j. The deliveries that are possible
together form a polymatroid, so it is optimal to give each contract, dearest first, the most that
it can get while the earlier ones keep their totals. That is one maximum flow each, by Dinic's
method. A general LP solver gives the same optimum and takes longer than the replay itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planner.solver.jit import kernel
from planner.supply.arrays import Floats, Ints, offsets, owners

_UNSEEN, _SOLD_OUT = -1, -2


class _Network(NamedTuple):
    indptr: Ints
    contract: Ints
    node: Ints
    starts: Ints
    """Where each contract's arcs begin in `by_contract`."""
    by_contract: Ints
    y: Floats
    free: Floats
    node_depth: Ints


def dearest_first(supply: Floats, arcs: csr_array, goal: Floats, penalty: Floats) -> Floats:
    """The optimal y on each arc of a (nodes, contracts) matrix."""
    indptr, contract = arcs.indptr.astype(np.int64), arcs.indices.astype(np.int64)
    starts = offsets(np.bincount(contract, minlength=len(goal)))
    by_contract = np.argsort(contract, kind="stable")
    y, node_depth = np.zeros(len(contract)), np.full(len(supply), _UNSEEN)
    network = _Network(
        indptr, contract, owners(indptr), starts, by_contract, y, supply.copy(), node_depth
    )
    reached, node_next = np.empty((2, len(supply)), np.int64)
    depth, queue, takes, gives = np.empty((4, len(goal)), np.int64)
    for source in np.argsort(-penalty, kind="stable").tolist():
        need, found = float(goal[source]), True
        while need > 0.0 and found:
            depth[:] = _UNSEEN
            count, found = _search(network, source, need, depth, queue, reached)
            nodes = reached[:count]
            if found:
                node_next[nodes] = indptr[nodes]
                need = _push(network, source, need, depth, starts.copy(), node_next, takes, gives)
            # Nodes that lead to no free supply never will, so later searches skip them.
            node_depth[nodes] = _UNSEEN if found else _SOLD_OUT
    return y


@kernel
def _search(
    network: _Network, source: int, need: float, depth: Ints, queue: Ints, reached: Ints
) -> tuple[int, bool]:
    """Breadth first, from a contract to its nodes and on to the contracts that hold those."""
    indptr, contract, node, starts, by_contract, y, free, node_depth = network
    depth[source], queue[0] = 0, source
    head, tail, count, found = 0, 1, 0, 0.0
    while head < tail and found < need:
        j = queue[head]
        head += 1
        for arc in by_contract[starts[j] : starts[j + 1]]:
            i = node[arc]
            if node_depth[i] == _UNSEEN:
                node_depth[i], reached[count] = depth[j], i
                count += 1
                found += free[i]
                for held in range(indptr[i], indptr[i + 1]):
                    if y[held] > 0.0 and depth[contract[held]] == _UNSEEN:
                        depth[contract[held]], queue[tail] = depth[j] + 1, contract[held]
                        tail += 1
    return count, found > 0.0


@kernel
def _push(
    network: _Network,
    source: int,
    need: float,
    depth: Ints,
    contract_next: Ints,
    node_next: Ints,
    takes: Ints,
    gives: Ints,
) -> float:
    """Move contracts along the search's paths until none is left. Returns what is still needed.

    At each step of a path one contract takes more on an arc, and the next gives as much up.
    """
    indptr, contract, node, starts, by_contract, y, free, node_depth = network
    j = source
    while need > 0.0:
        step = depth[j]
        if contract_next[j] == starts[j + 1]:
            if j == source:
                break
            depth[j] = _UNSEEN
            j = contract[takes[step - 1]]
            continue
        takes[step] = by_contract[contract_next[j]]
        i = node[takes[step]]
        if node_depth[i] == step and free[i] > 0.0:
            amount = min(need, free[i])
            for held in gives[:step]:
                amount = min(amount, y[held])
            for at in range(step):
                y[takes[at]] += amount
                y[gives[at]] -= amount
            y[takes[step]] += amount
            free[i] -= amount
            need -= amount
            j = source
        elif node_depth[i] != step or node_next[i] == indptr[i + 1]:
            contract_next[j] += 1
        elif y[node_next[i]] > 0.0 and depth[contract[node_next[i]]] == step + 1:
            gives[step] = node_next[i]
            j = contract[node_next[i]]
        else:
            node_next[i] += 1
    return need
