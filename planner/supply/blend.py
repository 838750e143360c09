"""How much to trust the recent past, by how far ahead the forecast looks.

A rate is measured with several memories, from today alone to weeks. The forecast blends them, with
weights that would have done best from this hour on each earlier day of the history.
"""

import numpy as np

from planner.supply.arrays import Floats, Ints, product, ratio
from planner.supply.hours import Hours

HALF_LIVES = np.array([np.inf, 24.0, 4 * 24.0, 14 * 24.0])
"""In hours. The first memory is the local day so far."""

LEADS = np.array([0, 1, 2, 4])
"""The forecast has one blend from each of these days ahead; day 0 is the rest of today."""

_PRIOR = np.array(
    [
        [0.50, 0.25, 0.15, 0.10],
        [0.10, 0.40, 0.30, 0.20],
        [0.00, 0.25, 0.45, 0.30],
        [0.00, 0.15, 0.40, 0.45],
    ]
)
_PRIOR_DAYS = 10.0
_LONGEST_LEAD = 14


def memories(hours: Hours, origins: Ints, today: Ints) -> Floats:
    """The weight of each past hour, as seen from the end of others: (origins, memories, hours)."""
    age = origins[:, None, None] - np.arange(len(hours.day))
    weights: Floats = np.exp2(-np.abs(age) / HALF_LIVES[:, None]) * (age >= 0)
    weights[:, 0] *= hours.day == today[:, None]
    return weights


def blends(volume: Floats, expected: Floats, hours: Hours, today: int) -> Floats:
    """The weights of the memories for each lead: shape (leads, memories), each row summing to 1."""
    origins = np.arange(len(hours.day) - 25, 47, -24)
    days = today - 1 - np.arange(len(origins))
    prior = _PRIOR.copy()
    share_of_day = expected[:, hours.day == today].sum() / max(expected[:, -24:].sum(), 1e-300)
    trust = share_of_day / (share_of_day + 0.1)
    prior[:, 1] += prior[:, 0] * (1 - trust)
    prior[:, 0] *= trust
    if not len(origins):
        return prior
    later = np.arange(len(hours.day)) > origins[:, None]
    ahead = hours.day - days[:, None]
    lead = np.where(later & (ahead < _LONGEST_LEAD), LEADS.searchsorted(ahead, "right") - 1, -1)
    targets = 1.0 * (lead[:, None] == np.arange(len(LEADS))[:, None])
    kernels = np.concatenate((memories(hours, origins, days), targets), axis=1)
    flat = kernels.reshape(-1, len(hours.day)).T
    seen, due = (product(part, flat).reshape(-1, *kernels.shape[:2]) for part in (volume, expected))
    rates, count = ratio(seen, due), len(HALF_LIVES)
    rates[..., 0] = np.where(due[..., 0] > 0, rates[..., 0], rates[..., 1])
    usual = ratio(volume.sum(axis=1), expected.sum(axis=1))[:, None]
    for at in range(len(LEADS)):
        # Dividing by the rate weighs each group's squared relative error by its volume.
        weight = ratio(due[..., count + at] * (due[..., count - 1] > 0), usual)
        errors = rates[..., :count] - rates[..., count + at, None]
        gram = np.einsum("gom,gon->mn", errors * weight[..., None], errors)
        prior[at] = _on_simplex(gram, prior[at], _PRIOR_DAYS / len(origins))
    return prior


def _on_simplex(gram: Floats, prior: Floats, pull: float) -> Floats:
    """The weights w ≥ 0, summing to 1, with the least wᵀ·gram·w plus a pull towards the prior."""
    size = len(prior)
    least = gram.diagonal().min()
    if gram.trace() <= 1e-18:
        return prior
    ridge = pull * least + 1e-9 * gram.trace()
    free = np.arange(size)
    while True:
        system = np.pad(
            (gram / ridge + np.eye(size))[np.ix_(free, free)], (0, 1), constant_values=1
        )
        system[-1, -1] = 0
        solved = np.linalg.solve(system, np.append(prior[free], 1.0))[:-1]
        if solved.min() >= 0:
            weights = np.zeros(size)
            weights[free] = solved
            return weights
        free = np.delete(free, solved.argmin())
