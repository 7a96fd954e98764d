"""The runs of `quasi_stationary`: the chain, conditioned on the survival of its disease.

A run has two parts. It *relaxes* as a population of copies, in which those that die are replaced by
copies of the others (Fleming and Viot's process). That selects the part of the law that decays most
slowly. It is then *measured* as one trajectory that, on dying, goes on from a snapshot of the past
(the method of Aldous, and of de Oliveira and Dickman), which has the smaller bias and variance.
Alone, that trajectory would start from too short a past, and could lose the slow part for good.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.events.configuration import blank_configuration
from epilib.simulation.chain.events.copies import HISTORY, Snapshots, follow, joined, snapshot_of
from epilib.simulation.chain.events.outcomes import Dynamics
from epilib.simulation.chain.network import IRREGULAR, Network
from epilib.simulation.ensemble import Piece
from epilib.simulation.runner import DONE, STOP
from epilib.starts.nodes import Start

GIVEN, ALL_ILL, ONE_CARRIER = range(3)  # the starts of a run, and of the checks on it

_KEPT_STEPS = 8  # of the population, in the second half of its relaxation
_PILOT_SHARE = 0.1  # of the relaxation, spent on finding how long a copy lives
# Few copies lose rare parts of the law, and many leave each too little time to forget its start.
# A relaxation of n lives pays for this many times the cube root of n.
_COPIES_PER_ROOT = 8
_LIVES_PER_COPY = 2  # at least
_FEWEST_COPIES, _MOST_COPIES = 2, 1024
_ROOM = 2**22  # nodes in the snapshots of one step, unless the graph is larger
_STEPS_PER_LIFE = 8  # at least, so that a copy is split before it has left a rare state
_FEWEST_SURVIVORS, _MOST_SURVIVORS = 0.6, 0.85  # the shares that a step should leave alive
_RAREST = 1e-4  # a part of the law that is rarer still gets no further copies
_MOST_SNAPSHOTS = 1024  # of one batch of the measurement


class ConditionedJob(NamedTuple):
    network: Network
    start: Start
    begin_from: int  # GIVEN, ALL_ILL or ONE_CARRIER
    relaxation: float
    batches: int  # of the measurement
    batch_time: float


class ConditionedPoint(NamedTuple):
    dynamics: Dynamics
    key: np.ndarray
    # By code: what a node becomes to be ill, and to be healthy; itself if its group has no such.
    ill: np.ndarray
    healthy: np.ndarray
    carriers: np.ndarray  # the codes that a lone carrier may have
    hidden: np.ndarray  # those of them that the start lacks, and that some copies begin from


class Batches(NamedTuple):
    histories: np.ndarray  # run, batch


def work(job: ConditionedJob, piece: Piece, signal: np.ndarray) -> Batches:
    histories = np.zeros((piece.length, job.batches), HISTORY)
    sampler = _Sampler(job, piece.points[0], signal)
    with contextlib.suppress(CancelledError):
        for run in range(piece.length):
            for batch, history in enumerate(sampler.run(piece.first + run)):
                histories[run, batch] = history
                signal[DONE] = (run + (batch + 1) / job.batches) / piece.length
    return Batches(histories)


class _Past(NamedTuple):
    """Snapshots, each weighted by the time that it stands for."""

    snapshots: Snapshots
    weights: np.ndarray


class _Sampler:
    def __init__(self, job: ConditionedJob, point: ConditionedPoint, signal: np.ndarray) -> None:
        self._job, self._point, self._signal = job, point, signal
        self._nodes = blank_configuration(point.dynamics, job.network)
        self._size = job.network.size

    @cached_property
    def _by_strength(self) -> np.ndarray:
        """The nodes, from the one that acts most on others to the one that acts least."""
        network = self._job.network
        if network.layout != IRREGULAR:
            return np.arange(self._size)
        strengths = network.ceilings[0, network.groups] / network.stretch[: self._size]
        return np.argsort(-strengths, kind="stable")

    def run(self, number: int) -> Iterator[np.void]:
        """The history of each batch of one run's measurement."""
        job = self._job
        self._random = np.random.default_rng([*self._point.key.tolist(), job.begin_from, number])
        past = self._relaxed(self._drawn_start(number))
        present = _resampled(past.weights, 1, self._random)
        # Snapshots that are less than two attempts of a node apart would be nearly the same.
        useful = job.batch_time * self._point.dynamics.lists["bound"].max() / 2
        for _ in range(job.batches):
            mean_size = len(past.snapshots.nodes) / len(past.weights)
            count = int(np.clip(min(_ROOM / job.batches / mean_size, useful), 2, _MOST_SNAPSHOTS))
            marks = np.linspace(0, job.batch_time, count + 1)[1:]
            taken, (history,) = self._follow(past.snapshots, present, marks, past.weights.cumsum())
            weights = (np.diff(taken.begins) > 0) * job.batch_time / count
            past = _Past(joined([past.snapshots, taken]), np.append(past.weights, weights))
            present = np.array([len(past.weights) - 1])
            yield history

    def _drawn_start(self, run: int) -> np.ndarray:
        """The code of every node. All copies of a run share it, and so any frozen disorder."""
        start, codes = self._job.start, np.zeros(self._size, np.int8)
        named = start.states_for(run)
        codes[start.nodes] = named + 1
        counts = start.counts(self._size, run) - np.bincount(named, minlength=len(start.scattered))
        scattered = np.repeat(np.arange(1, len(counts) + 1, dtype=np.int8), counts)
        codes[codes == 0] = self._random.permutation(scattered)
        return self._point.ill[codes] if self._job.begin_from == ALL_ILL else codes

    def _starts(
        self, codes: np.ndarray, count: int, lone: np.ndarray
    ) -> tuple[Snapshots, np.ndarray]:
        """Snapshots, and which of them each of `count` copies begins from.

        Up to half of the copies have a lone carrier, with one of the codes `lone`.
        """
        point = self._point
        if self._job.begin_from == ONE_CARRIER:
            lone, singles = point.carriers, count
        else:
            singles = count // 2 if len(lone) else 0
        parts = [snapshot_of(codes, point.dynamics.resting)]
        for code in np.resize(self._random.permutation(lone), singles):
            single = point.healthy[codes]
            hosts = self._by_strength[single[self._by_strength] == point.healthy[code]]
            hosts = hosts if len(hosts) else self._by_strength
            # A law that is confined to a few nodes is likely to be at the best connected ones. So
            # the rank is drawn on a logarithmic scale, and there too most often near the top.
            rank = int((len(hosts) + 1) ** (self._random.random() ** 2)) - 1
            single[hosts[rank]] = code
            parts.append(snapshot_of(single, point.dynamics.resting))
        return joined(parts), np.maximum(np.arange(count) + 1 + singles - count, 0)

    def _relaxed(self, codes: np.ndarray) -> _Past:
        """Pilot copies find how long the start lives, and so how many copies the time pays for."""
        relaxation, lives = self._job.relaxation, np.zeros(0)
        while True:
            starts = self._starts(codes, max(len(lives), 1), self._point.hidden[:0])
            ends, histories = self._follow(*starts, np.array([relaxation]))
            if (alive := histories["carriers"] > 0).any():
                # One copy has relaxed without dying, so it needs no others.
                return _Past(ends, alive / alive.sum() * self._job.batch_time)
            lives = np.append(lives, histories["duration"])
            life = lives @ lives / lives.sum()  # weighted by time, since most lives may be brief
            copies = self._copies_for(relaxation / life)
            if len(lives) >= copies / 2 or lives.sum() >= _PILOT_SHARE * relaxation:
                starts = self._starts(codes, copies, self._point.hidden)
                return self._select(*starts, min(life, relaxation / copies) / _STEPS_PER_LIFE)

    def _copies_for(self, lives: float) -> int:
        wanted = min(_COPIES_PER_ROOT * lives ** (1 / 3), lives / _LIVES_PER_COPY)
        return max(int(min(wanted, _ROOM / self._size, _MOST_COPIES)), _FEWEST_COPIES)

    def _select(self, population: Snapshots, chosen: np.ndarray, longest_step: float) -> _Past:
        """Let the copies share the relaxation, replacing the dead after every step."""
        copies, duration = len(chosen), self._job.relaxation / len(chosen)
        weights, now, step = np.full(copies, 1 / copies), 0.0, longest_step
        kept = []
        for mark in np.linspace(duration / 2, duration, _KEPT_STEPS):
            while now < mark:
                ends, histories = self._follow(population, chosen, np.array([step]))
                surviving = weights * (histories["carriers"] > 0)
                if (share := surviving.sum()) > 0:
                    now += step
                    latest = _Past(ends, surviving / share)
                    population = ends
                    chosen, weights = self._split(latest.weights, histories["carriers"])
                if share < _FEWEST_SURVIVORS:
                    step /= 2
                elif share > _MOST_SURVIVORS:
                    step = min(2 * step, longest_step)
            kept.append(latest)
        snapshots, shares = zip(*kept, strict=True)
        each = self._job.relaxation / 2 / _KEPT_STEPS
        return _Past(joined(snapshots), each * np.concatenate(shares))

    def _split(self, weights: np.ndarray, carriers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which copies go on, and with what weights.

        Copies with many carriers may be rare, and yet the ancestors of all that survives. So each
        factor of ten in rarity gets as many copies, whose smaller weights make up for it.
        """
        order = np.argsort(carriers, kind="stable")
        with_as_many = np.bincount(carriers, weights)[::-1].cumsum()[::-1]
        importance = 1 / (with_as_many[carriers] + _RAREST)
        chosen = order[_resampled((weights * importance)[order], len(weights), self._random)]
        new_weights = 1 / importance[chosen]
        return chosen, new_weights / new_weights.sum()

    def _follow(
        self,
        stored: Snapshots,
        chosen: np.ndarray,
        marks: np.ndarray,
        restarts: np.ndarray | None = None,
    ) -> tuple[Snapshots, np.ndarray]:
        count = len(chosen) * len(marks)
        room = min(count * self._size, _ROOM) + len(chosen) * self._size
        out = Snapshots(
            np.zeros(count + 1, np.int64), np.empty(room, np.uint32), np.empty(room, np.int8)
        )
        histories = np.zeros(len(chosen), HISTORY)
        restarts = np.zeros(0) if restarts is None else restarts
        key = self._random.integers(2**64, size=4, dtype=np.uint64)
        system = self._point.dynamics, self._job.network, self._nodes
        follow(*system, stored, chosen, restarts, marks, key, out, histories, self._signal)
        if self._signal[STOP]:
            raise CancelledError
        used = out.begins[-1]
        return Snapshots(out.begins, out.nodes[:used].copy(), out.codes[:used].copy()), histories


def _resampled(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling: `count` indices, each as nearly as possible in its weight's share."""
    cumulative = weights.cumsum()
    points = (np.arange(count) + random.random()) / count * cumulative[-1]
    return np.searchsorted(cumulative, np.minimum(points, np.nextafter(cumulative[-1], 0)), "right")
