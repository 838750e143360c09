"""A repeating pattern in each of many series, kept only as far as it stands out from the noise."""

from typing import NamedTuple

import numpy as np

from planner.supply.arrays import Floats, Ints, ratio

_ROUNDS = 3
# A slot that brings nothing where ten times the noise was expected is dead, not unlucky.
_DEAD = 10.0


class Cycle(NamedTuple):
    factor: Floats
    """Shape (series, slots): volume over expectation, shrunk towards 1."""
    evidence: float
    """The variation between slots beyond what noise explains, in impressions."""


def fit_cycle(
    volume: Floats, expected: Floats, slot: Ints, slots: int, turn: Ints, doubt: float
) -> Cycle:
    """Fit volume ≈ expected · level[turn] · factor[slot] to each row, by empirical Bayes.

    The noise is measured between turns of the cycle. With one turn it cannot be, and the part
    `doubt` of the variation between slots is taken for noise.
    """
    turns = int(turn.max()) + 1
    cell = turn * slots + slot
    seen = totals(volume, cell, turns * slots).reshape(-1, turns, slots)
    base = totals(expected, cell, turns * slots).reshape(-1, turns, slots)
    by_slot, by_turn = seen.sum(axis=1), seen.sum(axis=2)
    factor = np.ones_like(by_slot)
    for _ in range(_ROUNDS):
        due = base * ratio(by_turn, (base * factor[:, None]).sum(axis=2))[:, :, None]
        factor = ratio(by_slot, due.sum(axis=1), 1.0)
    due_by_slot, observed = due.sum(axis=1), due > 0
    fitted = due * factor[:, None]
    between_df = np.maximum(observed.any(axis=1).sum(axis=1) - 1, 1)
    within_df = (
        (fitted > 0).sum(axis=(1, 2)) - (by_slot > 0).sum(axis=1) - (by_turn > 0).sum(axis=1)
    )
    between = (due_by_slot * (factor - 1) ** 2).sum(axis=1)
    within = ratio((seen - fitted) ** 2, fitted).sum(axis=(1, 2))
    noise = (within + doubt * between / between_df) / np.maximum(within_df + 2, 1)
    excess = between - between_df * noise
    signal = ratio(np.maximum(excess, 0.0), by_slot.sum(axis=1))[:, None] * due_by_slot
    shrunk = 1 + ratio(signal, signal + noise[:, None]) * (factor - 1)
    dead = (by_slot == 0) & (observed.sum(axis=1) > 1) & (due_by_slot > _DEAD * noise[:, None])
    return Cycle(np.where(dead, 0.0, shrunk), float(excess.sum()))


def totals(series: Floats, label: Ints, labels: int) -> Floats:
    """Each row's total for each label of its columns."""
    cells = (np.arange(len(series))[:, None] * labels + label).ravel()
    flat = np.bincount(cells, series.ravel(), len(series) * labels)
    return flat.astype(np.float64, copy=False).reshape(len(series), labels)
