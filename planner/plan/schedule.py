"""What a plan says about one contract's pace until the next replan."""

from dataclasses import dataclass

BLIND_LEAD = 0.06
"""The lead of a contract that no forecast speaks for."""


@dataclass(frozen=True, slots=True)
class Schedule:
    """The contract's line, and how far it may leave that line in order to finish."""

    times: tuple[float, ...]
    """Rising, from when the schedule was made to the flight's end."""
    progress: tuple[float, ...]
    """How much of the line has run at each time, up to 1. It is even in open time between them."""
    base: float
    """The count at which the line began: 0, or what was delivered by an edit or a resume."""
    goal: float
    """The count at which the line ends."""
    delivered: float
    """The count when the schedule was made."""
    lead: float = BLIND_LEAD
    """How far the line runs ahead of even delivery, so that a slow last day is no shortfall."""
    risk: float = 0.0
    """0 for a contract that can finish from its line, up to 1 for one that must run ahead."""
    price: float = 0.0
    """The α that the contract would have if traffic disappointed."""

    def __post_init__(self) -> None:
        # The plan's reader passes None for a field that it has already found at fault.
        if None in (self.times, self.progress):
            return
        if len(self.times) < 2 or len(self.times) != len(self.progress):
            raise ValueError("needs two or more times, and a progress for each.")
