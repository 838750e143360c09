"""The book together with how far each contract has got: what a replan starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from planner.book.contract import Contract

_PRIOR_DRAWS = 10


@dataclass(frozen=True, slots=True)
class Position:
    contracts: Sequence[Contract]
    delivered: Mapping[str, float] = field(default_factory=dict)
    yields: Mapping[str, float] = field(default_factory=dict)
    """The share of a contract's winning draws that end as counted impressions; 1 if absent.

    Frequency caps, clashes on a page and ads that never render all lower it.
    """

    def remaining(self, contract: Contract) -> float:
        return max(0.0, contract.goal - self.delivered.get(contract.id, 0.0))


def learned_yield(kept: float, lost: float) -> float:
    """A contract's yield from its recent winning draws. A few draws move it only a little."""
    return (kept + _PRIOR_DRAWS) / (kept + lost + _PRIOR_DRAWS)
