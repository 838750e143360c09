"""Users' ids and cells, as they stand in a message."""

from collections.abc import Iterable

_LONGEST_QUOTE = 60


def quoted(cell: object) -> str:
    """Short, and without control characters."""
    text = str(cell).strip()
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return f'"{shown}..."' if len(text) > _LONGEST_QUOTE else f'"{shown}"'


def listed(cells: Iterable[object], *, most: int = 8, others: int = 0) -> str:
    """`"a", "b" and 4 more`: the first few of what may be very many, and of `others` beyond."""
    every = list(cells)
    names = [quoted(cell) for cell in every[:most]]
    if more := len(every) - len(names) + others:
        names.append(f"{more:,} more")
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
