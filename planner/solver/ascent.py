"""The default Stage One: climb the dual D(α), which is concave and smooth on a box.

Quasi-Newton steps cost one plain pass each and finish most books. Newton steps need the coupling
between contracts, which makes a pass several times dearer, so they are kept for where they save
the most passes: from a start near the optimum, and when quasi-Newton steps have been slow.
"""

import numpy as np

from planner.plan.plan import Status
from planner.solver.arrays import Floats, dot
from planner.solver.newton import newton_step
from planner.solver.problem import Point, Problem
from planner.solver.quasi_newton import QuasiNewton
from planner.solver.stopping import Stopping

_PATIENCE = 100
_MOST_COUPLED_CONTRACTS = 2000
_TRIES = 30
# Sums over the arcs are good to about this share of the book's worth.
_NOISE = 1e-13
# After this many iterations that bring neither the bound nor the gradient on, rounding has won.
_FRUITLESS = 50


def ascend(
    problem: Problem, alpha: Floats, stopping: Stopping, *, near: bool
) -> tuple[Point, Status]:
    """The last point and why it is the last. `near` says that α is close to the optimum."""
    newton_from = (0 if near else _PATIENCE) if _may_couple(problem) else np.inf
    point = problem.dual(alpha, coupled=newton_from == 0)
    climber = _Climber(problem, stopping, damping=0.3 if near else 1.0)
    iterations = fruitless = 0
    least = np.inf
    while not (status := stopping.verdict(point, iterations)):
        # Where Newton steps are getting nowhere, every other step is left to the other kind.
        use_newton = iterations >= newton_from and not (fruitless > 5 and iterations % 2)
        following = climber.newton(point) if use_newton else None
        following = following or climber.quasi_newton(point)
        if following is None or fruitless >= _FRUITLESS:
            return point, Status.TIME_LIMIT if stopping.out_of_time() else Status.STALLED
        residual = _residual(problem, following)
        gained = following.value - point.value > _NOISE * problem.worth or residual < 0.9 * least
        fruitless = 0 if gained else fruitless + 1
        point, least = following, min(least, residual)
        iterations += 1
    return point, status


def _may_couple(problem: Problem) -> bool:
    """Whether a matrix with a row and a column for each contract is small beside the graph."""
    entries = len(problem.d) ** 2
    room = min(max(4 * problem.graph.arcs, 512**2), _MOST_COUPLED_CONTRACTS**2)
    return problem.sweep.local and entries <= room


class _Climber:
    """Takes steps, and carries what each has shown about the dual to the next."""

    def __init__(self, problem: Problem, stopping: Stopping, damping: float) -> None:
        self._problem = problem
        self._stopping = stopping
        self._memory = QuasiNewton(len(problem.d))
        self._damping = damping
        self._model: Point | None = None
        """An earlier point whose curvature is still predicting well."""
        self._struggling = False

    def quasi_newton(self, point: Point) -> Point | None:
        free = _free(self._problem, point)
        while True:
            step = self._memory.direction(point.gradient, self._diagonal(point, point), free)
            if following := self._search(point, step, coupled=False):
                self._memory.learn(
                    following.alpha - point.alpha, point.gradient - following.gradient
                )
                return following
            if not self._memory.forget():
                return None

    def newton(self, point: Point) -> Point | None:
        problem = self._problem
        model = point if point.coupling is not None else self._model
        model = model or problem.dual(point.alpha, coupled=True)
        assert model.coupling is not None
        room = problem.lower - point.alpha, problem.upper - point.alpha
        step = newton_step(point.gradient, self._diagonal(point, model), model.coupling, *room)
        following = self._search(point, step, coupled=self._struggling)
        if following:
            self._struggling = _residual(problem, following) > _residual(problem, point) / 30
            self._model = None if self._struggling else model
        return following

    def _diagonal(self, point: Point, model: Point) -> Floats:
        """The curvature, raised so that a contract with none moves by about its own bid."""
        problem = self._problem
        reach = problem.v + np.abs(point.alpha)
        damping = self._damping * np.abs(point.gradient) / reach
        return model.curvature + damping + np.where(problem.d > 0, 1e-10 * problem.d / reach, 1.0)

    def _search(self, point: Point, direction: Floats, *, coupled: bool) -> Point | None:
        """The first point along the direction, clipped to the box, that is clearly better."""
        problem = self._problem
        noise = _NOISE * problem.worth
        length = 1.0
        for attempt in range(_TRIES):
            alpha = np.clip(point.alpha + length * direction, problem.lower, problem.upper)
            step = alpha - point.alpha
            before = dot(point.gradient, step)
            if not before > 0:
                length /= 4
                continue
            trial = problem.dual(alpha, coupled=coupled)
            after, gain = dot(trial.gradient, step), trial.value - point.value
            # Near the optimum the gain drowns in rounding, but the slopes at both ends still tell.
            by_slopes = after >= 0 or (gain > -noise and after > -0.8 * before)
            if by_slopes or gain > 1e-4 * before + noise:
                if attempt == 0 and after > 0.1 * before:
                    self._damping = max(self._damping / 3, 1e-3)
                return trial
            if self._stopping.out_of_time():
                break
            self._damping = min(self._damping * 2, 1e4)
            length *= max(0.1, min(before / (before - after), 0.9))
        return None


def _free(problem: Problem, point: Point) -> Floats:
    """1 for each contract that the gradient does not press against a bound, and 0 for the rest."""
    held_up = (point.alpha >= problem.upper) & (point.gradient >= 0)
    held_down = (point.alpha <= problem.lower) & (point.gradient < 0)
    return np.where(held_up | held_down, 0.0, 1.0)


def _residual(problem: Problem, point: Point) -> float:
    return dot(np.abs(point.gradient), _free(problem, point))
