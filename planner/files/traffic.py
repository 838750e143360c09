"""Reads traffic: a forecast, a history or a period to replay."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from planner.files import schema
from planner.files.options import DEFAULTS, ReadOptions


@dataclass(frozen=True, slots=True)
class TrafficFile:
    table: pl.LazyFrame
    warnings: tuple[str, ...] = ()


def read_traffic(
    path: str | Path, options: ReadOptions = DEFAULTS, *, name: str | None = None
) -> TrafficFile:
    path = Path(path)
    rows = (
        pl.scan_parquet(path)
        if path.suffix == ".parquet"
        else pl.scan_csv(path, infer_schema=False)
    )
    columns = {schema.IMPRESSIONS: pl.lit(1.0)}
    for column in rows.collect_schema():
        cell = pl.col(column)
        if column == schema.TIME:
            text = cell.cast(pl.String)
            first = rows.select(text).head(1).collect().item()
            bare = len(first) == 10
            moment = text.str.to_datetime(time_zone=options.timezone)
            columns[column] = moment.dt.epoch("us") / 1e6
            following = moment.dt.offset_by("1d").dt.epoch("us") / 1e6
            columns[schema.SPAN] = following - columns[column] if bare else pl.lit(0.0)
        elif column == schema.ELIGIBLE:
            columns[column] = cell.fill_null("")
        elif column in schema.TYPES:
            columns[column] = cell.cast(schema.TYPES[column])
        else:
            columns[schema.ATTRIBUTE + column.lower()] = cell.cast(pl.String)
    return TrafficFile(rows.with_columns(**columns).select(list(columns)))
