"""What a plan says about one contract's pace until the next replan."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Schedule:
    made_at: float
    delivered: float
    """What the contract had delivered at `made_at`."""
