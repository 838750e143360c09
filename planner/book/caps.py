"""Frequency caps: how often one user may see a contract."""

import re
from dataclasses import dataclass

from planner.book.times import DAY, HOUR

MAX_VIEWS = 1_000
# A user's views are forgotten after this long, even within a longer flight.
LONGEST_MEMORY = 400 * DAY

_SECONDS = {"hour": HOUR, "day": DAY, "flight": LONGEST_MEMORY}
_CAP = re.compile(r"([0-9]{1,9}) ?(?:/|per) ?(hour|day|flight)")


@dataclass(frozen=True, slots=True)
class FrequencyCap:
    views: int
    seconds: float
    """A sliding window: no stretch of this length holds more than `views`."""


def parse_cap(text: str) -> FrequencyCap:
    found = _CAP.fullmatch(" ".join(text.lower().split()))
    if not found or not 1 <= int(found[1]) <= MAX_VIEWS:
        raise ValueError(
            f'"{text}" is not a frequency cap. Write 3/hour, 3/day or 3/flight, '
            f"with 1 to {MAX_VIEWS:,} views."
        )
    return FrequencyCap(int(found[1]), _SECONDS[found[2]])
