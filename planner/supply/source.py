"""A Supply from either kind of table."""

from collections.abc import Sequence

from planner.book.contract import Contract
from planner.supply.forecaster import HORIZON, Forecaster
from planner.supply.given import given_supply
from planner.supply.profiles import Table
from planner.supply.supply import Supply


def supply_from(
    table: Table,
    contracts: Sequence[Contract],
    *,
    history: bool,
    now: float,
    timezone: str = "UTC",
    spot_prices: bool = False,
    reach: float = HORIZON,
) -> Supply | None:
    """The table is the past if `history`, and else the supply itself. None: too little past."""
    if not history:
        return given_supply(table, contracts, now=now, spot_prices=spot_prices)
    forecaster = Forecaster(contracts, timezone=timezone, spot_prices=spot_prices, reach=reach)
    forecaster.observe(table)
    return forecaster.supply(now)
