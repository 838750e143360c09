"""Puts the demo's book in the store as if the service had been delivering it all along."""

from collections import Counter
from collections.abc import Sequence

from app.demo.audience import KNOWN_USERS
from app.demo.book import Booked
from planner.book.times import HOUR, local_day
from planner.store import book, keys
from planner.store.connection import Store


async def store_past(url: str, booked: Sequence[Booked]) -> None:
    counts: Counter[tuple[keys.Expiring, str]] = Counter()
    for one in booked:
        contract = one.contract
        for hour, count in one.delivered.items():
            day = local_day(hour * HOUR, contract.flight.zone)
            counts[keys.delivered_on(day), contract.id] += count
            counts[keys.delivered_in(hour), contract.id] += count
            if contract.cap:
                counts[keys.lost_in(hour), contract.id] += round(count * (1 / KNOWN_USERS - 1))
    async with Store(url, timeout_seconds=30) as store:
        await book.merge(
            store,
            [one.contract for one in booked],
            now=min(one.contract.flight.start for one in booked),
            carried={one.contract.id: sum(one.delivered.values()) for one in booked},
        )
        await store.many(("HSET", name, id_, n) for ((name, _), id_), n in (+counts).items())
        await store.many(("EXPIRE", *key) for key in {key for key, _ in counts})
