"""How every kernel is compiled.

Numba documents none of `_UNDOCUMENTED`, and has no other way to do what they do: without them the
inner loops count references, and compiling takes far longer. A test fails if Numba drops one.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

_UNDOCUMENTED: dict[str, Any] = {
    "_nrt": False,  # no reference counting, so the function can neither allocate nor return arrays
    "no_cpython_wrapper": True,  # unpacking large tuples of arrays is slow to compile
    "no_cfunc_wrapper": True,
}


def engine_files(folder: Path) -> list[Path]:
    """The code that turns a job into its results: an engine's folder, and those above it.

    Code outside `simulation` only prepares the job, and a stored piece is keyed by that too.
    """
    root = Path(__file__).parent
    above = [home for home in folder.parents if home.is_relative_to(root)]
    homes = dict.fromkeys([root, *above, folder])
    return [path for home in homes for path in sorted(home.glob("*.py"))]


@cache
def source_digest(folder: Path) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in engine_files(folder):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def kept_on_disk(compiler: Callable[..., Any], function: Any, variant: object = "") -> Any:
    """``compiler(cache=True)(function)``, or without the cache if no folder can be written to."""
    # Numba watches the function's own file only, but it names its cache after the function.
    identity = f"{variant} {source_digest(Path(function.__code__.co_filename).parent)}"
    suffix = hashlib.sha256(identity.encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{suffix}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:
        return compiler(cache=False)(function)


def _njit(**options: Any) -> Any:
    return numba.njit(nogil=True, error_model="numpy", **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, and keep the machine code."""
    return kept_on_disk(lambda cache: _njit(cache=cache, no_cfunc_wrapper=True), function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function into the body of each kernel that calls it."""
    return _njit(forceinline=True, _nrt=False)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A `helper` that Python cannot call."""
    return _njit(forceinline=True, **_UNDOCUMENTED)(function)


def routine(function: Callable[..., Any]) -> Any:
    """An `inner` function that stays a call: one huge body would take minutes to optimise."""
    return _njit(forceinline=False, **_UNDOCUMENTED)(function)
