"""A whole column of times, as epoch seconds and the span of each. The twin of `Dates.read`."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from planner.book.times import midnight, parse_time
from planner.files.cells.columns import Column, as_text, looked_up, readable
from planner.files.cells.dates import EPOCH_UNITS, PARTS, Dates
from planner.files.options import DateOrder

_FORMATS = (
    "%Y-%m-%d",
    *(f"%Y-%m-%d{gap}%H:%M:%S%.f{zone}" for gap in "T -" for zone in ("", "%#z")),
)
_FRACTION = r"(:[0-9]{2}:[0-9]{2})[.,]([0-9]+)"
_FIRST, _LAST = (midnight(date(year, 1, 1), ZoneInfo("UTC")) for year in (1971, 3000))
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, slots=True)
class _Times:
    instant: pl.Expr
    span: pl.Expr


def time_column(
    rows: pl.LazyFrame, name: str, flag: DateOrder | None, where: ZoneInfo
) -> tuple[Column, pl.Expr]:
    """The instants in this column of `rows`, and the seconds over which each row is spread."""
    cell, kind = pl.col(name), rows.collect_schema()[name]
    dates = Dates((), flag, where)
    if isinstance(kind, pl.Date | pl.Datetime):
        times = _of_typed(cell, kind, where)
    else:
        text = as_text(cell, kind).str.strip_chars()
        first = rows.select(text).head(1).collect().to_series().first()
        times = _quickly(cell if kind.is_numeric() else text, str(first), where)
        quick = _is_sound(times.instant)
        day, clock, fraction = _parts(text)
        odd = rows.filter(~quick, _of_epoch(text).is_null())
        surveys = [odd.select(day).unique(), odd.select(clock).unique()]
        surveys.append(rows.select(quick.all()))
        days, clocks, all_quick = pl.collect_all(surveys, engine="streaming")
        if not all_quick.item():
            dates = Dates(days.to_series().drop_nulls(), flag, where)
            day_of = readable(days.to_series(), dates.day)
            clock_of = readable(clocks.to_series(), dates.clock)
            slow = _by_parts(day, clock, fraction, day_of, clock_of, where)
            times = _Times(
                pl.when(quick)
                .then(times.instant)
                .otherwise(_of_epoch(text).fill_null(slow.instant)),
                pl.when(quick).then(times.span).otherwise(slow.span),
            )

    def read(cell: str) -> float:
        if not cell.strip():
            raise ValueError("is blank. Where there is a time column, every row needs a time.")
        return parse_time(dates.read(cell).isoformat(), where)

    return Column(times.instant, ~_is_sound(times.instant), read), times.span


def _is_sound(instant: pl.Expr) -> pl.Expr:
    return instant.is_between(_FIRST, _LAST, closed="left").fill_null(False)


def _quickly(cell: pl.Expr, first: str, where: ZoneInfo) -> _Times:
    """Reads the cells that are written like the first, if that is a common way."""
    if first[4:5] == "-":
        for pattern in _FORMATS:
            parsed = pl.Series([first]).str.to_datetime(pattern, time_unit="us", strict=False)
            if parsed.null_count():
                continue
            if pattern == _FORMATS[0]:
                return _of_typed(cell.str.to_date(pattern, strict=False), pl.Date(), where)
            moment = cell.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
            return _of_typed(moment, parsed.dtype, where)
    return _Times(_of_epoch(cell), pl.lit(0.0))


def _of_epoch(cell: pl.Expr) -> pl.Expr:
    amount = cell.cast(pl.Float64, strict=False)
    return pl.coalesce(pl.when(amount >= least).then(amount / unit) for least, unit in EPOCH_UNITS)


def _of_typed(cell: pl.Expr, kind: pl.DataType, where: ZoneInfo) -> _Times:
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return _Times(cell.dt.epoch("us") / 1e6, pl.lit(0.0))
    wall = cell.cast(pl.Datetime("us"), strict=False)
    span = _day_length(wall, where) if isinstance(kind, pl.Date) else pl.lit(0.0)
    return _Times(_instant(wall, where), span)


def _instant(wall: pl.Expr, where: ZoneInfo) -> pl.Expr:
    """As Python has it: a repeated or skipped hour is read by the clock before the change."""
    if where.key == "UTC":
        return wall.dt.epoch("us") / 1e6

    def from_earlier(hours: int) -> pl.Expr:
        earlier = (wall - timedelta(hours=hours)).dt.replace_time_zone(
            where.key, ambiguous="earliest", non_existent="null"
        )
        return earlier.dt.epoch("us") / 1e6 + 3600 * hours

    return from_earlier(0).fill_null(from_earlier(2))


def _day_length(wall: pl.Expr, where: ZoneInfo) -> pl.Expr:
    return _instant(wall + timedelta(days=1), where) - _instant(wall, where)


def _parts(text: pl.Expr) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Day, clock and fraction of a second. Without the last, few distinct clocks are left."""
    parts = text.str.extract_groups(PARTS)
    clock = parts.struct.field("2")
    fraction = ("0." + clock.str.extract(_FRACTION, 2)).cast(pl.Float64).fill_null(0.0)
    return parts.struct.field("1"), clock.str.replace(_FRACTION, "${1}"), fraction


def _by_parts(
    day: pl.Expr,
    clock: pl.Expr,
    fraction: pl.Expr,
    day_of: dict[str, date],
    clock_of: dict[str, tuple[float, float | None]],
    where: ZoneInfo,
) -> _Times:
    starts = {
        text: (
            (found if isinstance(found, datetime) else datetime.combine(found, time())) - _EPOCH
        ).total_seconds()
        for text, found in day_of.items()
    }
    whole_days = {text: not isinstance(found, datetime) for text, found in day_of.items()}
    since_midnight = looked_up(clock, {text: at for text, (at, _) in clock_of.items()}, pl.Float64)
    offset = looked_up(clock, {text: east for text, (_, east) in clock_of.items()}, pl.Float64)
    seconds = looked_up(day, starts, pl.Float64)
    seconds += pl.when(clock.is_null()).then(0.0).otherwise(since_midnight)
    wall = (seconds.cast(pl.Int64) * 1_000_000).cast(pl.Datetime("us"))
    is_day = clock.is_null() & looked_up(day, whole_days, pl.Boolean)
    return _Times(
        (seconds - offset).fill_null(_instant(wall, where)) + fraction,
        pl.when(is_day).then(_day_length(wall, where)).otherwise(0.0),
    )
