"""Cells: one segment in one phase. All of them, or a sample when they are too many."""

from typing import NamedTuple

import numpy as np

from planner.solver.jit import kernel
from planner.supply.arrays import Flags, Floats, Ints, ratio, sums
from planner.supply.calendar import Phases, Windows
from planner.supply.numbering import Numbering, fingerprint
from planner.supply.traffic import Traffic, rows_of

LEAST_DRAWS = 50
"""Impressions drawn for each contract, however small the budget."""
_MOST_DRAWS = 10_000


class Cells(NamedTuple):
    segment: Ints
    phase: Ints
    volume: Floats

    def take(self, which: Ints | Flags) -> "Cells":
        return Cells(self.segment[which], self.phase[which], self.volume[which])


def every_cell(traffic: Traffic, phases: Phases) -> Cells:
    volume = traffic.mix @ phases.volume(traffic.shapes)
    segment, phase = np.nonzero(volume)
    return Cells(segment.astype(np.int32), phase.astype(np.int32), volume[segment, phase])


def sampled_cells(
    traffic: Traffic, windows: Windows, phases: Phases, arcs: int, seed: int = 0
) -> Cells:
    """Draw n impressions from each contract's eligible supply S_j, for a graph of about `arcs`.

    An impression is then drawn Σ_j n/S_j times on average, over the contracts that may take it.
    Weighted by the inverse of that, the sample is unbiased for any set of eligible impressions.
    """
    indptr, indices, _, _ = traffic.eligibility
    while_open = windows.share_of(traffic.shapes)
    supply = (traffic.mix_by_contract * while_open).sum(axis=1)
    arcs_a_draw = len(indices) / max(len(indptr) - 1, 1) * np.count_nonzero(supply)
    draws = int(np.clip(arcs / max(arcs_a_draw, 1), LEAST_DRAWS, _MOST_DRAWS))
    step = supply / draws
    ahead = np.where(step > 0, step * np.random.default_rng(seed).random(len(step)), np.inf)
    drawn = np.empty((3, (draws + 1) * len(step)), np.int32)
    arrived = np.empty(drawn.shape[1])
    while_open = np.ascontiguousarray(while_open.T)
    count = _draw(indptr, indices, *rows_of(traffic.mix), while_open, step, ahead, drawn, arrived)
    segment, contract, shape = drawn[:, :count]
    period = np.empty(count, np.int64)
    _find_periods(
        np.ascontiguousarray(traffic.shapes.before(phases.edges)),
        windows.indptr,
        phases.edges.searchsorted(windows.opens),
        phases.edges.searchsorted(windows.closes),
        contract,
        shape,
        arrived,
        period,
    )
    phase = phases.of_period[period]
    cell, firsts = Numbering().number(fingerprint(segment, phase))
    segment, phase = segment[firsts], phase[firsts]
    density = np.zeros(len(firsts))
    _density(indptr, indices, phases.open, segment, phase, ratio(np.ones(1), step), density)
    return Cells(segment, phase, ratio(sums(cell, np.ones(count), len(firsts)), density))


@kernel
def _draw(
    indptr: Ints,
    indices: Ints,
    starts: Ints,
    shapes: Ints,
    weights: Floats,
    while_open: Floats,
    step: Floats,
    ahead: Floats,
    drawn: Ints,
    arrived: Floats,
) -> int:
    """Walk each contract's supply and stop every `step` impressions (systematic sampling).

    A stop is a segment, a contract, a shape, and how far into that shape's open volume it lies.
    """
    count = 0
    for segment in range(len(starts) - 1):
        for entry in range(starts[segment], starts[segment + 1]):
            for j in indices[indptr[segment] : indptr[segment + 1]]:
                volume = weights[entry] * while_open[shapes[entry], j]
                while ahead[j] < volume and count < len(arrived):
                    drawn[0, count], drawn[1, count], drawn[2, count] = segment, j, shapes[entry]
                    arrived[count] = ahead[j] / weights[entry]
                    count += 1
                    ahead[j] += step[j]
                ahead[j] -= volume
    return count


@kernel
def _find_periods(
    running: Floats,
    indptr: Ints,
    opens: Ints,
    closes: Ints,
    contract: Ints,
    shape: Ints,
    arrived: Floats,
    period: Ints,
) -> None:
    """The period in which each draw falls, counting only its contract's windows."""
    for draw in range(len(contract)):
        curve, left = running[shape[draw]], arrived[draw]
        window, last = indptr[contract[draw]], indptr[contract[draw] + 1] - 1
        while window < last and left >= curve[closes[window]] - curve[opens[window]]:
            left -= curve[closes[window]] - curve[opens[window]]
            window += 1
        low, high = opens[window], closes[window]
        while high - low > 1:
            middle = (low + high) // 2
            if curve[middle] - curve[opens[window]] <= left:
                low = middle
            else:
                high = middle
        period[draw] = low


@kernel
def _density(
    indptr: Ints,
    indices: Ints,
    is_open: Flags,
    segment: Ints,
    phase: Ints,
    rate: Floats,
    density: Floats,
) -> None:
    for cell in range(len(segment)):
        for j in indices[indptr[segment[cell]] : indptr[segment[cell] + 1]]:
            density[cell] += rate[j] * is_open[phase[cell], j]
