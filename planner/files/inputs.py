"""Reads the files of one command together."""

from collections.abc import Sequence
from pathlib import Path

from planner.files.contracts import ContractsFile, read_contracts
from planner.files.options import DEFAULTS, ReadOptions
from planner.files.traffic import TrafficFile, read_traffic


def read_inputs(
    contracts: str | Path, traffic: Sequence[str | Path], options: ReadOptions = DEFAULTS
) -> tuple[ContractsFile, list[TrafficFile]]:
    return read_contracts(contracts, options), [read_traffic(path, options) for path in traffic]
