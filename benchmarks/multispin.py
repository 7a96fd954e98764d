"""Multispin coding: its speed against the default method, and the correlation between its runs."""

from functools import partial
from typing import Any

import numpy as np

import epilib as ep
from benchmarks.tables import ONE_THREAD, header, row, timed
from benchmarks.workloads import MVE

_VECTOR = 256
_VECTORS = 400  # a ratio of variances is then known to 7%


def speed() -> None:
    header("MVE, L = 128", "multispin, ms per run", "default, ms per run", "ratio")
    for lam, mobility, end in (0.65, 0, 2000), (0.59, 0, 5000), (0.55, 0.5, 2048), (0.5, 0, 2000):
        setting = ep.models.mve.moving(mobility), ep.lattice(128), MVE | {"lam": lam}
        run = partial(ep.simulate, *setting, initial={"I": 1.0}, seed=1, executor=ONE_THREAD)
        seconds = []
        for method, runs in ("multispin", 2 * _VECTOR), (None, 16):
            run(times=[1], method=method)  # compiles
            seconds.append(timed(partial(run, times=[end], runs=runs, method=method))[0] / runs)
        name = f"λ = {lam}{f', D = {mobility}' * bool(mobility)}, t = {end:,}"
        row(name, *(f"{1000 * each:.1f}" for each in seconds), f"{seconds[1] / seconds[0]:.1f}")


def _variance_ratios(model: Any, graph: Any, params: Any, start: float, times: list[float]) -> str:
    options = {"initial": {"I": start}, "times": times, "runs": _VECTORS * _VECTOR, "seed": 2}
    density = ep.simulate(model, graph, params, method="multispin", **options)["I"].values
    means = density.reshape(_VECTORS, _VECTOR, -1).mean(axis=1)
    ratios = _VECTOR * means.var(axis=0, ddof=1) / density.var(axis=0)
    return ", ".join(f"{ratio:.1f}" for ratio in np.ravel(ratios))


def correlation() -> None:
    """The variance of a vector's mean density, over that of the mean of independent runs."""
    header("model, on 256 nodes", "times", "ratio of variances")
    mve, sis, plane = ep.models.mve, ep.models.sis.subs(gamma=1), ep.lattice(16)
    simplicial = ep.Model({"S + I -> 2I": 1, "S + 2I -> 3I": 2.5, "I -> S": 1})
    walkers = ep.Model({"2I -> 2S": 1}, mobility={"I": 1})
    for name, *case in [
        ("MVE, critical", mve, plane, MVE | {"lam": 0.59}, 1, [3, 20, 200]),
        ("MVE, mobile", mve.moving(0.5), plane, MVE | {"lam": 0.55}, 1, [3, 20, 100]),
        ("SIS, subcritical", sis, plane, {"lam": 0.5}, 1, [0.3, 2, 5]),
        ("SIS, critical", sis, plane, {"lam": 1.649}, 1, [0.3, 2, 30]),
        ("SIS, supercritical", sis, plane, {"lam": 3}, 1, [0.3, 2, 20]),
        ("SIR", ep.models.sir, plane, {"lam": 5, "gamma": 1}, 0.05, [0.3, 2, 5]),
        (
            "two partners, random graph",
            simplicial,
            ep.random_regular(256, 4, 1),
            {},
            1,
            [0.3, 2, 20],
        ),
        ("pair annihilation, ring", walkers, ep.lattice(256, 1), {}, 1, [0.3, 2, 20]),
    ]:
        row(name, ", ".join(map(str, case[-1])), _variance_ratios(*case))
