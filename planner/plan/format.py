"""The plan's stored form: JSON that mirrors the plan's dataclasses, under a format number.

JSON has no infinity, so an unbounded ζ is the string "inf" or "-inf".
"""

import dataclasses
import math
import os
import uuid
from collections.abc import Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import orjson

from planner.errors import Fault, InputError

FORMAT = 1

_UNBOUNDED = frozenset({"zeta", "zeta_top_up"})
_NOT_NEGATIVE = frozenset({"goal", "planned", "supply", "penalty", "theta", "spot_weight"})
_FOR_SERVING = frozenset({"entries", "schedules", "spot_weight"})
_Record = TypeVar("_Record")


def encode(plan: object) -> bytes:
    return orjson.dumps({"format": FORMAT, **plain(plan)}, option=orjson.OPT_APPEND_NEWLINE)


def headline(plan: object) -> dict[str, Any]:
    """How the solve ended and what the plan achieves, without any contract's numbers."""
    kind: type = type(plan)
    return {name: plain(getattr(plan, name)) for name in _fields(kind) if name not in _FOR_SERVING}


def decode(kind: type[_Record], text: str | bytes, source: str) -> _Record:
    try:
        stored = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(Fault(f"is not JSON: {error}.", source=source)) from None
    number = stored.get("format") if isinstance(stored, dict) else None
    if type(number) is not int or number < 1:
        raise InputError(Fault("is missing, so this is not a plan.", "format", source=source))
    if number > FORMAT:
        message = f"{number} is newer than this release reads ({FORMAT}). Upgrade Shale."
        raise InputError(Fault(message, "format", source=source))
    faults: list[Fault] = []
    plan = _checked(kind, stored, "", faults)
    if not faults and len({entry.id for entry in plan.entries}) < len(plan.entries):
        faults.append(Fault("holds a contract twice.", "entries"))
    if faults:
        raise InputError(fault.at(source) for fault in faults)
    return plan  # type: ignore[no-any-return]


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}.", source=str(path))) from None


def write(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that no reader sees half of it."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            draft.write_bytes(content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}.", source=str(path))) from None


@cache
def _fields(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def plain(value: Any) -> Any:
    """A plan, or a part of one, as JSON values."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, str | int):
        return value
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    kind: type = type(value)
    return {name: plain(getattr(value, name)) for name in _fields(kind)}


def _checked(kind: Any, value: Any, path: str, faults: list[Fault]) -> Any:
    """`value` as a `kind`; what is wrong with it goes to `faults`."""
    try:
        if kind is float:
            return _number(value, path.rpartition(".")[2])
        if kind in (str, int, bool):
            return _of_type(value, kind)
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is tuple:
            items = enumerate(_of_type(value, list))
            return tuple(_checked(arguments[0], v, f"{path}[{at}]", faults) for at, v in items)
        if origin is Mapping:
            pairs = _of_type(value, dict).items()
            return {key: _checked(arguments[1], v, f"{path}[{key}]", faults) for key, v in pairs}
        if origin is Literal or issubclass(kind, Enum):
            choices = list(arguments or kind)
            if value not in choices:
                raise ValueError(f"must be one of {', '.join(choices)}.")
            return choices[choices.index(value)]
        record, prefix = _of_type(value, dict), f"{path}." if path else ""
        parts = _fields(kind).items()
        return kind(*(_checked(hint, record.get(n), prefix + n, faults) for n, hint in parts))
    except ValueError as error:
        faults.append(Fault("is missing." if value is None else str(error), path))
        return None


def _of_type(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"must be of type {kind.__name__}, not {type(value).__name__}.")
    return value


def _number(value: Any, name: str) -> float:
    if name in _UNBOUNDED and value in ("inf", "-inf"):
        return float(value)
    if type(value) not in (int, float):
        raise ValueError(f"{value!r} is not a finite number.")
    if name == "priority" and value <= 0:
        raise ValueError("must be above 0.")
    if name in _NOT_NEGATIVE and value < 0:
        raise ValueError("must be 0 or more.")
    return float(value)
