"""How hard a contract competes right now, given its plan and what it has delivered."""

from math import inf
from typing import NamedTuple

from planner.book.contract import Contract
from planner.plan.rule import Term
from planner.plan.schedule import Schedule


class Pace(NamedTuple):
    """Holds until the time is `until` or the delivery reaches `ceiling`, whichever is first."""

    term: Term | None
    """None while the contract is ahead of its line."""
    ceiling: float
    until: float


def pace(
    contract: Contract,
    term: Term | None,
    schedule: Schedule | None,
    *,
    priority: float,
    delivered: float,
    now: float,
) -> Pace:
    """The pace of a contract that is open and short of its goal.

    `term` and `schedule` are the plan's, and None for a contract that the plan does not hold.
    """
    unplanned = Term(inf, contract.id, 1 / priority, priority, priority, -inf)
    return Pace(term or unplanned, contract.goal, inf)
