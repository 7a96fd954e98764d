"""The course of a vector of runs.

Each run visits its nodes at the times of a Poisson process of its own, so it has the exact law. The
runs of a vector share only the order of the nodes.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    NEW_CASE,
    MoveTable,
    Protocol,
    Setting,
    Trajectories,
    blank_trajectories,
    stacked,
)
from epilib.simulation.chain.lane_streams import aligned_zeros
from epilib.simulation.chain.multispin.pattern import (
    RUNS,
    Pattern,
    digit_tables,
    line_ends,
    packed,
    segments_of,
    unpacked,
)
from epilib.simulation.chain.multispin.steps import all_have, call, count_states, stepper_for
from epilib.simulation.chain.multispin.thinning import Thinning
from epilib.simulation.chain.multispin.vectors import WORDS
from epilib.simulation.chain.multispin.visit import ACTIVE, COUNTER, EXTINCT, WATCHED
from epilib.simulation.ensemble import Piece
from epilib.simulation.runner import DONE, STOP

_SWEEPS_PER_BLOCK = 32  # copying the nodes then costs a few per cent
_SHORTEST_BLOCK, _LONGEST_BLOCK = 2**16, 2**24  # steps between two looks at the signal to stop


class MultispinJob(NamedTuple):
    moves: MoveTable
    heads: np.ndarray  # by node and way
    strength: float  # by which the graph multiplies the rate of a contact
    protocol: Protocol


def work(job: MultispinJob, piece: Piece, signal: np.ndarray) -> Trajectories:
    out = blank_trajectories(job.protocol, piece.points[0], piece.length, len(job.heads))
    settings, stages = stacked(piece.points), out.extinction.shape[1]
    with contextlib.suppress(CancelledError):
        for first in range(0, piece.length, RUNS):
            trajectories = np.arange(first, min(first + RUNS, piece.length))
            points, runs = divmod(piece.first + trajectories, piece.runs)
            vector = _Vector(job, Setting(*(each[points] for each in settings)), runs, signal)
            for stage in range(stages):
                views = (each[first : first + RUNS, stage] for each in out)
                for share in vector.follow(stage, Trajectories(*views)):
                    signal[DONE] = (first + len(runs) * (stage + share) / stages) / piece.length
    return out


def _aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(values.size, values.dtype).reshape(values.shape)
    copy[:] = values
    return copy


class _Vector:
    """Up to 256 runs. `setting` is over those, and `runs` are their numbers at their points."""

    def __init__(
        self, job: MultispinJob, setting: Setting, runs: np.ndarray, signal: np.ndarray
    ) -> None:
        self._job, self._setting, self._signal, self._count = job, setting, signal, len(runs)
        self._size, degree = job.heads.shape
        self._pattern = Pattern(segments_of(job.moves), job.moves.states, degree, ())
        self._firsts = np.union1d(0, np.flatnonzero(runs == 0))
        keys = np.unique(setting.keys).tolist()
        self._random = np.random.default_rng([*keys, int(runs[0])])
        self._planes = self._initial_planes(runs)
        self._digits_of_count = self._size.bit_length()
        self._registers = _aligned(np.zeros((COUNTER + self._digits_of_count, WORDS), np.uint64))
        self._registers[:ACTIVE] = self._words(ACTIVE, WORDS)  # the generator's state

    def _words(self, *shape: int) -> Any:
        return self._random.integers(2**64, size=shape or None, dtype=np.uint64)

    def _packed(self, by_run: np.ndarray) -> np.ndarray:
        """The runs that fill up a vector take no part."""
        return packed(np.pad(by_run, [(0, 0)] * (by_run.ndim - 1) + [(0, RUNS - self._count)]))

    def _initial_planes(self, runs: np.ndarray) -> np.ndarray:
        start, size, shape = self._job.protocol.start, self._size, (self._pattern.planes, WORDS)
        planes = aligned_zeros(size * shape[0] * WORDS, np.uint64).reshape(size, *shape)
        is_free = np.ones(size, bool)
        is_free[start.nodes] = False
        scattered = np.append(is_free.sum() - start.scattered.sum(), start.scattered[1:])
        free = np.repeat(np.arange(len(scattered), dtype=np.uint64), scattered)
        all_alike = np.count_nonzero(scattered) <= 1 and len(start.node_states) == 1
        states = np.zeros(size, np.uint64)
        for lane, run in enumerate(runs[:1] if all_alike else runs):
            states[start.nodes] = start.states_for(run)
            states[is_free] = self._random.permutation(free)
            for plane in range(shape[0]):
                bits = states >> plane & 1
                if all_alike:
                    planes[:, plane] = -bits[:, None]
                else:
                    planes[:, plane, lane // 64] |= bits << lane % 64
        return planes

    def _counts(self) -> np.ndarray:
        """Over state and run."""
        counts = np.empty((self._pattern.states, RUNS), np.int64)
        count_states(self._planes, counts)
        return counts[:, : self._count]

    def follow(self, stage: int, out: Trajectories) -> Iterator[float]:
        """One stage of every run. It yields the share of the time that has passed."""
        protocol, self._roles = self._job.protocol, self._setting.roles[0, stage]
        carriers = tuple(np.flatnonzero(self._roles & CARRIES).tolist())
        self._pattern, self._extinction = self._pattern._replace(carriers=carriers), out.extinction
        self._is_counting = False
        for run in np.flatnonzero(self._counts()[list(carriers)].sum(axis=0) == 0).tolist():
            self._on_extinction(run, 0.0)
        observed, last = 0, protocol.times[-1]
        for period, (begin, end) in enumerate(pairwise([*protocol.begins, last])):
            marks = protocol.times[observed : np.searchsorted(protocol.times, end, side="right")]
            for now in self._advance(self._setting.rates[:, stage, period], begin, [*marks, end]):
                while observed < len(protocol.times) and protocol.times[observed] <= now:
                    self._observe(out, observed)
                    observed += 1
                yield now / (last or 1)

    def _observe(self, out: Trajectories, k: int) -> None:
        out.densities[:, :, k] = self._counts().T / self._size
        for plane in range(self._pattern.planes if self._job.protocol.snapshots else 0):
            bits = unpacked(self._planes[:, plane])[:, : self._count].T
            out.configurations[:, k] |= bits.astype(np.int8) << plane

    def _advance(self, rates: np.ndarray, now: float, marks: list[float]) -> Iterator[float]:
        """At constant `rates`, over run and move, yielding the time after each block of steps.

        Some block ends at each of the `marks`.
        """
        ends = line_ends(self._pattern, rates, self._job.strength)
        yield now
        if not (pace := ends.max()):
            yield marks[-1]
            return
        shares = np.pad(ends / pace, [(0, 0), (0, RUNS - self._count)])
        digits = cache(lambda factor: _aligned(digit_tables(self._pattern, shares / factor)))
        thinning = Thinning(now, pace, self._counts(), self._firsts)
        returns = self._disease_can_return(rates)
        block = np.clip(_SWEEPS_PER_BLOCK * self._size, _SHORTEST_BLOCK, _LONGEST_BLOCK)
        for mark in marks:
            while now < mark:
                if self._signal[STOP]:
                    raise CancelledError
                if self._is_over(rates):
                    yield marks[-1]
                    return
                visits = thinning.factor * pace * self._size  # per unit of time
                until = min(now + block / visits, thinning.next_look, mark)
                steps = self._random.poisson(visits * (until - now), self._count)
                self._take_block(digits(thinning.factor), steps, now, until, always_count=returns)
                if until == thinning.next_look:
                    thinning.look(self._counts())
                yield (now := until)

    def _disease_can_return(self, rates: np.ndarray) -> bool:
        moves, carriers = self._job.moves, self._pattern.carriers
        had, has = (np.isin(each, carriers).any(axis=1) for each in (moves.before, moves.after))
        return bool(rates[:, has & ~had].any())

    def _is_over(self, rates: np.ndarray) -> bool:
        """Whether every run has died out, and nothing more will happen in any."""
        if np.isinf(self._extinction).any():
            return False
        present = np.vstack([self._counts() > 0, np.ones(self._count, bool)])  # NOBODY is the last
        possible = present[self._job.moves.before].all(axis=1) & (rates.T > 0)
        return self._job.protocol.stop_at_extinction or not possible.any()

    def _take_block(
        self, digits: np.ndarray, steps: np.ndarray, now: float, until: float, always_count: bool
    ) -> None:
        """Each run takes its number of `steps`.

        Counting the carriers at every step is slow. So a block is first taken without, and taken
        again with the same random numbers if that shows that a run has died out.
        """
        protocol, order = self._job.protocol, self._words()
        has_died = np.isfinite(self._extinction)
        watched = ~has_died | protocol.reactivate
        self._registers[ACTIVE] = self._packed(~(has_died & protocol.stop_at_extinction))
        stops = np.array([*sorted(zip(steps, range(RUNS), strict=False)), (2**62, 0)])

        def take(counting: bool, first: int) -> int:
            arrays = self._planes, self._job.heads, digits, self._registers, stops
            numbers = order, self._size, self._digits_of_count, first, steps.max()
            return call(stepper_for(self._pattern, counting), *arrays, *numbers)

        if not watched.any():
            take(False, 0)
            return
        if not (always_count or self._is_counting):
            saved = self._planes.copy(), self._registers.copy()
            take(False, 0)
            if all_have(self._planes, np.array(self._pattern.carriers, int), self._packed(watched)):
                return
            self._planes[:], self._registers[:] = saved

        carriers = self._counts()[list(self._pattern.carriers)].sum(axis=0)
        places = np.arange(self._digits_of_count)[:, None]
        self._registers[COUNTER:] = self._packed(carriers >> places & 1)
        self._registers[WATCHED], step, self._is_counting = self._packed(watched), 0, False
        while step < steps.max():
            step = take(True, step)
            for run in np.flatnonzero(unpacked(self._registers[EXTINCT])).tolist():
                # Given their number, the steps of a run lie uniformly in the block.
                share = self._random.beta(step, steps[run] + 1 - step)
                self._on_extinction(run, now + share * (until - now))
                self._is_counting = True  # where one has died, others soon will

    def _on_extinction(self, run: int, time: float) -> None:
        protocol, word, bit = self._job.protocol, run // 64, np.uint64(1) << np.uint64(run % 64)
        self._extinction[run] = min(self._extinction[run], time)
        if protocol.reactivate:
            self._add_case(word, bit)
            self._registers[COUNTER, word] |= bit
        else:
            self._registers[WATCHED, word] &= ~bit
        if protocol.stop_at_extinction:
            self._registers[ACTIVE, word] &= ~bit

    def _add_case(self, word: int, bit: np.uint64) -> None:
        """Infect a random host of one run, or any node if there is no host."""
        planes, weights = self._planes[:, :, word], 1 << np.arange(self._pattern.planes)
        node = self._random.integers(self._size)
        if not self._roles[(planes[node] & bit > 0) @ weights] & CAN_FALL_ILL:
            hosts = np.flatnonzero(self._roles[(planes & bit > 0) @ weights] & CAN_FALL_ILL)
            node = self._random.choice(hosts) if len(hosts) else node
        case = (self._roles & NEW_CASE).argmax()
        planes[node] = np.where(case & weights, planes[node] | bit, planes[node] & ~bit)
