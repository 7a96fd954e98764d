"""Random numbers for kernels: one xoshiro256++ stream (Blackman and Vigna) per run.

A stream is a tuple of four words, which the compiler keeps in registers. Every draw returns its
value and the advanced stream: ``u, stream = uniform(stream)``.
"""

import hashlib
import math
import secrets
from typing import Any

import numpy as np

from epilib._common.checks import whole_number
from epilib.simulation.jit import helper, kernel

Stream = tuple[Any, Any, Any, Any]
_word = np.uint64


def checked_seed(seed: Any) -> int:
    """The user's seed, or a fresh one that the result can record."""
    return secrets.randbits(63) if seed is None else whole_number("seed", seed, minimum=0)


def stream_key(text: str) -> np.ndarray:
    """Four words from which `open_stream` makes a stream for each run."""
    return np.frombuffer(hashlib.sha256(text.encode()).digest(), dtype="<u8").astype(np.uint64)


@helper
def _scrambled(z: Any) -> Any:
    """The output function of splitmix64."""
    z = (z ^ (z >> _word(30))) * _word(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _word(27))) * _word(0x94D049BB133111EB)
    return z ^ (z >> _word(31))


@helper
def open_stream(key: np.ndarray, run: int) -> Stream:
    offset = _word(run) * _word(0x9E3779B97F4A7C15)
    return (
        _scrambled(key[0] + offset),
        _scrambled(key[1] + offset),
        _scrambled(key[2] + offset),
        _scrambled(key[3] + offset),
    )


@helper
def _rotated(x: Any, k: int) -> Any:
    return (x << _word(k)) | (x >> _word(64 - k))


@helper
def bits(stream: Stream) -> tuple[Any, Stream]:
    """64 random bits."""
    a, b, c, d = stream
    c_mixed, d_mixed = c ^ a, d ^ b
    advanced = a ^ d_mixed, b ^ c_mixed, c_mixed ^ (b << _word(17)), _rotated(d_mixed, 45)
    return _rotated(a + d, 23) + a, advanced


@helper
def uniform(stream: Stream) -> tuple[float, Stream]:
    """A float in [0, 1)."""
    word, stream = bits(stream)
    return float(np.int64(word >> _word(11))) * 2.0**-53, stream


@helper
def below(stream: Stream, n: int) -> tuple[Any, Stream]:
    """A whole number in [0, n)."""
    u, stream = uniform(stream)
    return np.int64(u * n), stream


def _ziggurat() -> np.ndarray:
    """The widths of 256 layers of equal area under exp(-x), from the base and its tail upwards."""
    widths = [_TAIL + 1, _TAIL]
    area = widths[0] * math.exp(-_TAIL)
    while len(widths) < 256:
        widths.append(-math.log(area / widths[-1] + math.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_TAIL = 7.697117470131050  # where the tail must begin for the top layer to end at height 1
_WIDTHS = _ziggurat()


@helper
def exponential(stream: Stream) -> tuple[float, Stream]:
    """An exponential variate of mean 1, by Marsaglia and Tsang's ziggurat: seldom a logarithm."""
    passed = 0.0
    while True:
        word, stream = bits(stream)
        layer = word & _word(255)
        inner = _WIDTHS[layer + _word(1)]
        x = float(np.int64(word >> _word(11))) * 2.0**-53 * _WIDTHS[layer]
        if x < inner:
            return passed + x, stream
        if layer == 0:  # beyond the tail's start, the law begins anew
            passed += _TAIL
            continue
        u, stream = uniform(stream)
        if u * math.exp(-inner) + (1 - u) * math.exp(-_WIDTHS[layer]) < math.exp(-x):
            return passed + x, stream


@kernel
def normal(stream: Stream) -> tuple[float, Stream]:
    """A standard normal variate, by the polar method."""
    while True:
        x, stream = uniform(stream)
        y, stream = uniform(stream)
        x, y = 2 * x - 1, 2 * y - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * math.sqrt(-2 * math.log(square) / square), stream


@kernel
def gamma(stream: Stream, shape: float) -> tuple[float, Stream]:
    """A gamma variate of shape at least 1, by the method of Marsaglia and Tsang."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x, stream = normal(stream)
        u, stream = uniform(stream)
        root = 1 + c * x
        v, square = root * root * root, x * x
        if v > 0 and (
            u < 1 - 0.0331 * square * square or math.log(u) < square / 2 + d * (1 - v + math.log(v))
        ):
            return d * v, stream


@kernel
def beta(stream: Stream, a: float, b: float) -> tuple[float, Stream]:
    """A beta variate: the a-th smallest of a + b - 1 uniform ones."""
    x, stream = gamma(stream, a)
    y, stream = gamma(stream, b)
    return x / (x + y), stream


@kernel
def binomial(stream: Stream, trials: int, chance: float) -> tuple[int, Stream]:
    """How many of `trials` uniform variates fall below `chance`, by bisecting at their median."""
    successes = 0
    while trials > 16:
        rank = (trials + 1) // 2
        median, stream = beta(stream, float(rank), float(trials + 1 - rank))
        if median < chance:
            successes, trials = successes + rank, trials - rank
            chance = (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(trials):
        u, stream = uniform(stream)
        successes += int(u < chance)
    return successes, stream
