"""Reads a book of contracts."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from planner.book.contract import Contract
from planner.book.fields import parse_contract
from planner.errors import InputError
from planner.files.options import DEFAULTS, ReadOptions


@dataclass(frozen=True, slots=True)
class ContractsFile:
    contracts: tuple[Contract, ...]
    delivered: dict[str, float]
    warnings: tuple[str, ...] = ()


def read_contracts(
    path: str | Path, options: ReadOptions = DEFAULTS, *, name: str | None = None
) -> ContractsFile:
    path = Path(path)
    rows = (
        pl.read_parquet(path)
        if path.suffix == ".parquet"
        else pl.read_csv(path, infer_schema=False)
    )
    contracts, delivered, faults = [], {}, []
    for row, cells in enumerate(rows.to_dicts(), 2):
        so_far = cells.pop("delivered", None)
        try:
            contracts.append(parse_contract(cells, timezone=options.timezone))
        except InputError as error:
            faults += [fault.at(name or str(path), row) for fault in error.faults]
        else:
            if so_far is not None:
                delivered[contracts[-1].id] = float(so_far)
    if faults:
        raise InputError(faults)
    return ContractsFile(tuple(contracts), delivered)
