"""The serving rule over a chunk: the compiled twin of `planner.plan.rule.shares`."""

from math import inf
from typing import NamedTuple

import numpy as np

from planner.solver.arrays import Floats
from planner.solver.chunk import Chunk
from planner.solver.jit import kernel, subroutine
from planner.solver.kernels import SLOPE, supply_price, with_value
from planner.solver.lanes import (
    WIDTH,
    gather,
    lane_of,
    larger,
    load,
    smaller,
    some,
    spread,
    store,
    total,
    where,
)

TRIALS = 2 * WIDTH

_SHARE, _SLOT, _RANK, _WANT = 2, 3, 4, 5
_ROUNDING = 1e-13


class Rule(NamedTuple):
    """A row for each contract, the padding contract included."""

    first: Floats
    """(V + ζ, V)"""
    top_up: Floats
    """(V + ζ_top_up, the place in allocation order)"""
    trials: Floats
    """TRIALS other top-up levels to try; no rows to try none."""


@kernel
def rule_pass(
    chunk: Chunk,
    scratch: Floats,
    out: Floats,
    terms: Floats,
    per_cpm: float,
    rule: Rule,
    shares: Floats,
) -> None:
    """Serve every node. Unless `shares` is empty, it gets the share of each arc.

    out[j] gets what the top-up would add at each trial level, were all other contracts to keep
    theirs, and then what it does add. out[-1] gets the two sums that `demand_pass` puts there.
    """
    slopes, x = scratch[SLOPE], scratch[_SHARE]
    squares = money = spread(0.0)
    for tile in range(len(chunk.bounds) - 1):
        floor, beta, _ = supply_price(chunk, tile, scratch, terms, per_cpm)
        start = chunk.bounds[tile]
        slots = chunk.bounds[tile + 1] - start
        s = load(chunk.supply, tile * WIDTH)
        left = spread(1.0)
        for slot in range(0, slots, WIDTH):
            level, _ = gather(rule.first, chunk.contracts, start + slot)
            share = load(slopes, slot) * larger(with_value(level, chunk, start + slot) - beta, 0.0)
            store(x, slot, share)
            left = left - share
        if some(larger(left, left * -1.0) > _ROUNDING):
            for lane in range(WIDTH):
                rem = lane_of(left, lane)
                if abs(rem) > _ROUNDING:
                    _walk(chunk, tile, lane, scratch, out, rule, lane_of(beta, lane), rem)
        for slot in range(0, slots, WIDTH):
            _, v = gather(rule.first, chunk.contracts, start + slot)
            w, share = load(slopes, slot), load(x, slot)
            excess = share - w * v
            squares = squares + where(w > 0.0, s * excess * (excess / w), 0.0)
            money = money + s * share * (floor - with_value(spread(0.0), chunk, start + slot))
        if len(shares):
            for slot in range(slots):
                if chunk.contracts[start + slot] < len(terms) - 1:
                    shares[chunk.first_arc[tile * WIDTH + slot % WIDTH] + slot // WIDTH] = x[slot]
    out[-1, 0] += total(squares) / 2
    out[-1, 1] += total(money)


@subroutine
def _walk(
    chunk: Chunk,
    tile: int,
    lane: int,
    scratch: Floats,
    out: Floats,
    rule: Rule,
    beta: float,
    left: float,
) -> None:
    """One node's walk in allocation order: the top-up, or the first walk if that wants too much."""
    slopes, x, ranks, wants = scratch[SLOPE], scratch[_SHARE], scratch[_RANK], scratch[_WANT]
    places = scratch[_SLOT].view(np.uint64)
    start = chunk.bounds[tile]
    topping_up = left > 0.0
    levels = rule.top_up if topping_up else rule.first
    left = left if topping_up else 1.0
    count = 0
    for slot in range(lane, chunk.bounds[tile + 1] - start, WIDTH):
        places[count] = slot
        count += levels[chunk.contracts[start + slot], 0] > -inf
    for k in range(count):
        slot = np.int64(places[k])
        j = chunk.contracts[start + slot]
        value = chunk.value[start + slot] if len(chunk.value) else 0.0
        wants[k] = min(left, slopes[slot] * max(levels[j, 0] + value - beta, 0.0))
        ranks[k] = rule.top_up[j, 1]
    s = chunk.supply[tile * WIDTH + lane]
    for group in range(0, count, WIDTH):
        # Summing what the earlier contracts want has no branches, and beats sorting them.
        rank = load(ranks, group)
        rems = spread(left)
        for k in range(count):
            rems = where(rank > ranks[k], rems - wants[k], rems)
        for k in range(group, min(group + WIDTH, count)):
            slot = np.int64(places[k])
            rem = max(lane_of(rems, k - group), 0.0)
            share = min(rem, wants[k])
            x[slot] = x[slot] + share if topping_up else share
            if topping_up and len(rule.trials) and rem > 0.0:
                j = chunk.contracts[start + slot]
                value = chunk.value[start + slot] if len(chunk.value) else 0.0
                row = out[j]
                row[TRIALS] += s * share
                for at in range(0, TRIALS, WIDTH):
                    margin = larger(load(rule.trials, j * TRIALS + at) + value - beta, 0.0)
                    store(row, at, load(row, at) + smaller(margin * slopes[slot], rem) * s)
