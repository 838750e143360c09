"""A traffic table taken as the forecast itself."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from planner.book.contract import Contract
from planner.book.times import DAY, HOUR, WEEK
from planner.files import schema
from planner.supply.arrays import Floats, ratio
from planner.supply.calendar import Windows
from planner.supply.curves import Curves
from planner.supply.profiles import Profiles, Table
from planner.supply.segments import Segments
from planner.supply.supply import Supply
from planner.supply.tally import Entries, Stretches, Tally
from planner.supply.thinning import thinned, too_many
from planner.supply.traffic import Traffic

_MOST_BINS = 1_000


def given_supply(
    table: Table, contracts: Sequence[Contract], *, now: float, spot_prices: bool = False
) -> Supply:
    """The table's traffic from `now` on. Without a `time` column that is all of it, unsampled."""
    profiles = Profiles(contracts, spot_prices=spot_prices, rounded=False)
    if schema.TIME in table.collect_schema():
        return _timed(table, profiles, now)
    tally = Tally()
    for batch in profiles.batches(table):
        only_shape = np.zeros(batch.height, np.int32)
        tally.add(profiles.encode(batch), only_shape, batch[schema.IMPRESSIONS].to_numpy())
    shapes = Curves(np.array([now, now + WEEK]), np.ones((1, 1)))
    traffic = _traffic(Segments(profiles), tally.entries(), shapes)
    return Supply(profiles, traffic, np.zeros(len(contracts)), timed=False)


def _timed(table: Table, profiles: Profiles, now: float) -> Supply:
    """Rows with the same stretch of time share a shape. An instant is spread over its bin."""
    edges = _grid(table, profiles.contracts, now)
    tally, stretches = Tally(), Stretches()
    for batch in profiles.batches(table):
        members, impressions = profiles.encode(batch), batch[schema.IMPRESSIONS].to_numpy()
        start, span = batch[schema.TIME].to_numpy(), batch[schema.SPAN].to_numpy()
        to_come = (start >= now) | (start + span > now)
        start, span = start[to_come], span[to_come]
        after = edges.searchsorted(start, "right")
        in_one_bin = (start >= now) & (start + span <= edges[after])
        opens = np.where(in_one_bin, edges[after - 1], start)
        closes = np.where(in_one_bin, edges[after], start + span)
        shape = stretches.number((opens, closes), opens, closes)
        tally.add(members[to_come], shape, impressions[to_come])
    opens, closes = stretches.opens[:, None], stretches.closes[:, None]
    shapes = Curves(edges, ratio(np.diff(np.clip(edges, opens, closes)), closes - opens))
    flights = [contract.flight for contract in profiles.contracts]
    segments, entries = Segments(profiles), tally.entries()
    sampled = too_many(len(entries.weight), profiles)
    if sampled:
        usable = Windows.of(flights, now, edges[-1]).share_of(shapes) > 0
        entries = thinned(segments, entries, usable)
    traffic = _traffic(segments, entries, shapes)
    return Supply(profiles, traffic, np.zeros(len(flights)), sampled=sampled)


def _grid(table: Table, contracts: Sequence[Contract], now: float) -> Floats:
    """Bins up to the table's end that, unless they are too many, respect every flight."""
    first, last = _extent(table) or (now, now)
    first, end = max(first, now), last if last > now else now + 1
    step = HOUR * max(1, ceil((end - first) / HOUR / _MOST_BINS))
    regular = np.arange(first // HOUR * HOUR, end, step)
    windows = Windows.of([contract.flight for contract in contracts], now, end)
    bounds = np.union1d(windows.opens, windows.closes)
    bounds = bounds[:: ceil(len(bounds) / _MOST_BINS) or 1]
    return np.unique(np.clip(np.concatenate(([now, end], regular, bounds)), now, end))


def _extent(table: Table) -> tuple[float, float] | None:
    """Instants speak for one more of their usual steps: a row a day covers its last day too."""
    time, span = pl.col(schema.TIME), pl.col(schema.SPAN)
    by_hour = table.lazy().group_by(hour=(time / HOUR).floor() * HOUR, instant=span == 0)
    hours = by_hour.agg(first=time.min(), last=(time + span).max()).collect(engine="streaming")
    if hours.is_empty():
        return None
    first, last = hours["first"].to_numpy().min(), hours["last"].to_numpy().max()
    instants = np.sort(hours.filter("instant")["hour"].to_numpy())
    if len(instants):
        steps = np.diff(instants)
        step = np.median(steps) if len(steps) else DAY if first == last else HOUR
        last = max(last, instants[-1] + step)
    return float(first), float(last)


def _traffic(segments: Segments, entries: Entries, shapes: Curves) -> Traffic:
    rows = segments.of(entries.profile)
    mix = csr_array((entries.weight, (rows, entries.column)), (len(segments), len(shapes.volume)))
    return Traffic(segments.eligibility(), mix, shapes, len(segments.profiles.contracts))
