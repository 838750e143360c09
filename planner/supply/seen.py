"""The attributes and values that a traffic table holds."""

import polars as pl

from planner.book.attributes import values_of
from planner.files import schema

MOST_VALUES = 2_000


def vocabulary(table: pl.LazyFrame) -> dict[str, set[str] | None]:
    """Each attribute that has a value somewhere, with its values; None past `MOST_VALUES`."""
    names = [name for name in table.collect_schema() if name.startswith(schema.ATTRIBUTE)]
    found: dict[str, set[str]] = {name: set() for name in names}
    for batch in table.select(names).collect_batches() if names else ():
        for name, values in found.items():
            for cell in batch[name].unique().to_list() if len(values) <= MOST_VALUES else ():
                values.update(values_of(cell))
    return {
        name.removeprefix(schema.ATTRIBUTE): values if len(values) <= MOST_VALUES else None
        for name, values in found.items()
        if values
    }
