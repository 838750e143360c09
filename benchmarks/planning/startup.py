"""`shale plan` on a small book, as a whole process, against importing its libraries."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.planning.measure import duration, heading, row, timed

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
SHALE = str(Path(sys.executable).with_name("shale"))
LIBRARIES = ("numpy", "numba", "polars", "scipy.sparse", "pydantic", "rich", "typer", "orjson")
HEAVY = {"numpy", "numba", "polars", "scipy", "pydantic"}


def against_imports():
    with tempfile.TemporaryDirectory() as folder:
        files = ["--contracts", EXAMPLES / "contracts.csv", "--supply", EXAMPLES / "supply.csv"]
        plan = [SHALE, "plan", *files, "--out", Path(folder, "plan.json")]
        # Bytecode is cached as an installer would leave it, whatever this shell's settings are.
        cache = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        libraries = sorted(imported(plan, **cache).intersection(LIBRARIES))
        cache["NUMBA_CACHE_DIR"] = folder
        _, first = timed(run, plan, **cache)
        commands = plan, [sys.executable, "-c", f"import {', '.join(libraries)}"]
        rounds = [[timed(run, command, **cache)[1] for command in commands] for _ in range(11)]
    whole, imports = map(median, zip(*rounds, strict=True))
    print(f"Libraries: {', '.join(libraries)}")
    heavy = ", ".join(HEAVY & imported([SHALE, "--help"]))
    print(f"Heavy ones in `shale --help`: {heavy or 'none'}\n")
    heading("First run, compiling", "Later runs", "Importing the libraries", "Ratio")
    row(duration(first), duration(whole), duration(imports), f"{whole / imports:.2f}")


def run(command, **settings):
    environment = os.environ | settings
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True)


def imported(command, **settings):
    report = run(command, PYTHONPROFILEIMPORTTIME="1", **settings).stderr
    return {line.rpartition("|")[2].strip() for line in report.splitlines()}
