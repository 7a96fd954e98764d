"""Timing, and printing a table in Markdown."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

ONE_THREAD = ThreadPoolExecutor(1)


def cpu_time() -> float:
    return time.process_time() + sum(os.times()[2:4])  # GillesPy2 works in a child process


def timed(
    function: Callable[..., Any], *arguments: Any, clock: Any = cpu_time
) -> tuple[float, Any]:
    start = clock()
    answer = function(*arguments)
    return clock() - start, answer


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))
