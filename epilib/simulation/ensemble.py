"""The path of every simulation: check, sweep, split, run, label and record.

An engine supplies a job, which all points of the sweep share, what it needs to know of each point,
and a function that works on a piece.
Trajectory k of an ensemble is run ``k % runs`` at point ``k // runs`` of the sweep.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epilib._common.checks import real_number, require_memory, suggestion, whole_number
from epilib.simulation.records import write_record
from epilib.simulation.runner import run_pieces
from epilib.simulation.streams import checked_seed, stream_key

_PIECES = 64
_SIGNIFICANT_DIGITS = 12  # of a value, for its stream: np.linspace may differ in the others


class Piece(NamedTuple):
    """Consecutive trajectories, with only the points that they are run at."""

    points: list[Any]
    first: int  # the number of the first run, at the first of these points
    length: int
    runs: int  # at each point


def _parameter(name: str, value: Any) -> float:
    return real_number(f"parameter {name!r}", value)


class Ensemble:
    """The runs of one call, at every combination of the `values` that are arrays.

    ``check(name, value)`` returns each single value, checked. The values of the array that is named
    by `carry` are the stages of one trajectory, and no points of their own.
    """

    def __init__(
        self,
        function: str,
        values: Mapping[str, Any],
        runs: Any,
        seed: Any,
        executor: Any,
        carry: str | None = None,
        check: Callable[[str, Any], Any] = _parameter,
    ) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
            )
        self.function, self.executor, self.carry = function, executor, carry
        self.runs, self.seed = whole_number("runs", runs), checked_seed(seed)
        self.fixed: dict[str, Any] = {}
        self.axes: dict[str, list[Any]] = {}
        for name, value in values.items():
            if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
                self.fixed[name] = check(name, value)
            else:
                self.axes[name] = _swept(name, value, check)
        if carry is not None and (not isinstance(carry, str) or carry not in self.axes):
            raise ValueError(
                f"carry must name a parameter that is given as an array, not {carry!r}: "
                + suggestion(carry, self.axes)
            )
        self._order = sorted(self.axes, key=lambda name: name == carry)
        self._shape = tuple(len(self.axes[name]) for name in self._order)
        self.stages = len(self.axes[carry]) if carry else 1
        self.points = math.prod(self._shape) // self.stages
        self.trajectories = self.points * self.runs
        self._keys_given: Counter[str] = Counter()

    def require_free(self, reserved: Collection[str], *variables: str) -> None:
        for name in (*variables, *self.axes):
            if name == "run" or name in reserved:
                raise ValueError(f"{name!r} names a part of the result: rename it")

    @property
    def values(self) -> dict[str, Any]:
        """The checked values as they were given: a number or a list for each name."""
        return self.fixed | self.axes

    def settings(self) -> Iterator[dict[str, Any]]:
        """The values at each point and, within it, at each stage."""
        for values in product(*(self.axes[name] for name in self._order)):
            yield self.fixed | dict(zip(self._order, values, strict=True))

    def new_key(self, *values: float) -> np.ndarray:
        """The key of the random streams at a point that these values define.

        It does not depend on the point's place, so refining a sweep changes no result. Values that
        come up again get streams of their own.
        """
        text = " ".join(f"{value + 0.0:.{_SIGNIFICANT_DIGITS}g}" for value in values)
        key = stream_key(f"{self.seed} {self._keys_given[text]} {text}")
        self._keys_given[text] += 1
        return key

    def pieces(
        self, points: Sequence[Any], kinds: Any = None, fewest: int = 1, most: int = _PIECES
    ) -> list[Piece]:
        """About `most` pieces, each of a multiple of `fewest` trajectories where possible.

        `kinds` has an entry for each point, and no piece holds points of two kinds. By default
        every point is of its own kind.
        """
        kinds = range(len(points)) if kinds is None else kinds
        changes = [a != b for a, b in pairwise(kinds)]
        borders = [0, *(self.runs * (np.flatnonzero(changes) + 1)).tolist(), self.trajectories]
        pieces = []
        for first, last in pairwise(borders):
            units = -(-(last - first) // fewest)
            count = min(units, -(-most * (last - first) // self.trajectories))
            cuts = [min(first + units * k // count * fewest, last) for k in range(count + 1)]
            for start, stop in pairwise(cuts):
                held = points[start // self.runs : (stop - 1) // self.runs + 1]
                pieces.append(Piece(list(held), start % self.runs, stop - start, self.runs))
        return pieces

    def run(self, work: Callable[..., Any], job: Any, pieces: list[Piece]) -> Any:
        """The named tuples of arrays that ``work(job, piece, signal)`` returns, end to end."""
        found = run_pieces(work, job, pieces, self.executor, label=self.function)
        return type(found[0])(*map(np.concatenate, zip(*found, strict=True)))

    def labelled(self, values: np.ndarray, *inner: str) -> xr.Variable:
        """An array over trajectory, perhaps stage, and `inner`, with the sweep's dimensions."""
        tail = values.shape[values.ndim - len(inner) :]
        by_point = values.reshape(self.points, self.runs, self.stages, *tail).swapaxes(1, 2)
        by_axis = by_point.reshape(*self._shape, self.runs, *tail)
        return xr.Variable((*self._order, "run", *inner), by_axis).transpose(*self.axes, ...)

    def dataset(
        self, variables: Mapping[str, Any], coords: Mapping[str, Any], /, **arguments: Any
    ) -> xr.Dataset:
        """The result, whose attributes record the call with these further `arguments`."""
        record = write_record(self.function, {"seed": self.seed, "runs": self.runs} | arguments)
        return xr.Dataset(variables, {**self.axes, "run": np.arange(self.runs), **coords}, record)


def _swept(name: str, values: Any, check: Callable[[str, Any], Any]) -> list[Any]:
    if getattr(values, "ndim", 1) > 1:  # a table would yield its columns' names
        raise TypeError(
            f"parameter {name!r} must be a number or a flat list, not of shape {values.shape}"
        )
    count = operator.length_hint(values)
    require_memory(500 * count, f"the {count:,} values of {name!r}")
    if not (checked := [check(name, value) for value in values]):
        raise ValueError(f"parameter {name!r} is an empty array: give it at least one value")
    if any(getattr(value, "_is_schedule", False) for value in checked):
        raise TypeError(f"{name!r} is a list with a schedule: make one call for each schedule")
    return checked
