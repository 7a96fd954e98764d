"""Runs pieces of work on threads or an executor, with a progress bar and a prompt Ctrl-C.

An engine supplies a module-level function ``work(job, piece, signal)``. The job is what all pieces
share; both are tuples of arrays and numbers. A kernel writes the fraction of its piece that is
finished to ``signal[DONE]``, and returns at once, with any result, when ``signal[STOP]`` is set.

Three environment variables steer it: EPILIB_CACHE names a folder for finished pieces,
EPILIB_SCHEDULER the address of a Dask cluster to use by default, and EPILIB_PROGRESS=0 hides bars.
"""

import concurrent.futures
import contextlib
import os
import queue
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from epilib._common.machine import threads
from epilib.simulation.remote import dask_client, remote_submitter
from epilib.simulation.store import Store

STOP, DONE = 0, 1
_POLL_SECONDS = 0.1
_QUIET_SECONDS = 1.0


def run_pieces(
    work: Callable[[Any, Any, np.ndarray], Any],
    job: Any,
    pieces: Sequence[Any],
    executor: Any = None,
    label: str = "simulating",
) -> list[Any]:
    """The result of each piece, in order."""
    folder = os.environ.get("EPILIB_CACHE")
    store = Store(folder, work, job, pieces) if folder else None
    with store.turn() if store else contextlib.nullcontext():
        return _gather(work, job, pieces, executor, label, store)


def _gather(
    work: Callable[..., Any],
    job: Any,
    pieces: Sequence[Any],
    executor: Any,
    label: str,
    store: Store | None,
) -> list[Any]:
    results = [store.load(piece) if store else None for piece in pieces]
    waiting = [k for k, result in enumerate(results) if result is None]
    if not waiting:
        return results

    # A cache line each, so that threads do not slow each other by reporting.
    signals = np.zeros((len(pieces), 16))
    signals[:, DONE] = [result is not None for result in results]
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    futures = {}
    with _submitter(executor, work, job) as submit, _progress(label) as report:
        try:
            for k in waiting:
                futures[k] = submit(pieces[k], signals[k])
                futures[k].add_done_callback(lambda _, k=k: finished.put(k))
            while futures:
                try:
                    k = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    pass
                else:
                    results[k] = futures.pop(k).result()
                    signals[k, DONE] = 1
                    if store:
                        store.save(pieces[k], results[k])
                report(signals[:, DONE].mean())
        finally:
            signals[:, STOP] = 1
            for future in futures.values():
                future.cancel()
    return results


@contextlib.contextmanager
def _submitter(executor: Any, work: Any, job: Any) -> Iterator[Callable[..., Any]]:
    if executor is None and (address := os.environ.get("EPILIB_SCHEDULER")):
        executor = dask_client(address)
    if executor is None:
        pool = concurrent.futures.ThreadPoolExecutor(threads(), thread_name_prefix="epilib")
        try:
            yield partial(pool.submit, work, job)
        finally:
            pool.shutdown(wait=False)
    elif isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        yield partial(executor.submit, work, job)
    else:
        yield remote_submitter(executor, work, job, STOP)


@contextlib.contextmanager
def _progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar for work that outlasts a second, in a terminal or in Jupyter but not in a log."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    wanted = os.environ.get("EPILIB_PROGRESS", "1" if watched else "0") != "0"
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        bar = None

        def report(fraction: float) -> None:
            nonlocal bar
            if bar is None and wanted and time.monotonic() - started > _QUIET_SECONDS:
                layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
                bar = stack.enter_context(
                    tqdm(desc=label, total=1, initial=fraction, leave=False, bar_format=layout)
                )
            if bar is not None:
                bar.update(max(0.0, fraction - bar.n))

        yield report
