"""Finished pieces of work on disk, so that an interrupted build resumes where it stopped."""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epilib.simulation.jit import source_digest


class Store:
    """The results of `work(job, piece)`, keyed by the job, the piece and the engine's code."""

    def __init__(self, folder: str, work: Callable[..., Any], job: Any) -> None:
        engine = Path(sys.modules[work.__module__].__file__ or "").parent
        self._folder = Path(folder) / "pieces"
        self._job = hashlib.sha256(f"{source_digest(engine)} {work.__qualname__}".encode())
        _absorb(self._job, job)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for any other process that is doing this job, whose pieces can then be loaded."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with open(self._folder / f"{self._job.hexdigest()}.lock", "w") as lock:
            # Where locks do not work, the only loss is work done twice.
            with contextlib.suppress(ImportError, OSError):
                import fcntl

                fcntl.lockf(lock, fcntl.LOCK_EX)  # unlike flock, no forked worker inherits it
            yield

    def _path(self, piece: Any) -> Path:
        digest = self._job.copy()
        _absorb(digest, piece)
        return self._folder / digest.hexdigest()

    def load(self, piece: Any) -> Any:
        """The stored result, or None if it is absent or damaged."""
        try:
            entry = self._path(piece).read_bytes()
        except OSError:
            return None
        checksum, content = entry[:32], entry[32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None

    def save(self, piece: Any, result: Any) -> None:
        content = pickle.dumps(result)
        path = self._path(piece)
        unfinished = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(unfinished, path)
        finally:
            with contextlib.suppress(OSError):
                unfinished.unlink()


def _absorb(digest: Any, value: Any) -> None:
    """Hash by content. A pickle would also reflect which objects happen to be shared."""
    if isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).data)
    elif isinstance(value, tuple | list):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _absorb(digest, item)
    elif value is None or isinstance(value, int | float | str | range | np.generic):
        digest.update(f"{value!r},".encode())
    else:
        digest.update(pickle.dumps(value))
