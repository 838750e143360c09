"""Contracts, named in a sentence."""

from collections.abc import Sequence

_MOST_NAMED = 3


def listed(ids: Sequence[str], *, others: int = 0) -> str:
    """`"a", "b", "c" and 4 more`, where `others` are contracts beyond those in `ids`."""
    names = [f'"{id_}"' for id_ in ids[:_MOST_NAMED]]
    if more := len(ids) - len(names) + others:
        names.append(f"{more:,} more")
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
