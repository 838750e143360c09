"""A connection to the store, whose every failure is a `StoreError`."""

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

import orjson
from redis.exceptions import NoScriptError, RedisClusterException, RedisError

from planner.errors import StoreError
from planner.store import keys
from planner.store.address import connect, redacted


class FormatError(StoreError):
    """The store holds something newer than this release, or something corrupt."""


@dataclass(frozen=True, slots=True)
class Meta:
    """The few values that say what the store holds. Workers poll them."""

    epoch: str
    """Random, and new whenever the store starts from nothing."""
    secret: str
    """Signs render tokens and salts user ids."""
    book_version: str
    """Random, and new after every change to the book."""
    plan_version: int | None

    @classmethod
    def read(cls, values: Sequence[bytes | None]) -> "Meta | None":
        """From the values of `META_FIELDS`; None if the store is empty."""
        number, epoch, secret, book, plan = ((value or b"").decode() for value in values)
        if not number:
            return None
        check_format(int(number) if number.isdigit() else None, "Redis")
        return cls(epoch, secret, book, int(plan) if plan.isdigit() else None)


META_FIELDS = ("format", "epoch", "secret", "book_version", "plan_version")


def check_format(number: object, what: str) -> None:
    if type(number) is not int:
        raise FormatError(f"{what} is corrupt: it has no format number.")
    if number > keys.FORMAT:
        raise FormatError(
            f"{what} holds data of format {number}, newer than this release reads "
            f"({keys.FORMAT}). Upgrade Shale; nothing was changed."
        )


def pack(record: dict[str, Any]) -> bytes:
    """A record as stored: JSON with a format number."""
    return orjson.dumps({"format": keys.FORMAT, **record})


def unpack(stored: bytes, what: str) -> dict[str, Any]:
    try:
        record = orjson.loads(stored)
    except orjson.JSONDecodeError:
        record = None
    check_format(record.pop("format", None) if isinstance(record, dict) else None, what)
    return dict(record)


@cache
def _script(name: str) -> tuple[str, str]:
    text = (files("planner.store") / "scripts" / f"{name}.lua").read_text(encoding="utf-8")
    return text, hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


class Store:
    def __init__(self, url: str, *, timeout_seconds: float = 10.0) -> None:
        self.name = redacted(url)
        self._client, self._to_close = connect(url, timeout_seconds)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for client in self._to_close:
            await client.aclose()

    async def call(self, *command: object) -> Any:
        with self._failures():
            return await self._client.execute_command(*command)

    async def many(self, commands: Iterable[Sequence[object]]) -> list[Any]:
        """Several commands in one round trip; not a transaction."""
        with self._failures():
            pipeline = self._client.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            return list(await pipeline.execute())

    async def run(self, script: str, names: Sequence[str], *arguments: object) -> Any:
        """Run one of `scripts/`, atomically, on the keys that it names."""
        text, digest = _script(script)
        with self._failures():
            try:
                return await self._client.evalsha(digest, len(names), *names, *arguments)
            except NoScriptError:
                return await self._client.eval(text, len(names), *names, *arguments)

    async def open(self) -> Meta:
        """What the store holds, starting it if it is empty. A newer format is refused."""
        meta = Meta.read(await self.call("HMGET", keys.META, *META_FIELDS))
        if meta is None:
            fresh = (keys.FORMAT, secrets.token_hex(8), secrets.token_hex(32))
            await self.run("start", [keys.META], *fresh)
            return await self.open()
        return meta

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (RedisError, RedisClusterException, OSError) as error:
            # Sentinel's errors go on to quote whole connections, passwords and all.
            cause = str(error).partition("<")[0].strip(" :") or type(error).__name__
            raise StoreError(f"Redis at {self.name} failed: {cause}") from None
