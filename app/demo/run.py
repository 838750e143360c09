"""Runs the service on a generated publisher, in a folder that goes when it stops."""

import asyncio
import random
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from app.demo.audience import write_history
from app.demo.book import generate_book
from app.demo.past import store_past
from app.demo.visitors import visiting
from app.launch import Launch, check_launch, exit_on_signals, launch
from planner.files.options import ReadOptions
from planner.jobs.location import store_url
from planner.jobs.sources import Files
from planner.plan.options import SolveOptions
from planner.store.jobs import Planning

_PLANNING = Planning(SolveOptions(spot_weight=1.0), every_seconds=600.0)
_LOOPBACK_OF = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def run_demo(host: str, port: int, *, traffic: bool) -> None:
    """Until SIGTERM or Ctrl-C."""
    exit_on_signals()
    with tempfile.TemporaryDirectory(prefix="shale-demo-") as name:
        folder = Path(name)
        files = Files(None, folder / "history.csv", True, ReadOptions())
        how = Launch(files=files, planning=_PLANNING, host=host, port=port)
        settings = check_launch(how)
        token = settings.serve_token.get_secret_value() if settings.serve_token else None
        local = replace(how, host=_LOOPBACK_OF.get(host, host))
        welcome = _welcome(local.address, needs_token=bool(token), traffic=traffic)

        print("Generating three weeks of traffic and a book of contracts.", flush=True)
        now, chance = time.time(), random.Random(0)
        write_history(folder / "history.csv", now, chance)
        with (
            store_url(None, folder / "store", join=False) as url,
            visiting(
                local.host,
                port,
                token,
                traffic=traffic,
                on_ready=lambda: print(welcome, flush=True),
            ),
        ):
            asyncio.run(store_past(url, generate_book(now, chance)))
            launch(replace(how, redis=url))


def _welcome(address: str, *, needs_token: bool, traffic: bool) -> str:
    header = ' -H "Authorization: Bearer $SHALE_SERVE_TOKEN"' if needs_token else ""
    body = '{"eligible_contracts": ["c1", "c6"]}'
    return (
        "\nShale is running on generated data.\n\n"
        f"  Console:  {address}/\n"
        f"  An ad:    curl {address}/serve{header} -d '{body}'\n\n"
        f"{'Generated traffic is' if traffic else 'No traffic is'} being sent to it. "
        "Ctrl-C stops the demo, and nothing is kept.\n"
    )
