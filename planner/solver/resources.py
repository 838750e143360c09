"""How many cores and how much memory this process may use."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from planner.errors import Fault, InputError


def thread_count() -> int:
    """SHALE_THREADS, or else the cores that both the affinity mask and the cgroup allow."""
    return _setting("SHALE_THREADS") or _cores()


def memory_limit_bytes() -> int:
    """SHALE_MEMORY_LIMIT_MB, or else the lesser of the cgroup's limit and the machine's memory."""
    return _setting("SHALE_MEMORY_LIMIT_MB") * 2**20 or _memory()


def _setting(name: str) -> int:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise InputError(Fault(f"{text!r} is not a whole number above 0.", field=name))
    return int(text or 0)


@cache
def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.floor(min(allowed or 1, cpu_quota(Path("/")))))


@cache
def _memory() -> int:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min(physical, memory_quota(Path("/"))))


def cpu_quota(root: Path) -> float:
    """The tightest CPU limit, in cores, on this process's cgroup or any above it."""
    limits = [math.inf]
    for folder in _cgroups(root, "cpu"):
        match _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(quota / period)
    return min(limits)


def memory_quota(root: Path) -> float:
    """The tightest memory limit, in bytes, on this process's cgroup or any above it."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = (limit for folder in _cgroups(root, "memory") for limit in _numbers(folder, *names))
    return min(limits, default=math.inf)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        # Version 2 names no controllers; version 1 mounts each in a folder of its own.
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            group = Path(path.lstrip("/"))
            yield from (mount / folder for folder in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. "max" and -1, which mean no limit, are left out."""
    words = (word for name in names for word in _read(folder / name).split())
    return [int(word) for word in words if word.isdecimal()]


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
