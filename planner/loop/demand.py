"""What the book still asks of the supply."""

import numpy as np

from planner.book.contract import Contract
from planner.book.position import Position
from planner.supply.arrays import Floats
from planner.supply.supply import Supply

# Asking for a hundred times the goal would starve others for a contract that cannot be served.
_LEAST_YIELD = 0.02


def is_running(position: Position, contract: Contract, now: float) -> bool:
    """Whether the contract will want impressions from now on."""
    return not contract.paused and contract.flight.end > now and position.remaining(contract) > 0


def yield_of(position: Position, contract: Contract) -> float:
    return min(max(position.yields.get(contract.id, 1.0), _LEAST_YIELD), 1.0)


def demand(position: Position, supply: Supply, now: float) -> tuple[list[int], Floats]:
    """The positions of the contracts that want some of this supply, and how much of it.

    The amounts are in winning draws, which is what the serving rule hands out.
    """
    wanted = {
        at: position.remaining(contract) * supply.shares[at] / yield_of(position, contract)
        for at, contract in enumerate(position.contracts)
        if is_running(position, contract, now) and supply.shares[at] > 0
    }
    return list(wanted), np.array(list(wanted.values()), np.float64)
