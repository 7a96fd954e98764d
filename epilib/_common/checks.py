"""Checks of user input that the public functions share."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from epilib._common.machine import free_memory


def real_number(name: str, value: Any, minimum: float = -math.inf) -> float:
    """`value` as a finite float; NumPy scalars, fractions and SymPy numbers are welcome."""
    if getattr(value, "_is_schedule", False):
        raise TypeError(
            f"{name} is a schedule, which only simulate, events and integrate take: this call "
            "needs a constant"
        )
    if isinstance(value, str | bytes | complex | np.complexfloating) or np.ndim(value):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number, not {value!r}") from None
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, not {number:g}")
    return number


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int; a float with no fractional part, such as 1e4, counts as one."""
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not isinstance(value, numbers.Integral):
        value = real_number(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {int(value)}")
    return int(value)


def true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def probability(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {number:g}")
    return number


def checked_times(times: Any) -> np.ndarray:
    """Observation times as a fresh array: finite, not negative and in order."""
    if isinstance(times, range):
        count = (times.stop - times.start) // times.step  # len() overflows on a huge range
        require_memory(8 * count, f"{count:,} times")
        times = np.arange(times.start, times.stop, times.step)
    try:
        if np.asarray(times).dtype.kind in "Mmc":  # dates would turn into nanoseconds
            raise TypeError
        checked = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError(f"times must be a list or array of numbers, not {times!r}") from None
    if checked.ndim != 1 or not checked.size:
        raise ValueError(f"times must be a flat list of at least one time, not {checked.shape}")
    if not np.isfinite(checked).all() or checked.min() < 0:
        raise ValueError("times must be finite and not negative: a run starts at time 0")
    backwards = np.flatnonzero(checked[1:] < checked[:-1])
    if backwards.size:
        earlier, later = checked[backwards[0] : backwards[0] + 2]
        raise ValueError(f"times must be sorted, but {later:g} comes after {earlier:g}")
    return checked


def require_memory(size: float, what: str, advice: str = "ask for less") -> None:
    """Refuse a request of `size` bytes that this machine cannot hold."""
    if size > 1e8 and size > (available := free_memory()):
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available: {advice}"
        )


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of an error message about a name that is not among the `known`."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return f"{hint}(choose from: {', '.join(choices) or 'none'})"
