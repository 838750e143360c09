"""The default Stage One: climb the dual D(α), which is concave and smooth on a box."""

import numpy as np

from planner.plan.plan import Status
from planner.solver.arrays import Floats, dot
from planner.solver.problem import Point, Problem
from planner.solver.stopping import Stopping


def ascend(problem: Problem, alpha: Floats, stopping: Stopping) -> tuple[Point, Status]:
    point = problem.dual(alpha)
    memory: list[tuple[Floats, Floats]] = []
    iterations = 0
    while not (status := stopping.verdict(point, iterations)):
        g = point.gradient
        free = np.where(g > 0, point.alpha < problem.upper, point.alpha > problem.lower) | (g == 0)
        h = point.curvature + np.abs(g) / (problem.v + np.abs(point.alpha)) + 1e-300
        h += 1e-9 * problem.d / problem.v
        q = g * free
        used = []
        for s, y in reversed(memory):
            s, y = s * free, y * free
            sy = dot(s, y)
            if sy > 0:
                a = dot(s, q) / sy
                q = q - a * y
                used.append((s, y, sy, a))
        q = q / h
        for s, y, sy, a in reversed(used):
            q = q + (a - dot(y, q) / sy) * s
        following = _search(problem, point, q)
        iterations += 1
        if following is None:
            if not memory:
                return point, Status.STALLED
            memory = []
            continue
        memory = [*memory[-9:], (following.alpha - point.alpha, g - following.gradient)]
        point = following
    return point, status


def _search(problem: Problem, point: Point, direction: Floats) -> Point | None:
    length = 1.0
    for _ in range(30):
        alpha = np.clip(point.alpha + length * direction, problem.lower, problem.upper)
        step = alpha - point.alpha
        before = dot(point.gradient, step)
        if before <= 0:
            length /= 4
            continue
        trial = problem.dual(alpha)
        after = dot(trial.gradient, step)
        gain = trial.value - point.value
        noise = 1e-13 * problem.worth
        if after >= 0 or gain > 1e-4 * before + noise or (gain > -noise and after > -0.8 * before):
            return trial
        length *= max(0.1, before / (before - after))
    return None
