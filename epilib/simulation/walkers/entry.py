"""`outbreaks`: checks its own arguments, and names what the kernel returns."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import (
    checked_times,
    probability,
    real_number,
    require_memory,
    true_or_false,
    whole_number,
)
from epilib._common.machine import threads
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.walkers.batch import SUMMARY, OutbreakJob, OutbreakPoint, Results, work

_LARGEST_COUNT = 2**31 - 1
_ENDLESS = 2**62
_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "side": whole_number,
    "density": lambda name, value: real_number(name, value, minimum=0),
    "d_s": probability,
    "d_i": probability,
    "mu_c": probability,
    "mu_r": probability,
}


def outbreaks(
    side: Any,
    density: Any,
    d_s: Any,
    d_i: Any,
    mu_c: Any,
    mu_r: Any,
    *,
    runs: int = 1,
    seed: int | None = None,
    times: Any = None,
    until: int | None = None,
    snapshots: bool = False,
    executor: Any = None,
) -> xr.Dataset:
    """Outbreaks of the generalized diffusive epidemic process of Carvalho et al.

    `density * side**2` walkers, rounded, are scattered over a periodic square lattice. One, at the
    middle node, is infected. In each step, until nobody is infected or the time is `until`:

    1. each walker hops to a neighbouring node, with probability `d_s` or `d_i`;
    2. each susceptible on a node with any infected is infected with probability `mu_c`, which
       *activates* the node;
    3. each walker that was infected before stage 2 is removed with probability `mu_r`.

    Any of the first six arguments may be a list, and then becomes a dimension of the result.

    Returns
    -------
    Over `run`: the `removed` walkers, the `duration` and whether the outbreak is `extinct`; the
    number of `activated` nodes and the `largest` of their clusters; whether a cluster `wraps`
    round the torus, at what `wrap_time`, and whether one `wraps_both` ways; the `mean_size` and
    `mean_square_size` of an activated node's cluster, and the `mean_finite_size`, in which a
    wrapping cluster counts as 0; and `cluster_counts`, the clusters of at least `cluster_size`
    nodes and fewer than twice that.

    With `times`, in whole steps: `survival`, `infected`, `removed_so_far`, and the summed
    `square_distance` of the infected from the middle node, at each of them.

    With `snapshots`, over `y` and `x`: each node's `activation_time`; and at each of any `times`
    the `infected_map`, a count, and the `susceptible_map`, the count expected given the run so far.
    """
    given = dict(zip(_CHECKS, (side, density, d_s, d_i, mu_c, mu_r), strict=True))
    ensemble = Ensemble("outbreaks", given, runs, seed, executor, check=_checked)
    values = {name: ensemble.values[name] for name in given}
    until = None if until is None else whole_number("until", until, minimum=0)
    snapshots = true_or_false("snapshots", snapshots)
    _require_sense(ensemble, values, until, snapshots)
    last = _ENDLESS if until is None else min(until, _ENDLESS)
    steps = _checked_steps(times, last)
    _require_room(values, len(steps), snapshots, ensemble.trajectories)

    points = [_point(ensemble, **setting) for setting in ensemble.settings()]
    size_classes = (max(point.side for point in points) ** 2).bit_length()
    job = OutbreakJob(steps, last, size_classes, snapshots)
    fewest = 8 if ensemble.trajectories > 64 else 1  # each piece lays out a lattice
    found = ensemble.run(work, job, ensemble.pieces(points, fewest=fewest))
    return ensemble.dataset(
        *_labelled(ensemble, job, points, found),
        **values,
        times=None if times is None else steps,
        until=until,
        snapshots=snapshots,
    )


def _checked(name: str, value: Any) -> float:
    return _CHECKS[name](name, value)


def _require_sense(
    ensemble: Ensemble, values: Mapping[str, Any], until: int | None, snapshots: bool
) -> None:
    for name, axis in ensemble.axes.items():
        if len(set(axis)) < len(axis):
            raise ValueError(f"{name} repeats a value: list each once, and raise runs for more")
    if snapshots and "side" in ensemble.axes:
        raise ValueError("snapshots need a single side: call outbreaks once for each")
    if until is None and np.min(values["mu_r"]) == 0:
        raise ValueError("with mu_r = 0 an outbreak never ends: give a last time as `until`")


def _checked_steps(times: Any, last: int) -> np.ndarray:
    steps = np.empty(0) if times is None else checked_times(times)
    if (broken := steps[steps % 1 != 0]).size:
        raise ValueError(
            f"times must be whole numbers of steps, not {broken[0]:g}: "
            "try np.unique(np.round(times))"
        )
    if steps.size and steps[-1] > last:
        raise ValueError(f"times go on to {steps[-1]:g}, but the runs stop at until = {last}")
    return steps.astype(np.int64)


def _require_room(values: Mapping[str, Any], times: int, snapshots: bool, runs: int) -> None:
    side, density = int(np.max(values["side"])), float(np.max(values["density"]))
    nodes = float(min(side, _ENDLESS)) ** 2
    walkers = density * nodes
    per_run = SUMMARY.itemsize + 4 * (side**2).bit_length() + 17 * times
    per_run += 8 * int(nodes) * (1 + times) * snapshots
    require_memory(
        min(runs, threads()) * (60 * nodes + 8 * walkers) + 2.0 * min(runs, _ENDLESS) * per_run,
        f"{runs:,} run(s) of {walkers:,.0f} walkers on {nodes:,.0f} nodes",
        "lower side, density, runs or the number of times",
    )
    if max(nodes, walkers) > _LARGEST_COUNT:
        raise ValueError(
            f"side = {side} and density = {density:g} give more than {_LARGEST_COUNT:,} nodes "
            "or walkers: lower them"
        )


def _point(
    ensemble: Ensemble, side: int, density: float, d_s: float, d_i: float, mu_c: float, mu_r: float
) -> OutbreakPoint:
    walkers = math.floor(density * side**2 + 0.5)
    if walkers < 1:
        raise ValueError(
            f"density = {density:g} puts no walker on a lattice of side {side}: "
            f"it must be at least {0.5 / side**2:g}"
        )
    # Densities that round to the same number of walkers must still give independent runs.
    key = ensemble.new_key(side, density, d_s, d_i, mu_c, mu_r)
    return OutbreakPoint(key, side, walkers, d_s, d_i, mu_c, mu_r)


def _labelled(
    ensemble: Ensemble, job: OutbreakJob, points: list[OutbreakPoint], found: Results
) -> tuple[dict[str, Any], ...]:
    labelled, side = ensemble.labelled, points[0].side
    variables = {name: labelled(found.summary[name].copy()) for name in SUMMARY.names or ()}
    variables["cluster_counts"] = labelled(found.cluster_counts, "cluster_size")
    walkers = np.reshape([p.walkers for p in points], list(map(len, ensemble.axes.values())))
    coords: dict[str, Any] = {"cluster_size": 2 ** np.arange(job.size_classes)}
    coords["walkers"] = tuple(ensemble.axes), walkers
    if len(job.times):
        coords["time"] = job.times
        variables["survival"] = labelled(found.infected > 0, "time")
        variables["infected"] = labelled(found.infected, "time")
        variables["removed_so_far"] = labelled(found.removed_so_far, "time")
        variables["square_distance"] = labelled(found.square_distance, "time")
    maps = {"activation_time": (), "infected_map": ("time",), "susceptible_map": ("time",)}
    for name, dims in maps.items():
        if job.snapshots and (len(job.times) or not dims):
            flat = getattr(found, name)
            variables[name] = labelled(flat.reshape(*flat.shape[:-1], side, side), *dims, "y", "x")
    return variables, coords
