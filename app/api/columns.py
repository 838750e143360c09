"""A contract as a JSON body: the table's columns, and perhaps what an earlier reply added."""

from collections.abc import Mapping
from typing import Any

from planner.book.contract import Contract
from planner.book.fields import parse_amount, parse_contract
from planner.errors import Fault, InputError

_ADDED_BY_REPLIES = {"delivered", "status", "projected", "shortfall", "defaulted", "warnings"}


def defaults_of(contract: Contract, priority: float) -> dict[str, Any]:
    """The columns that a reply fills in, with the values that hold where none was given."""
    shown = {"penalty": contract.penalty, "priority": priority, "pacing": "even", "paused": False}
    return {name: value for name, value in shown.items() if name not in contract.fields}


def _without_defaults(body: Mapping[str, Any]) -> dict[str, Any]:
    """A reply that is sent back must not turn its defaults into given values."""
    shown = body.get("defaulted")
    shown = shown if isinstance(shown, dict) else {}
    return {name: cell for name, cell in body.items() if name not in shown or shown[name] != cell}


def contract_in(body: Mapping[str, Any], timezone: str) -> Contract:
    columns = _without_defaults(body).items()
    given = {name: cell for name, cell in columns if name not in _ADDED_BY_REPLIES}
    return parse_contract(given, timezone=timezone)


def delivered_in(body: Mapping[str, Any]) -> float:
    """Delivery to carry over."""
    try:
        return parse_amount(body.get("delivered") or 0)
    except ValueError as error:
        raise InputError(Fault(str(error), "delivered")) from None
