"""The cores and the memory that this process may use, within a container's limits too."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_ROOT = Path("/")


def threads() -> int:
    """NUMBA_NUM_THREADS if that is set, or else the cores that may be kept busy."""
    if (given := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() and int(given):
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def free_memory() -> int:
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    used = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(limit - used for (limit,) in limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for Linux's control group of this process and those above it.

    Version 2 of control groups has no name for its controller.
    """
    try:
        memberships = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents) if controller in controllers.split(",") else ():
            home = _ROOT / "sys/fs/cgroup" / controller / folder
            with contextlib.suppress(OSError, ValueError):  # no limit is no file, "max" or -1
                numbers = [
                    int(word) for name in files for word in (home / name).read_text().split()
                ]
                if min(numbers) > 0:
                    yield numbers
