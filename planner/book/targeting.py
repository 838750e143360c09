"""Targeting expressions and their meaning.

A test on a missing attribute is false. `!=` and `not in` are the negations of `=` and `in`, so
they hold when the attribute is missing. A test holds if any of the attribute's values passes it.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from planner.book.attributes import Attributes, number

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(frozen=True, slots=True)
class OneOf:
    attribute: str
    values: frozenset[str]

    def passes(self, value: str) -> bool:
        return value in self.values


@dataclass(frozen=True, slots=True)
class Compare:
    attribute: str
    sign: str
    bound: float

    def passes(self, value: str) -> bool:
        amount = number(value)
        return amount is not None and COMPARISONS[self.sign](amount, self.bound)


@dataclass(frozen=True, slots=True)
class Not:
    part: "Expression"


@dataclass(frozen=True, slots=True)
class And:
    parts: tuple["Expression", ...]


@dataclass(frozen=True, slots=True)
class Or:
    parts: tuple["Expression", ...]


Test = OneOf | Compare
Expression = Test | Not | And | Or
EVERYTHING = And(())


def matches(expression: Expression, attributes: Attributes) -> bool:
    """Whether an impression satisfies the targeting. The index and bulk matching are its twins."""
    match expression:
        case And(parts):
            return all(matches(part, attributes) for part in parts)
        case Or(parts):
            return any(matches(part, attributes) for part in parts)
        case Not(part):
            return not matches(part, attributes)
        case _:
            return any(map(expression.passes, attributes.get(expression.attribute, ())))


def tests_in(expression: Expression) -> Iterator[Test]:
    """Every test in the expression, from left to right."""
    match expression:
        case And(parts) | Or(parts):
            for part in parts:
                yield from tests_in(part)
        case Not(part):
            yield from tests_in(part)
        case _:
            yield expression
