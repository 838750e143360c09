"""The hindsight LP, solved as a flow.

Maximise Σ p_j y_ij with Σ_j y_ij ≤ s_i and Σ_i y_ij ≤ d_j. The deliveries that are possible
together form a polymatroid, so it is optimal to give each contract, dearest first, the most that
it can get while the earlier ones keep their totals. That is one maximum flow each, by Dinic's
method. A general LP solver gives the same optimum and takes longer than the replay itself.
"""

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from planner.supply.arrays import Floats, Ints, offsets, owners

_UNSEEN, _SOLD_OUT = -1, -2


def dearest_first(supply: Floats, arcs: csr_array, goal: Floats, penalty: Floats) -> Floats:
    """The optimal y on each arc of a (nodes, contracts) matrix."""
    indptr, contract = arcs.indptr.astype(np.int64), arcs.indices.astype(np.int64)
    graph = (
        indptr,
        contract,
        owners(indptr),
        offsets(np.bincount(contract, minlength=len(goal))),
        np.argsort(contract, kind="stable"),
    )
    return _fill(graph, supply.copy(), goal, np.argsort(-penalty, kind="stable"))


Adjacency = tuple[Ints, Ints, Ints, Ints, Ints]
"""Each node's first arc; each arc's contract and node; each contract's place in the last array,
which lists the arcs by contract."""


@njit(cache=True)
def _fill(graph: Adjacency, free: Floats, goal: Floats, order: Ints) -> Floats:
    y = np.zeros(len(graph[1]))
    node_depth, reached = np.full(len(free), _UNSEEN), np.empty(len(free), np.int64)
    node_next = np.empty(len(free), np.int64)
    for source in order:
        need = goal[source]
        while need > 0.0:
            depth, count, found = _search(graph, y, free, source, need, node_depth, reached)
            node_next[reached[:count]] = graph[0][reached[:count]]
            if found:
                need = _push(graph, y, free, source, need, depth, node_depth, node_next)
            # Nodes that lead to no free supply never will, so later searches skip them.
            node_depth[reached[:count]] = _UNSEEN if found else _SOLD_OUT
            if not found:
                break
    return y


@njit(cache=True)
def _search(
    graph: Adjacency,
    y: Floats,
    free: Floats,
    source: int,
    need: float,
    node_depth: Ints,
    reached: Ints,
) -> tuple[Ints, int, bool]:
    """Breadth first, from a contract to its nodes and on to the contracts that hold those."""
    indptr, contract, node, starts, by_contract = graph
    depth, queue = np.full(len(starts) - 1, _UNSEEN), np.empty(len(starts) - 1, np.int64)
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
    return depth, count, found > 0.0


@njit(cache=True)
def _push(
    graph: Adjacency,
    y: Floats,
    free: Floats,
    source: int,
    need: float,
    depth: Ints,
    node_depth: Ints,
    node_next: Ints,
) -> float:
    """Move contracts along the search's paths until none is left. Returns what is still needed."""
    indptr, contract, node, starts, by_contract = graph
    contract_next = starts[:-1].copy()
    takes, gives = np.empty(len(depth), np.int64), np.empty(len(depth), np.int64)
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
