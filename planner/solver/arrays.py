"""Names for the array types that the solver passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def dot(left: Floats, right: Floats) -> float:
    """An inner product that wakes no BLAS threads, which would fight the passes for the cores."""
    return float((left * right).sum())
