"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def source_digest(folder: Path) -> str:
    """A fingerprint of one engine's code: its own folder and the modules that all engines use."""
    shared = [Path(__file__), Path(__file__).with_name("streams.py")]
    digest = hashlib.sha256(numba.__version__.encode())
    for path in [*shared, *sorted(folder.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, and keep the machine code on disk."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(cache=True, nogil=True, **options)(function)
    # Numba watches the function's own file only, and would miss a change in one that it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = source_digest(Path(function.__code__.co_filename).parent)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function into the body of each kernel that calls it."""
    # With no reference counting, it can neither allocate an array nor return one.
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return numba.njit(nogil=True, **options)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A `helper` that Python cannot call: unpacking large tuples of arrays is slow to compile."""
    compiled = helper(function)
    compiled.targetoptions.update(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """An `inner` function that stays a call: one huge body would take minutes to optimise."""
    compiled = inner(function)
    compiled.targetoptions.update(forceinline=False)
    return compiled
