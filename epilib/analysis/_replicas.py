"""The bootstrap: how runs are redrawn, and how an error is held as one deviation per replica."""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from epilib._common.checks import require_memory

REPLICAS = 400  # an error bar is then itself known to 3.5%

#: Names for the independent origins of a number's error: ensembles of runs, and stated errors.
Sources = frozenset[object]
#: Among the sources of data that came with no errors, which were estimated from their scatter.
SCATTER = "scatter"


def require_room(points: int, copies: int = 4) -> None:
    """Refuse to hold so many `copies` of the replicas of the points, if memory is short."""
    size = copies * 8 * REPLICAS * points
    require_memory(size, f"resampling {points:,} points", "keep fewer, evenly spaced in ln x")


def spread(noise: np.ndarray) -> np.ndarray:
    """The standard error, from deviations whose first axis counts the replicas."""
    return np.sqrt(np.mean(noise**2, axis=0))


def fingerprint(*data: ArrayLike) -> tuple[int, ...]:
    """A seed made from the data: an analysis repeats exactly, and other data resample apart."""
    return tuple(zlib.crc32(np.ascontiguousarray(part).tobytes()) for part in data)


def redraws(runs: int, seed: tuple[int, ...]) -> Iterator[np.ndarray]:
    """For one replica after another: how often it draws each of the runs, with replacement."""
    generator = np.random.default_rng(seed)
    while True:
        yield np.bincount(generator.integers(runs, size=runs), minlength=runs)


def unit_noise(points: int, *data: ArrayLike) -> np.ndarray:
    """Replicas of independent normal errors, one column for each point, of spread exactly one."""
    noise = np.random.default_rng(fingerprint(*data)).standard_normal((REPLICAS, points))
    return noise / spread(noise)
