"""Parameters that change in time, in steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from epilib._common.checks import real_number

_MOST_SHOWN = 6


@dataclass(frozen=True, repr=False)
class Schedule:
    """A parameter's values in time, as `schedule` returns them.

    Attributes
    ----------
    times : tuple of float
        When each value takes effect, in order. The first is not after 0.
    values : tuple of float
        Each holds until the next time, and the last one for ever.

    Examples
    --------
    >>> lockdown = ep.schedule({0: 0.5, 30: 0.1})
    >>> lockdown.times, lockdown.values
    ((0.0, 30.0), (0.5, 0.1))
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    _is_schedule: ClassVar[bool] = True  # for the checks of input, which cannot import this

    def _at(self, times: np.ndarray) -> np.ndarray:
        return np.array(self.values)[np.searchsorted(self.times, times, side="right") - 1]

    def __repr__(self) -> str:
        steps = [f"{t:g}: {value:g}" for t, value in zip(self.times, self.values, strict=True)]
        shown = (
            steps if len(steps) <= _MOST_SHOWN else [*steps[: _MOST_SHOWN - 1], "...", steps[-1]]
        )
        return f"schedule({{{', '.join(shown)}}})"


def schedule(values: Any) -> Schedule:
    """A parameter that changes in time, for `simulate`, `events` and a theory's `integrate`.

    Give it in place of the parameter's value. Any number of parameters may have one, and all share
    the time axis of the run. The changes are made exactly at their times.

    Parameters
    ----------
    values : dict or pandas.Series
        Maps times to values, each of which holds until the next. There must be one for time 0. For
        a smooth change, such as the seasons, give many short steps.

    Returns
    -------
    Schedule
        The steps, in order of time.

    Raises
    ------
    ValueError
        If there is no value for time 0, a time is given twice, or a number is not finite.
    TypeError
        If a time or a value is not a number. Turn dates into days since the start first.

    Examples
    --------
    >>> p = {"lam": ep.schedule({0: 0.5, 30: 0.1, 75: 0.3}), "gamma": 0.2}
    >>> p["lam"]
    schedule({0: 0.5, 30: 0.1, 75: 0.3})
    >>> town = ep.complete_graph(1000)
    >>> runs = ep.simulate(ep.models.sir, town, p, initial={"I": 0.01}, times=range(150), seed=1)
    """
    if isinstance(values, Schedule):
        return values
    is_series = getattr(values, "ndim", None) == 1 and hasattr(values, "items")
    if not isinstance(values, Mapping) and not is_series:
        raise TypeError(
            "a schedule needs a dict of values by time, such as {0: 0.5, 30: 0.1}, or a pandas "
            f"Series, not {values!r:.60}"
        )
    steps = sorted((_time(t), real_number(f"the value at {t}", x)) for t, x in values.items())
    if not steps or steps[0][0] > 0:
        raise ValueError("a schedule needs a value for time 0, when a run starts")
    for (earlier, _), (later, _) in pairwise(steps):
        if earlier == later:
            raise ValueError(f"the schedule has two values for time {later:g}: keep one")
    times, numbers = zip(*steps, strict=True)
    return Schedule(times, numbers)


def _time(time: Any) -> float:
    # NumPy would read a date as a number of nanoseconds.
    if isinstance(time, np.datetime64 | np.timedelta64) or hasattr(time, "isoformat"):
        raise TypeError(
            f"a schedule's times must be numbers, not {time!r}: count the days since the start"
        )
    return real_number("a schedule's time", time)


def periods(params: Mapping[str, Any], until: float) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """When each period of constant parameters begins, from 0 to before `until`, and its values."""
    schedules = {name: value for name, value in params.items() if isinstance(value, Schedule)}
    changes = {t for each in schedules.values() for t in each.times if 0 < t < until}
    begins = np.array([0.0, *sorted(changes)])
    values = {name: each._at(begins).tolist() for name, each in schedules.items()}
    return begins, [
        {**params, **{name: column[k] for name, column in values.items()}}
        for k in range(len(begins))
    ]
