"""Finished pieces of work on disk, so that an interrupted build resumes where it stopped."""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epilib.simulation.jit import source_digest


class Store:
    """The results of `work(job, piece)`, keyed by the job, the piece and the engine's code."""

    def __init__(
        self, folder: str, work: Callable[..., Any], job: Any, pieces: Sequence[Any]
    ) -> None:
        engine = Path(sys.modules[work.__module__].__file__ or "").parent
        self._folder = Path(folder) / "pieces"
        self._job = hashlib.sha256(f"{source_digest(engine)} {work.__qualname__}".encode())
        _absorb(self._job, job)
        self._call = self._path(pieces).name
        self._has_warned = False

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for any other process that is making this call, whose pieces can then be loaded."""
        with contextlib.ExitStack() as stack:
            # Where locks do not work or nothing can be written, the only loss is work done twice.
            with contextlib.suppress(ImportError, OSError):
                self._folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(open(self._folder / f"{self._call}.lock", "w"))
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
            self._folder.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(unfinished, path)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    f"the cache {str(self._folder)!r} cannot be written ({error.strerror}), so "
                    "this result is not kept: mend it, or change EPILIB_CACHE",
                    stacklevel=2,
                )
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
