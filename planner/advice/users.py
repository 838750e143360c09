"""The most that a frequency cap lets through, by the users in the traffic."""

from math import ceil

import numpy as np
import polars as pl

from planner.book.caps import FrequencyCap
from planner.book.contract import Contract
from planner.files import schema
from planner.supply.profiles import Profiles
from planner.supply.segments import Segments
from planner.supply.supply import Supply

_MOST_ROWS = 2_000_000
_USER, _IMPRESSIONS = pl.col(schema.USER_ID), pl.col(schema.IMPRESSIONS)
_TIME, _SPAN = pl.col(schema.TIME), pl.col(schema.SPAN)


def most_under_cap(table: pl.LazyFrame, supply: Supply, *, history: bool) -> float | None:
    """An upper bound for the supply's last contract. None if it has no cap or the rows no users.

    Views are counted in fixed windows, which let more through than the sliding one that serves.
    """
    asked = supply.contracts[-1]
    if asked.cap is None or schema.USER_ID not in table.collect_schema():
        return None
    start, end = supply.start, supply.end
    if not supply.timed:
        table = table.with_columns(pl.lit(start).alias(schema.TIME), pl.lit(0.0).alias(schema.SPAN))
    else:
        start, end = max(start, asked.flight.start), min(end, asked.flight.end)
        in_flight = (end > _TIME) & ((start <= _TIME) | (start < _TIME + _SPAN))
        table = table.filter(supply.start > _TIME if history else in_flight)
    if end <= start or (not supply.timed and asked.cap.seconds < end - start):
        return None
    rows = _matching(_some_users(table), asked)
    if rows[schema.USER_ID].null_count() == rows.height:
        return None
    cap = FrequencyCap(asked.cap.views, min(asked.cap.seconds, end - start))
    # Dayparts are left out of both factors: fewer hours cannot reach more users.
    in_dates = supply.traffic.matched.between(np.array([start, end]))[-1, 0]
    return float(in_dates * _part_under(rows, cap, start))


def _some_users(table: pl.LazyFrame) -> pl.DataFrame:
    """All rows or, of a large table, all those of one user in so many."""
    every = ceil(table.select(pl.len()).collect(engine="streaming").item() / _MOST_ROWS) or 1
    draw = pl.when(_USER.is_null()).then(pl.col("row").hash()).otherwise(_USER.hash())
    kept = table.with_row_index("row").filter(_IMPRESSIONS > 0, draw % every == 0)
    return kept.collect(engine="streaming")


def _matching(rows: pl.DataFrame, asked: Contract) -> pl.DataFrame:
    profiles = Profiles([asked], spot_prices=False, rounded=True)
    segments = Segments(profiles)
    found = [segments.of(profiles.encode(batch)) for batch in profiles.batches(rows)]
    is_open = np.diff(segments.eligibility().indptr) > 0
    return rows.filter(pl.Series(is_open[np.concatenate(found)])) if found else rows


def _part_under(rows: pl.DataFrame, cap: FrequencyCap, start: float) -> float:
    """Rows without a user count as refused, as they are when serving."""
    windows = (_SPAN.max() / cap.seconds).ceil().clip(1)
    allowed = (
        rows.filter(_USER.is_not_null())
        .group_by(_USER, (_TIME - start) // cap.seconds)
        .agg(views=pl.min_horizontal(_IMPRESSIONS.sum(), cap.views * windows))
    )
    return float(allowed["views"].sum()) / float(rows[schema.IMPRESSIONS].sum())
