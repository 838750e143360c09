"""The paper's Stage One: solve β from α, then α from β, and repeat."""

import numpy as np

from planner.plan.plan import Status
from planner.solver.arrays import Floats
from planner.solver.problem import Point, Problem
from planner.solver.stage_two import meet_goals
from planner.solver.stopping import Stopping


def alternate(problem: Problem, alpha: Floats, stopping: Stopping) -> tuple[Point, Status]:
    iterations = 0
    while True:
        point = problem.dual(alpha)
        if status := stopping.verdict(point, iterations):
            return point, status
        following, _ = meet_goals(problem, alpha, ceiling=problem.upper)
        following = np.maximum(following, problem.lower)
        if np.array_equal(following, alpha):
            return point, Status.STALLED
        alpha = following
        iterations += 1
