"""Rows of text in columns."""


def aligned(rows: list[tuple[str, ...]]) -> list[str]:
    """The first and last columns are words, and those between are figures."""
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, figures, widths), note])
        for name, *figures, note in rows
    ]
