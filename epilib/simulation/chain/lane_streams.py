"""Random streams side by side, so that one vector instruction advances several."""

from typing import Any

import numpy as np

from epilib.simulation.jit import inner
from epilib.simulation.streams import Stream, bits

LANES = 32
_IN_A_ROW = 4


def aligned_zeros(length: int, dtype: Any) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    padded = np.zeros(length + 64, dtype)
    return padded[-padded.ctypes.data % 64 // padded.itemsize :][:length]


def blank_streams() -> np.ndarray:
    return aligned_zeros(4 * LANES, np.uint64)


@inner
def at(row: int, lane: int) -> Any:
    return np.uint64(row * LANES + lane)


@inner
def read_stream(words: Any, lane: int) -> Stream:
    return words[at(0, lane)], words[at(1, lane)], words[at(2, lane)], words[at(3, lane)]


@inner
def write_stream(words: Any, lane: int, stream: Stream) -> None:
    words[at(0, lane)], words[at(1, lane)], words[at(2, lane)], words[at(3, lane)] = stream


@inner
def seed_lane(words: np.ndarray, lane: int, stream: Stream) -> Stream:
    for word in range(4):
        words[at(word, lane)], stream = bits(stream)
    return stream


@inner
def lane_uniform(stream: Stream) -> tuple[float, Stream]:
    """The very number that `uniform` draws, in a form that AVX2 converts a vector at a time."""
    word, stream = bits(stream)
    return float(word & ~np.uint64(2**11 - 1)) * 2.0**-64, stream


@inner
def fill_uniform(words: np.ndarray, out: np.ndarray, count: int) -> None:
    """Storing a stream costs more than advancing it, so each draws several numbers at a time."""
    whole = count - count % (_IN_A_ROW * LANES)
    for first in range(0, whole, _IN_A_ROW * LANES):
        _draw_rows(words, out, first, _IN_A_ROW, LANES)
    for first in range(whole, count, LANES):
        _draw_rows(words, out, first, 1, min(LANES, count - first))


@inner
def _draw_rows(words: np.ndarray, out: np.ndarray, first: int, rows: int, lanes: int) -> None:
    for lane in range(lanes):
        stream = read_stream(words, lane)
        for row in range(rows):
            out[np.uint64(first) + at(row, lane)], stream = lane_uniform(stream)
        write_stream(words, lane, stream)
