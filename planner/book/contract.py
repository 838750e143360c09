"""A contract, and the defaults that depend on the book around it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median

from planner.book.caps import FrequencyCap
from planner.book.clicks import ClickRates
from planner.book.flight import Flight
from planner.book.targeting import EVERYTHING, Expression

PENALTY_WITHOUT_PRICE = 0.01
PRIORITY_PER_PENALTY = 0.1
MIN_PRIORITY = 1e-12


class Pacing(StrEnum):
    EVEN = "even"
    FRONTLOADED = "frontloaded"
    ASAP = "asap"


@dataclass(frozen=True, slots=True)
class Contract:
    """Built and checked by `planner.book.fields.parse_contract`."""

    id: str
    goal: float
    penalty: float = PENALTY_WITHOUT_PRICE
    priority: float | None = None
    """None stands for the book's `default_priority`."""
    flight: Flight = field(default_factory=Flight)
    pacing: Pacing = Pacing.EVEN
    targeting: Expression = EVERYTHING
    cap: FrequencyCap | None = None
    category: str | None = None
    click_value: float = 0.0
    click_rates: ClickRates = field(default_factory=ClickRates)
    paused: bool = False
    booked: float | None = None
    """When the service first stored it, which is when a flight without a start begins."""
    fields: Mapping[str, str | float | bool] = field(default_factory=dict, compare=False)
    """The columns as given, in canonical form. Parsing them again gives this contract."""

    @property
    def rivalry(self) -> str:
        """A page holds at most one contract with this label."""
        return f"category:{self.category}" if self.category else f"id:{self.id}"


def default_penalty(cpm: float | None) -> float:
    """The paper's: two dollars a thousand, plus four times the price."""
    return PENALTY_WITHOUT_PRICE if cpm is None else 0.002 + 4 * cpm / 1000


def default_priority(book: Iterable[Contract]) -> float:
    """V on the scale of the penalties. Where their median is 0, the positive ones set it."""
    penalties = [contract.penalty for contract in book]
    typical = median(penalties or [0.0])
    if typical == 0:
        typical = median([penalty for penalty in penalties if penalty] or [PENALTY_WITHOUT_PRICE])
    return max(PRIORITY_PER_PENALTY * typical, MIN_PRIORITY)
