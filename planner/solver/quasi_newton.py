"""L-BFGS steps on the dual, scaled by its true diagonal curvature at each point."""

import numpy as np

from planner.solver.arrays import Floats
from planner.solver.jit import kernel, subroutine
from planner.solver.lanes import WIDTH, load, spread, store, total

_MEMORY = 16


class QuasiNewton:
    def __init__(self, contracts: int) -> None:
        self._contracts = contracts
        self._width = -(-contracts // WIDTH) * WIDTH
        self._steps = np.zeros((_MEMORY, self._width))
        self._changes = np.zeros((_MEMORY, self._width))
        self._learned = 0

    def learn(self, step: Floats, fall_in_gradient: Floats) -> None:
        row = self._learned % _MEMORY
        self._steps[row, : self._contracts] = step
        self._changes[row, : self._contracts] = fall_in_gradient
        self._learned += 1

    def forget(self) -> bool:
        """Start afresh. False if there was nothing to forget."""
        learned, self._learned = self._learned, 0
        return learned > 0

    def direction(self, gradient: Floats, diagonal: Floats, free: Floats) -> Floats:
        """The step for the contracts whose `free` is 1; the others, at 0, stay where they are."""
        vectors = np.zeros((3, self._width))
        vectors[:, : self._contracts] = gradient * free, free / diagonal, free
        _two_loops(self._steps, self._changes, self._learned, vectors, np.zeros((2, _MEMORY)))
        return vectors[0, : self._contracts]


@kernel
def _two_loops(steps: Floats, changes: Floats, learned: int, vectors: Floats, work: Floats) -> None:
    """Turn the gradient in vectors[0] into the step, in the space of the free contracts."""
    q, inverse_diagonal, free = vectors[0], vectors[1], vectors[2]
    weights, curvatures = work[0], work[1]
    oldest = max(learned - len(steps), 0)
    for age in range(learned - 1, oldest - 1, -1):
        k = age % len(steps)
        curvatures[k] = _inner(steps[k], changes[k], free)
        if curvatures[k] > 0.0:
            weights[k] = _inner(steps[k], q, free) / curvatures[k]
            _add(q, -weights[k], changes[k], free)
    for j in range(len(q)):
        q[j] *= inverse_diagonal[j]
    for age in range(oldest, learned):
        k = age % len(steps)
        if curvatures[k] > 0.0:
            _add(q, weights[k] - _inner(changes[k], q, free) / curvatures[k], steps[k], free)


@subroutine
def _inner(left: Floats, right: Floats, free: Floats) -> float:
    sums = spread(0.0)
    for at in range(0, len(free), WIDTH):
        sums = sums + load(left, at) * load(right, at) * load(free, at)
    return float(total(sums))


@subroutine
def _add(target: Floats, scale: float, source: Floats, free: Floats) -> None:
    for at in range(0, len(free), WIDTH):
        store(target, at, load(target, at) + load(source, at) * load(free, at) * scale)
