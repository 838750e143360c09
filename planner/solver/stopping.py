"""When Stage One stops."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from planner.plan.plan import Status
from planner.solver.arrays import Floats
from planner.solver.problem import Point, Problem

Progress = Callable[[int, float], None]
"""Called with the passes made so far and a bound on the gap."""


@dataclass(frozen=True, slots=True)
class Stopping:
    problem: Problem
    tolerance: float
    iterations: int | None
    deadline: float
    """On the clock of `time.perf_counter`."""
    progress: Progress | None

    def verdict(self, point: Point, iterations: int) -> Status | None:
        """Why to stop at this point after this many iterations, or None to go on."""
        gap = self.problem.gap_bound(point.alpha, point.value, point.gradient)
        if self.progress:
            self.progress(self.problem.passes, gap)
        if gap <= self.tolerance and self._each_contract_is_close(point.alpha, point.gradient):
            return Status.OPTIMAL
        if self.iterations is not None and iterations >= self.iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.out_of_time() else None

    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline

    def _each_contract_is_close(self, alpha: Floats, gradient: Floats) -> bool:
        # The gap alone would let a contract a millionth the size of the book go unserved.
        miss = np.where(alpha < self.problem.upper, np.abs(gradient), -gradient)
        return bool((miss <= sqrt(self.tolerance) * self.problem.d).all())
