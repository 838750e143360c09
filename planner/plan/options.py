"""How to solve, in a form that the command line, the service and replay can all hand over."""

from dataclasses import dataclass

from planner.plan.plan import Method


@dataclass(frozen=True, slots=True, kw_only=True)
class SolveOptions:
    """Each field is the keyword of the same name in `planner.solve`."""

    method: Method = "auto"
    tolerance: float = 1e-6
    iterations: int | None = None
    top_up: bool = True
    time_limit: float | None = None
    scheduler: str | None = None
    spot_weight: float = 0.0
