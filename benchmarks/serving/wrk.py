"""Bounded load on loopback, from wrk."""

import json
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

_REPORT = """
function done(summary, latency)
  local errors = summary.errors
  print(string.format("[%f, %f, %f, %d, %d]", summary.requests / summary.duration * 1e6,
    latency:percentile(99) / 1000, latency.max / 1000, summary.requests,
    errors.status + errors.read + errors.write + errors.timeout + errors.connect))
end
"""
_IN_TURN = """
local requests, at = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
"""
_EVER_NEW = """
local template, run, at = nil, os.time(), 0
function init(arguments) template = io.lines(arguments[1])() end
function request()
  at = at + 1
  local body = template:gsub("#", run .. "-" .. at):gsub("@", at % 250)
  return wrk.format("POST", nil, nil, body)
end
"""


class Load(NamedTuple):
    per_second: float
    p99_ms: float
    slowest_ms: float
    requests: int
    errors: int


def run(
    folder: Path,
    port: int,
    path: str,
    bodies: Sequence[object],
    *,
    seconds: int,
    connections: int = 32,
    ever_new: bool = False,
) -> Load:
    """Send the bodies in turn. `ever_new` sends the first, each "#" in it unlike any before."""
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk (on Debian: apt-get install wrk).")
    script, lines = folder / "load.lua", folder / "bodies.jsonl"
    script.write_text((_EVER_NEW if ever_new else _IN_TURN) + _REPORT)
    lines.write_text("".join(json.dumps(body) + "\n" for body in bodies))
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "10", "-s", script]
    command += [f"http://127.0.0.1:{port}{path}", "--", lines]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    load = Load(*json.loads(printed.splitlines()[-1]))
    if load.errors:
        sys.exit(f"{load.errors:,} of {load.requests:,} requests to {path} failed.")
    return load
