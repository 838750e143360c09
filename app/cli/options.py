"""The flags that several commands share, and the loading of the files that they name.

A command lists the flags it takes, such as `timezone: options.Timezone = "UTC"`.
"""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from planner.book.position import Position
from planner.book.times import format_time, parse_duration, parse_time, zone
from planner.errors import Fault, InputError
from planner.files.options import DateOrder, DecimalMark, ReadOptions
from planner.plan.plan import Method as MethodName

if TYPE_CHECKING:
    import polars as pl

    from planner.supply.supply import Supply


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


class Inputs(NamedTuple):
    position: Position
    tables: list["pl.LazyFrame"]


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


def load(contracts: Path, traffic: Sequence[Path], read: ReadOptions) -> Inputs:
    """Read a command's files, and print the reader's warnings."""
    from planner.files.inputs import read_inputs

    book, files = read_inputs(contracts, traffic, read)
    warn([*book.warnings, *(warning for file in files for warning in file.warnings)])
    return Inputs(Position(book.contracts, book.delivered), [file.table for file in files])


def supply_of(
    position: Position,
    table: "pl.LazyFrame",
    history: Path | None,
    *,
    now: float,
    timezone: str,
    spot_weight: float = 0.0,
) -> "Supply":
    """The traffic to come: the table itself, or a forecast if it was read from `history`."""
    from planner.supply.source import supply_from

    try:
        supply = supply_from(
            table,
            position.contracts,
            history=history is not None,
            now=now,
            timezone=timezone,
            spot_prices=spot_weight > 0,
        )
    except InputError as error:
        raise InputError(
            f.at(str(history)) if history and not f.source else f for f in error.faults
        ) from None
    if supply is None:
        message = (
            f"has too little traffic before {format_time(now // 1)} to forecast from. "
            "Give a later --now, or give the file as --supply if it is the traffic to come."
        )
        raise InputError(Fault(message, source=str(history)))
    return supply


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


@contextmanager
def activity(first: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, a line that says what is being done. The function yielded changes it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(first)
        yield lambda text: progress.update(task, description=text)
