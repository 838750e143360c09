"""The exception tree. Anything a user can cause or mend is a `ShaleError`."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace


class ShaleError(Exception):
    """A failure whose message is written for the user."""


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing wrong with an input: where it is, what it is and what to do."""

    message: str
    field: str | None = None
    row: int | None = None
    source: str | None = None

    def at(self, source: str | None, row: int | None = None) -> "Fault":
        """The same fault, placed in a file and row."""
        return replace(self, source=source, row=row)

    def __str__(self) -> str:
        parts = (self.source, None if self.row is None else f"row {self.row}", self.field)
        where = ", ".join(part for part in parts if part)
        return f"{where}: {self.message}" if where else self.message


class InputError(ShaleError, ValueError):
    """Bad input, with every fault found in it. Exit status 2, or HTTP 422."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class StoreError(ShaleError):
    """Redis is away, or holds something that this release must not read."""


def exit_plainly(command: Callable[[], object]) -> None:
    """Exit with 2 for bad input and 1 for any other failure that has a message for the user."""
    try:
        command()
    except ShaleError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
