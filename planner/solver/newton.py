"""Newton steps on the dual: the best step within α's bounds on its quadratic model."""

import numpy as np

from planner.solver.arrays import Flags, Floats, dot
from planner.solver.jit import kernel

_ROUNDS = 8
_MOST_PRODUCTS = 200
_PRECISION = 1e-4


def newton_step(
    gradient: Floats, diagonal: Floats, coupling: Floats, lowest: Floats, highest: Floats
) -> Floats:
    """About the x in [lowest, highest] that maximises gradient·x − ½ x·(diagonal − coupling)·x.

    Each round solves for the contracts that are free, then pins those that have left their bounds
    or, if none has, frees those that would rather move inwards.
    """
    step = np.zeros_like(gradient)
    residual = gradient
    pinned = ((lowest >= 0) & (gradient <= 0)) | ((highest <= 0) & (gradient >= 0))
    enough = _PRECISION**2 * dot(gradient * ~pinned, gradient / diagonal)
    for _ in range(_ROUNDS):
        step += _conjugate_gradients(residual, diagonal, coupling, ~pinned, enough)
        outside = (step < lowest) | (step > highest)
        step = np.clip(step, lowest, highest)
        residual = gradient - _product(diagonal, coupling, step)
        inward = pinned & np.where(residual > 0, step < highest, (residual < 0) & (step > lowest))
        if not (outside | inward).any():
            break
        pinned = pinned | outside if outside.any() else pinned & ~inward
    return step


def _conjugate_gradients(
    target: Floats, diagonal: Floats, coupling: Floats, free: Flags, enough: float
) -> Floats:
    solution = np.zeros_like(target)
    residual, scale = target.copy(), free / diagonal
    direction = residual * scale
    size = dot(residual, direction)
    for _ in range(_MOST_PRODUCTS):
        if size <= enough:
            break
        bent = _product(diagonal, coupling, direction)
        curvature = dot(direction, bent)
        if curvature <= 0:
            break
        solution += size / curvature * direction
        residual -= size / curvature * bent
        scaled = residual * scale
        size, earlier = dot(residual, scaled), size
        direction = scaled + size / earlier * direction
    return solution


def _product(diagonal: Floats, coupling: Floats, vector: Floats) -> Floats:
    result = diagonal * vector
    _subtract_product(coupling, vector, result)
    return result


@kernel
def _subtract_product(symmetric: Floats, vector: Floats, result: Floats) -> None:
    for j in range(len(vector)):
        row, weight = symmetric[j], vector[j]
        if weight != 0.0:
            for k in range(len(vector)):
                result[k] -= weight * row[k]
