"""Volume through time, on a grid of bins within each of which it arrives evenly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.supply.arrays import Floats, Ints


@dataclass(frozen=True)
class Curves:
    edges: Floats
    """Rising instants, at least two. Nothing arrives outside them."""
    volume: Floats
    """Shape (curves, bins)."""

    @cached_property
    def _running(self) -> Floats:
        return np.pad(np.cumsum(self.volume, axis=1), ((0, 0), (1, 0)))

    def before(self, instants: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """What has arrived by each instant, on every curve or on the one named beside it."""
        place = np.interp(instants, self.edges, np.arange(len(self.edges)))
        bins = np.minimum(place.astype(np.int64), len(self.edges) - 2)
        arrived: Floats = self._running[rows, bins] + (place - bins) * self.volume[rows, bins]
        return arrived

    def between(self, edges: Floats) -> Floats:
        """The volume in other bins: shape (curves, len(edges) − 1)."""
        return np.ascontiguousarray(np.maximum(np.diff(self.before(edges)), 0.0))
