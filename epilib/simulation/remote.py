"""Pieces that run in another process: a pool's worker, or a Dask cluster's."""

import secrets
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

_POLL_SECONDS = 0.2
#: The calls that this worker has seen interrupted; their queued pieces must not start.
_interrupted: set[str] = set()


def remote_submitter(executor: Any, work: Any, job: Any, stop: int) -> Callable[..., Any]:
    """A `submit(piece, signal)` for one call; ``signal[stop]`` ends a kernel."""
    call, shared = secrets.token_hex(8), _Shared(job)
    # Dask would take a repeated call for the same task, and answer from a cancelled one.
    options = {"pure": False} if hasattr(executor, "scheduler_info") else {}
    client = getattr(executor, "_client", executor)  # behind the result of Client.get_executor()
    if hasattr(client, "scheduler_info"):
        # A task of its own is sent once, and unlike scattered data it outlives a worker.
        shared = client.submit(shared, pure=False)
    return lambda *task: executor.submit(_Piece(call, stop, work, *task), shared, **options)


@dataclass(eq=False, repr=False)
class _Shared:
    """A box, so that Dask does not take the job's tuples apart."""

    job: Any

    def __call__(self) -> "_Shared":
        return self


@dataclass(eq=False, repr=False)
class _Piece:
    call: str
    stop: int
    work: Callable[..., Any]
    piece: Any
    signal: np.ndarray

    def __call__(self, shared: _Shared) -> Any:
        if self.call in _interrupted:
            raise KeyboardInterrupt
        # A kernel hears nothing from outside, so this thread listens while another one works.
        signal = np.zeros_like(self.signal)
        with ThreadPoolExecutor(1) as pool:
            try:
                running = pool.submit(self.work, shared.job, self.piece, signal)
                while wait([running], _POLL_SECONDS).not_done:
                    if _cancelled_by_dask():
                        raise RuntimeError("the simulation was cancelled")
                return running.result()
            except KeyboardInterrupt:
                _interrupted.add(self.call)
                raise
            finally:
                signal[self.stop] = 1


def _cancelled_by_dask() -> bool:
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (KeyError, ValueError, AttributeError):  # not in a Dask worker
        return False


@cache
def dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a Dask scheduler needs Dask: install epilib's `cluster` extra") from None
    return Client(address, set_as_default=False)
