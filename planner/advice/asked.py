"""How the asked contract joins the book and the traffic."""

from dataclasses import replace
from statistics import median
from string import whitespace

import polars as pl

from planner.advice.question import REPLACING, Question
from planner.book.attributes import SEPARATOR
from planner.book.contract import Contract, default_priority
from planner.book.position import Position
from planner.book.targeting import matches, tests_in
from planner.errors import Fault, InputError
from planner.files import schema

_ID = "(asked)"


def joined(position: Position, question: Question) -> Position:
    """The book with the asked contract last, in place of the one that it replaces.

    Priorities are pinned, so that the newcomer does not move the default under the others.
    """
    ids, id_ = {contract.id for contract in position.contracts}, question.replacing or _ID
    if question.replacing is None:
        while id_ in ids:
            id_ += "'"
    elif id_ not in ids:
        raise InputError(Fault(f'"{id_}" is not in the book.', REPLACING))
    asked = replace(question.contract, id=id_)
    book = [contract for contract in position.contracts if contract.id != id_]
    usual = default_priority(position.contracts or [asked])
    return Position(
        [replace(contract, priority=contract.priority or usual) for contract in (*book, asked)],
        position.delivered,
        {**position.yields, id_: _expected_yield(position, asked)},
    )


def peers(position: Position, asked: Contract) -> list[str]:
    """The booked contracts whose learned yields say what the asked one's will be."""
    learned = [contract for contract in position.contracts if contract.id in position.yields]
    alike = [contract.id for contract in learned if contract.cap == asked.cap]
    return [asked.id] if asked.id in alike else alike


def _expected_yield(position: Position, asked: Contract) -> float:
    # With no cap like its own to go by, it loses at least what the uncapped lose to rendering.
    ids = peers(position, asked) or peers(position, replace(asked, cap=None))
    return median([position.yields[id_] for id_ in ids] or [1.0])


def opened_to(table: pl.LazyFrame, asked: Contract) -> pl.LazyFrame:
    """The traffic as it will be once its lists of candidates name the asked contract too.

    A row with a list and no attributes is open to all that it names, whatever their targeting, so
    it is left alone unless the targeting holds without attributes.
    """
    tested = {schema.ATTRIBUTE + test.attribute for test in tests_in(asked.targeting)}
    cells = [pl.col(name).cast(pl.String) for name in table.collect_schema() if name in tested]
    filled = [cell.str.strip_chars(SEPARATOR + whitespace) != "" for cell in cells]
    may_match = pl.any_horizontal(pl.lit(matches(asked.targeting, {})), *filled)
    listed = pl.col(schema.ELIGIBLE).cast(pl.String)
    named = pl.when(may_match).then(listed + (SEPARATOR + asked.id)).otherwise(listed)
    return table.with_columns(named.alias(schema.ELIGIBLE))
