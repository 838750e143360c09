"""A contract's click rates by segment: `device = mobile: 0.4%; geo = us: 0.002; 0.001`."""

import re
from dataclasses import dataclass

from planner.book.attributes import Attributes, fold, number
from planner.book.targeting import Expression, matches
from planner.book.targeting_parser import MAX_LENGTH, parse_targeting

MAX_SEGMENTS = 32
_SEGMENT = re.compile(r"""(?:[^;"']|"[^"]*+"|'[^']*+'|["'])++""")


@dataclass(frozen=True, slots=True)
class ClickRates:
    segments: tuple[tuple[Expression, float], ...] = ()
    """The first segment that matches gives the rate; with none, it is 0."""

    def rate(self, attributes: Attributes) -> float:
        return next((rate for where, rate in self.segments if matches(where, attributes)), 0.0)


def parse_click_rates(text: str) -> ClickRates:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{len(text):,} characters is over the limit of {MAX_LENGTH:,}.")
    parts = [part.rpartition(":") for part in _SEGMENT.findall(text) if part.strip()]
    if len(parts) > MAX_SEGMENTS:
        raise ValueError(f"{len(parts)} segments is over the limit of {MAX_SEGMENTS}.")
    return ClickRates(tuple((parse_targeting(where), _rate(rate)) for where, _, rate in parts))


def _rate(text: str) -> float:
    text = fold(text)
    rate = number(text.removesuffix("%").strip())
    if rate is not None and text.endswith("%"):
        rate /= 100
    if rate is None or not 0 <= rate <= 1:
        raise ValueError(
            f'"{text}" is not a click rate from 0 to 1. Write 0.002, or by segment '
            "device = mobile: 0.004; 0.001."
        )
    return rate
