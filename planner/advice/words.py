"""Contracts and figures, as they stand in a sentence."""

from collections.abc import Sequence

_MOST_NAMED = 3


def listed(ids: Sequence[str], *, others: int = 0) -> str:
    """`"a", "b", "c" and 4 more`, where `others` are contracts beyond those in `ids`."""
    names = [f'"{id_}"' for id_ in ids[:_MOST_NAMED]]
    if more := len(ids) - len(names) + others:
        names.append(f"{more:,} more")
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def impressions(count: float) -> str:
    return "1 impression" if round(count) == 1 else f"{count:,.0f} impressions"


def percent(part: float) -> str:
    return "under 0.1%" if part < 0.001 else f"{part:.1%}"
