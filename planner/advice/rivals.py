"""Who takes the supply that a contract matches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.advice.answer import Contender
from planner.advice.market import Market
from planner.book.position import Position
from planner.plan.plan import Plan
from planner.supply.arrays import Floats
from planner.supply.supply import Supply

MOST_RIVALS = 5
# Past this many products, each contract's rivals are told from a sample of its supply.
_WORK = 100_000_000
_LEAST_DRAWS = 50


class Rivalry(NamedTuple):
    rivals: tuple[Contender, ...]
    unnamed: int
    """How many more contracts take some."""
    taken: float
    unfilled: float


def rivalries(
    position: Position, supply: Supply, plan: Plan, now: float, ids: Sequence[str]
) -> dict[str, Rivalry]:
    """For these contracts of the plan."""
    market = Market.of(position, supply, now, [])
    names, volume = market.graph.ids, market.nodes.volume
    column = {id_: at for at, id_ in enumerate(names)}
    shares, planned = market.shares(plan), market.planned(plan)
    by_contract = market.arcs[:, [column[id_] for id_ in ids]].tocsc()
    filled = shares @ np.ones(len(names))
    draws = max(_LEAST_DRAWS, int(_WORK / len(ids) / max(shares.nnz / len(volume), 1)))
    found = {}
    for id_, (first, last) in zip(ids, pairwise(by_contract.indptr), strict=True):
        at = column[id_]
        nodes = by_contract.indices[first:last]
        weights = _thinned(volume[nodes], draws)
        taken = weights[weights > 0] @ shares[nodes[weights > 0]]
        taken[at] = 0.0
        rivals = contenders(names, taken, MOST_RIVALS)
        sold = float(volume[nodes] @ filled[nodes])
        unnamed = int(np.count_nonzero(taken.round())) - len(rivals)
        found[id_] = Rivalry(rivals, unnamed, sold - planned[at], volume[nodes].sum() - sold)
    return found


def contenders(ids: Sequence[str], taken: Floats, most: int | None = None) -> tuple[Contender, ...]:
    """Those that take a whole impression or more, largest first."""
    some = np.flatnonzero(taken.round())
    ranked = some[np.argsort(-taken[some], kind="stable")]
    return tuple(Contender(ids[at], round(taken[at])) for at in ranked[:most])


def _thinned(volume: Floats, draws: int) -> Floats:
    """The same total on at most `draws` nodes, by stopping at even steps along it."""
    if len(volume) <= draws:
        return volume
    step = volume.sum() / draws
    thinned: Floats = step * np.diff(np.round(np.cumsum(volume) / step), prepend=0.0)
    return thinned
