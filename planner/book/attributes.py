"""What an impression's attributes look like to targeting: lower-case names and text values."""

import re
from collections.abc import Mapping

Attributes = Mapping[str, tuple[str, ...]]
"""Name to values. An attribute without values is absent."""

SEPARATOR = "|"
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")


def fold(text: str) -> str:
    """A name or value without its letter case and padding."""
    return text.strip().lower()


def number(value: str) -> float | None:
    """A folded value as a number, for `<` and `>`; None if it is not one."""
    return float(value) if _NUMBER.fullmatch(value) else None


def values_of(raw: object) -> tuple[str, ...]:
    """The values in a table cell or JSON field: `Sport|news`, `["sport", "news"]`, `18`, `true`."""
    if isinstance(raw, str):
        if SEPARATOR in raw:
            return tuple(filter(None, map(fold, raw.split(SEPARATOR))))
        value = fold(raw)
        return (value,) if value else ()
    if raw is None:
        return ()
    if isinstance(raw, list | tuple):
        return tuple(value for item in raw for value in values_of(item))
    if isinstance(raw, float) and raw.is_integer():
        return (str(int(raw)),)
    return (str(raw).lower(),)


def normalise(raw: Mapping[str, object]) -> dict[str, tuple[str, ...]]:
    """Attributes as a caller sent them, in the form that targeting reads."""
    return {fold(name): values for name, cell in raw.items() if (values := values_of(cell))}
