"""How to solve, in a form that the command line, the service and replay can all hand over."""

from dataclasses import dataclass

from planner.book.times import parse_duration
from planner.plan.plan import Method

TOLERANCE = 1e-6
REPLAN_EVERY = "2h"
REPLAN_SECONDS = parse_duration(REPLAN_EVERY)


@dataclass(frozen=True, slots=True, kw_only=True)
class SolveOptions:
    """Each field is the keyword of the same name in `planner.solve`."""

    method: Method = "auto"
    tolerance: float = TOLERANCE
    iterations: int | None = None
    top_up: bool = True
    time_limit: float | None = None
    scheduler: str | None = None
    spot_weight: float = 0.0
