"""An availability question: a contract that is not booked yet. No numerical libraries."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner.book.contract import Contract
from planner.book.fields import parse_contract
from planner.errors import Fault, InputError

REPLACING = "replacing"


@dataclass(frozen=True, slots=True)
class Question:
    contract: Contract
    """Its id means nothing. A goal of 0 asks for no what-if."""
    replacing: str | None = None
    """The booked contract that this one is an edit of."""


def parse_question(given: Mapping[str, object], *, timezone: str = "UTC") -> Question:
    """Check a contract's columns, none required, and `replacing`. An InputError has all faults."""
    columns = {name: cell for name, cell in given.items() if name != REPLACING}
    columns |= {"id": "asked", "paused": False}
    if columns.get("goal") is None or not str(columns["goal"]).strip():
        columns["goal"] = 0
    replacing, faults = given.get(REPLACING), []
    if not isinstance(replacing, str | None):
        faults.append(Fault("must be text: the id of a booked contract.", REPLACING))
    try:
        contract = parse_contract(columns, timezone=timezone)
    except InputError as error:
        raise InputError([*error.faults, *faults]) from None
    if faults:
        raise InputError(faults)
    return Question(contract, str(replacing or "").strip() or None)
