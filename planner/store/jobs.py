"""Replan jobs: at most one is queued, and the holder of the lock runs it."""

import secrets
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from planner.book.times import DAY
from planner.plan.options import SolveOptions
from planner.store import keys, lock
from planner.store.connection import Store, pack, unpack

_JOB_SECONDS = int(7 * DAY)
_PLANNER_SECONDS = 15


@dataclass(frozen=True, slots=True)
class Job:
    id: str
    state: Literal["queued", "running", "done", "failed"]
    asked_at: float
    step: str | None = None
    """What a running job is doing."""
    finished_at: float | None = None
    plan_version: int | None = None
    error: str | None = None
    token: str | None = None
    """Of the lock under which it runs."""


@dataclass(frozen=True, slots=True)
class Attempt:
    """The last replan that ran to an end, good or bad."""

    job: str
    book_version: str
    at: float
    settled: bool
    """False after a failure or without a forecast, when it is worth trying again soon."""


@dataclass(frozen=True, slots=True)
class Planning:
    """The service's settings for replans, stored so that every planner uses the same."""

    options: SolveOptions = field(default_factory=SolveOptions)
    timezone: str = "UTC"
    every_seconds: float = 7200.0
    scheduled: bool = True
    """False where a CronJob starts the regular replans."""


def new_job(now: float) -> Job:
    return Job(secrets.token_hex(8), "queued", now)


async def queue(store: Store, now: float) -> str:
    """Ask for a replan that starts after now. Returns its job's id."""
    job = new_job(now)
    names = [keys.META, keys.job(job.id)]
    return str(
        (await store.run("queue_job", names, job.id, pack(asdict(job)), _JOB_SECONDS)).decode()
    )


async def start(store: Store, token: str, now: float) -> Job:
    """Take the queued job, or make one, and mark it as running under this lock."""
    queued = await store.call("HGET", keys.META, "queued_job")
    job = (await _read(store, queued.decode()) if queued else None) or new_job(now)
    job = replace(job, state="running", step="reading", token=token)
    await save(store, job)
    if queued:
        await store.call("HDEL", keys.META, "queued_job")
    return job


async def save(store: Store, job: Job) -> None:
    await store.call("SET", keys.job(job.id), pack(asdict(job)), "EX", _JOB_SECONDS)


async def finish(store: Store, job: Job, attempt: Attempt) -> None:
    await store.call("HSET", keys.META, "attempt", pack(asdict(attempt)))
    await save(store, job)


async def _read(store: Store, id_: str) -> Job | None:
    stored = await store.call("GET", keys.job(id_))
    return Job(**unpack(stored, f"Job {id_} in Redis")) if stored else None


async def read(store: Store, id_: str) -> Job | None:
    job = await _read(store, id_)
    if job and job.state == "running" and job.token != await lock.holder(store):
        # It may have finished between the two reads.
        job = await _read(store, id_)
        if job and job.state == "running":
            error = "The planner stopped before it finished. The last plan stays in place."
            return replace(job, state="failed", step=None, error=error)
    return job


async def agenda(store: Store) -> tuple[bool, Attempt | None, Planning]:
    """Whether a job is queued, the last attempt, and the settings."""
    queued, attempt, stored = await store.call(
        "HMGET", keys.META, "queued_job", "attempt", "planning"
    )
    planning = unpack(stored, "The settings in Redis") if stored else {}
    planning["options"] = SolveOptions(**planning.get("options", {}))
    last = Attempt(**unpack(attempt, "The last replan in Redis")) if attempt else None
    return queued is not None, last, Planning(**planning)


async def save_planning(store: Store, planning: Planning) -> None:
    await store.call("HSET", keys.META, "planning", pack(asdict(planning)))


async def announce_planner(store: Store) -> None:
    await store.call("SET", keys.PLANNER, keys.FORMAT, "EX", _PLANNER_SECONDS)


async def planner_is_running(store: Store) -> bool:
    return bool(await store.call("EXISTS", keys.PLANNER))
