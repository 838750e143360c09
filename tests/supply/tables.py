"""Small books and traffic tables, written the way a test wants to read them."""

from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

from planner.book.fields import parse_contract
from planner.book.times import HOUR, parse_time, zone
from planner.files import schema


def at(text, where="UTC"):
    return parse_time(text, zone(where))


MONDAY = at("2026-06-01")


def contract(id_, targeting=None, **columns):
    return parse_contract({"id": id_, "goal": 100, "targeting": targeting, **columns})


def table(**columns):
    """Any column that the schema does not name is an attribute."""
    rows = max(len(cells) for cells in columns.values() if np.ndim(cells))
    columns = {schema.IMPRESSIONS: 1.0} | ({"span": 0.0} if "time" in columns else {}) | columns
    return pl.DataFrame(
        pl.Series(
            name if name in schema.TYPES else schema.ATTRIBUTE + name,
            list(cells) if np.ndim(cells) else [cells] * rows,
            schema.TYPES.get(name, pl.String),
        )
        for name, cells in columns.items()
    )


def hourly(volumes, start=MONDAY, **columns):
    """One row for each hour with any volume, as the service stores them."""
    volumes = np.asarray(volumes, float)
    hours = np.flatnonzero(volumes)
    return table(time=start + HOUR * hours, span=HOUR, impressions=volumes[hours], **columns)


def instants(volumes, start=MONDAY, seed=0, **columns):
    """Single impressions: a Poisson count in each hour."""
    rng = np.random.default_rng(seed)
    hours = np.repeat(np.arange(len(volumes)), rng.poisson(volumes))
    return table(time=start + HOUR * (hours + rng.random(len(hours))), **columns)


def by_contracts(nodes):
    """The volume open to each set of contracts, named by their ids joined with "|"."""
    volumes = Counter()
    for volume, (first, last) in zip(nodes.volume, pairwise(nodes.indptr), strict=True):
        volumes["|".join(sorted(nodes.contracts[j].id for j in nodes.indices[first:last]))] += (
            volume
        )
    return dict(volumes)


def eligible_supply(nodes):
    return nodes.graph(np.ones(len(nodes.contracts))).eligible_supply
