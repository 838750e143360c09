"""Puts the demo's book in the store as if the service had been delivering it all along."""

from collections.abc import Sequence

from app.demo.audience import KNOWN_USERS
from app.demo.book import Booked
from planner.store import book, reports
from planner.store.connection import Store


async def store_past(url: str, booked: Sequence[Booked]) -> None:
    async with Store(url, timeout_seconds=30) as store:
        await book.merge(
            store,
            [one.contract for one in booked],
            now=min(one.contract.flight.start for one in booked),
            carried={one.contract.id: sum(one.delivered.values()) for one in booked},
        )
        for one in booked:
            lost_for_each = 1 / KNOWN_USERS - 1 if one.contract.cap else 0
            await reports.backdate(store, one.contract, one.delivered, lost_for_each)
