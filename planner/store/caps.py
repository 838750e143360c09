"""Each user's recent views, for frequency caps that are exact across workers."""

import hashlib
from collections.abc import Iterable

import orjson

from planner.book.contract import Contract
from planner.book.times import WEEK
from planner.store import keys
from planner.store.connection import Store


def user_key(user_id: str, secret: str) -> str:
    """The id itself is never stored, only this keyed hash of it."""
    return keys.user(
        hashlib.blake2b(user_id.encode(), key=secret.encode(), digest_size=16).hexdigest()
    )


async def claim_views(
    store: Store, user: str, drawn: Iterable[Contract | None], slots: int, now: float
) -> set[str]:
    """The capped contracts that get a slot on this page, each recorded as seen. One round trip."""
    draws = orjson.dumps([_draw(contract, now) for contract in drawn])
    return {id_.decode() for id_ in await store.run("claim_views", [user], now, slots, draws)}


def _draw(contract: Contract | None, now: float) -> tuple[object, ...]:
    if contract is None:
        return ()
    if (cap := contract.cap) is None:
        return contract.rivalry, contract.id
    # Views outlive the flight by a week, in case it is extended.
    keep = min(cap.seconds, contract.flight.end - now + WEEK)
    return contract.rivalry, contract.id, cap.views, cap.seconds, keep


async def capped_for(
    store: Store, user: str, contracts: Iterable[Contract], now: float
) -> set[str]:
    """Those of the contracts whose cap this user has reached."""
    caps = [(one.id, one.cap.views, one.cap.seconds) for one in contracts if one.cap]
    return {id_.decode() for id_ in await store.run("read_views", [user], now, orjson.dumps(caps))}
