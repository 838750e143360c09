"""The flags that several commands share, and the checks of their values.

A command lists the flags it takes, such as `timezone: options.Timezone = "UTC"`.
"""

import math
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from planner.book.times import parse_duration, parse_time, zone
from planner.errors import Fault, InputError
from planner.files.options import DateOrder, DecimalMark, ReadOptions
from planner.plan.plan import Method as MethodName


def flag(name: str, meaning: str, metavar: str | None = None, **more: Any) -> Any:
    """The option `--name`, which the variable `SHALE_NAME` sets too."""
    variable = "SHALE_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=meaning, metavar=metavar, envvar=variable, **more)


def _amount(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise typer.BadParameter(f"{value} is not a finite number of 0 or more.")
    return value


_CONTRACTS = flag("contracts", "The table of contracts.", "FILE")

Contracts = Annotated[Path, _CONTRACTS]
OptionalContracts = Annotated[Path | None, _CONTRACTS]
SupplyFile = Annotated[
    Path | None, flag("supply", "The traffic to come: a file or folder.", "FILE")
]
HistoryFile = Annotated[
    Path | None, flag("history", "Past traffic to forecast from: a file or folder.", "FILE")
]
Now = Annotated[str | None, flag("now", "The time to start from; by default, the clock.", "TIME")]
Json = Annotated[bool, flag("json", "Print one JSON object and nothing else.")]

Timezone = Annotated[str, flag("timezone", "For times without a zone, and for days.", "ZONE")]
Dates = Annotated[DateOrder | None, flag("date-order", "How to read 03/04/2019.")]
Decimal = Annotated[DecimalMark | None, flag("decimal", "The decimal mark, as in 1.250.")]
Encoding = Annotated[str | None, flag("encoding", "For text that is not Unicode.", "NAME")]
Sheet = Annotated[str | None, flag("sheet", "The sheet to read in a workbook.", "NAME")]
IgnoreColumns = Annotated[
    list[str] | None, flag("ignore-column", "A column to leave unread; may be repeated.", "NAME")
]

Method = Annotated[MethodName, flag("method", "How to solve.")]
Iterations = Annotated[int | None, flag("iterations", "Stop after this many.", "N", min=0)]
Tolerance = Annotated[float, flag("tolerance", "Stop at this gap.", "GAP", callback=_amount)]
NoTopUp = Annotated[bool, flag("no-top-up", "Give no leftovers to contracts that are short.")]
TimeLimit = Annotated[
    float | None, flag("time-limit", "Stop solving after this long.", "SECONDS", callback=_amount)
]
Scheduler = Annotated[str | None, flag("scheduler", "Solve on this Dask cluster.", "ADDRESS")]
SpotWeight = Annotated[
    float,
    flag("spot-weight", "The weight of spot revenue; 1 is face value.", "W", callback=_amount),
]


def reading(
    timezone: str,
    date_order: DateOrder | None,
    decimal: DecimalMark | None,
    encoding: str | None,
    sheet: str | None,
    ignore_columns: list[str] | None,
) -> ReadOptions:
    """The reader's flags, checked."""
    read = ReadOptions(timezone, date_order, decimal, encoding, sheet, tuple(ignore_columns or ()))
    read.check()
    return read


def instant(text: str, name: str, timezone: str, *, end: bool = False) -> float:
    """The time given for the flag `name`. As an `end`, a bare date includes its day."""
    try:
        return parse_time(text, zone(timezone), end=end)
    except ValueError as error:
        raise InputError(Fault(str(error), name)) from None


def duration(text: str, name: str) -> float:
    """The seconds given for the flag `name`."""
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(Fault(str(error), name)) from None


def present(now: str | None, timezone: str) -> float:
    """`--now`, or the clock."""
    return time.time() if now is None else instant(now, "--now", timezone)


def traffic_path(supply: Path | None, history: Path | None) -> Path:
    """Whichever of `--supply` and `--history` was given."""
    if supply and history:
        raise InputError("Give --supply or --history, not both.")
    path = supply or history
    if path is None:
        raise InputError("Give --supply (the traffic to come) or --history (past traffic).")
    return path
