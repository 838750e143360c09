"""Timing, and tables in Markdown."""

import time
from statistics import median


def timed(function, *arguments, repeats=1, **keywords):
    """The function's result and its median seconds."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        seconds.append(time.perf_counter() - started)
    return result, median(seconds)


def heading(*columns):
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
