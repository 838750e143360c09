"""The book in the store: its contracts, their counts, and all-or-nothing changes."""

import secrets
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import orjson

from planner.book.contract import Contract
from planner.book.fields import parse_contract
from planner.errors import InputError, StoreError
from planner.store import keys
from planner.store.connection import FormatError, Store, pack, unpack

MAX_CONTRACTS = 100_000
_ATTEMPTS = 20


@dataclass(frozen=True, slots=True)
class Stored:
    contract: Contract
    record: bytes

    @property
    def digest(self) -> int:
        """Changes with the contract, which tells whether a plan was made for these terms."""
        return zlib.crc32(self.record)


def parse_records(
    records: Mapping[bytes, bytes], known: Mapping[str, Stored] | None = None
) -> dict[str, Stored]:
    """The contracts in these records, by id. Those unchanged from `known` are not parsed again."""
    book = {}
    for key, record in sorted(records.items()):
        id_ = key.decode()
        before = known.get(id_) if known else None
        book[id_] = before if before and before.record == record else _parse(id_, record)
    return book


def _parse(id_: str, record: bytes) -> Stored:
    what = f'Contract "{id_}" in Redis'
    stored = unpack(record, what)
    try:
        contract = parse_contract(stored["fields"], booked=stored["booked"])
    except (InputError, KeyError) as error:
        raise FormatError(f"{what} is corrupt: {error}") from None
    return Stored(replace(contract, goal=_whole(contract.goal)), record)


def _whole(goal: float) -> int:
    """The service delivers whole impressions and never passes a goal."""
    return int(goal)


async def read_records(store: Store) -> dict[bytes, bytes]:
    return dict(await store.call("HGETALL", keys.BOOK))


async def read_delivered(store: Store) -> dict[str, int]:
    counts = await store.call("HGETALL", keys.DELIVERED)
    return {id_.decode(): int(count) for id_, count in counts.items()}


async def change(
    store: Store,
    ids: Sequence[str],
    edit: Callable[[str, Contract | None], Contract | None],
    *,
    now: float,
    carried: Mapping[str, float] | None = None,
) -> int:
    """Replace each contract by `edit(id, the contract as stored)`; None deletes it.

    Counts stay, or rise to `carried`. Returns how many of the contracts are new.
    """
    await store.open()
    for _ in range(_ATTEMPTS):
        records = await store.call("HMGET", keys.BOOK, *ids) if ids else []
        changes, created = [], 0
        for id_, saw in zip(ids, records, strict=True):
            before = _parse(id_, saw).contract if saw else None
            after = edit(id_, before)
            record = b""
            if after is not None:
                booked = before.booked if before else now
                record = pack({"fields": dict(after.fields), "booked": booked})
            count = int((carried or {}).get(id_, 0))
            created += before is None and after is not None
            if record != (saw or b"") or count:
                goal = _whole(after.goal) if after else 0
                changes.append((id_, (saw or b"").decode(), record.decode(), goal, count))
        if not changes:
            return 0
        names = [keys.META, keys.BOOK, keys.GOALS, keys.DELIVERED]
        version = secrets.token_hex(8)
        ending = await store.run(
            "change_book", names, version, MAX_CONTRACTS, orjson.dumps(changes)
        )
        if ending == b"full":
            raise InputError(f"The book would pass its limit of {MAX_CONTRACTS:,} contracts.")
        if ending == b"done":
            return created
    raise StoreError("Others keep changing the same contracts. Nothing was changed; try again.")


async def merge(
    store: Store,
    contracts: Iterable[Contract],
    *,
    now: float,
    carried: Mapping[str, float] | None = None,
) -> int:
    """Add or replace contracts and leave the rest. One that does not mention a pause keeps it."""
    given = {contract.id: contract for contract in contracts}

    def edit(id_: str, before: Contract | None) -> Contract:
        after = given[id_]
        if before and "paused" in before.fields and "paused" not in after.fields:
            return parse_contract({**after.fields, "paused": before.paused})
        return after

    return await change(store, list(given), edit, now=now, carried=carried)
