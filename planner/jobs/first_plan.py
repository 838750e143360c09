"""Loads a service's files and plans once, in a child process, so that the service stays light."""

import asyncio
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context

from planner.errors import ShaleError
from planner.jobs.children import end_with_parent
from planner.jobs.logs import start_logging
from planner.jobs.sources import Files
from planner.store import jobs
from planner.store.connection import Store


def load_and_plan(url: str, files: Files, planning: jobs.Planning) -> None:
    """Store the files and the settings, and make a first plan."""
    with ProcessPoolExecutor(1, get_context("spawn"), initializer=end_with_parent) as child:
        try:
            child.submit(_in_child, url, files, planning).result()
        except BrokenProcessPool:
            raise ShaleError("The process reading the files was killed. Is memory short?") from None


def _in_child(url: str, files: Files, planning: jobs.Planning) -> None:
    from planner.jobs.load import load
    from planner.jobs.replan import replan

    async def run() -> None:
        async with Store(url, timeout_seconds=60) as store:
            await load(store, files, time.time())
            await jobs.save_planning(store, planning)
            await replan(store)

    start_logging()
    asyncio.run(run())
