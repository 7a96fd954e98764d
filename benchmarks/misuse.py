"""Does each analysis notice data that break its assumptions?

``python -m benchmarks.misuse [SEEDS [FIRST [WORD ...]]]`` gives every analysis every wrong
situation, and valid data too. A trial is safe if it is refused, warned of, or right within three
errors. WORDs choose experiments and situations.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import epilib as ep
from benchmarks import outside
from benchmarks.systems import RING, SIS, SQUARE, System
from epilib import analysis as ea

#: By name, each call that is tried, with the result that is judged and its true value, if any.
Trials = dict[str, tuple[Callable[[], Any], str, float | None]]

VACANCIES = ep.Model({"S + I -> I + I": "lam", "I -> S": 1}, inert=["X"])
MVE = ep.models.mve.subs(gamma=0.07, eta=0.1, sigma=0.9)
DISORDERED = System("30% vacancies", VACANCIES, ep.lattice, {"critical": 2.473}, {"X": 0.3})
DISCONNECTED = System("50% vacancies", VACANCIES, ep.lattice, {}, {"X": 0.5})
# Imported cases leave no absorbing state, and so no transition.
IMPORTED = System(
    "imports", ep.Model({"S + I -> 2I": "lam", "I -> S": 1, "S -> I": 0.002}), ep.lattice, {}
)


def decays(system: System, size: int, values: list, until: float, runs: int, seed: int) -> Trials:
    """The outer `values` are the search's bracket, and the others a sweep."""
    low, *sweep, high = values
    found = system.decay(size, sweep, np.geomspace(until / 300, until, 31), runs, seed)
    truth, middle = system.truth.get("critical"), found.isel(lam=len(sweep) // 2)

    def experiment(lam: float, times: np.ndarray) -> Any:
        return system.decay(size, lam, times, runs, seed)

    search = partial(ea.find_critical_point, experiment, (low, high), until=until)
    trials: Trials = {
        "critical_point": (partial(ea.critical_point, found), "critical", truth),
        "find_critical_point": (search, "critical", truth),
        "collapse_decay": (partial(ea.collapse_decay, found, correction=1), "critical", truth),
    }
    if not system.frozen:  # in a Griffiths phase a decay is a power law, of no known exponent
        lam = middle["lam"].item()
        is_endemic = system is IMPORTED or lam > system.truth.get("fold", truth)
        exponent = -system.truth["delta"] if lam == truth else 0.0 if is_endemic else None
        trials["power_law"] = partial(ea.power_law, middle), "exponent", exponent
    return trials


def spreading(
    system: System, size: int, values: list, until: float, runs: int, seed: int
) -> Trials:
    fit = partial(ea.spreading_exponents, system.spreading(size, values, until, runs, seed))
    return {"spreading_exponents": (fit, "critical", system.truth.get("critical"))}


def quasi_stationary(system: System, sizes: list, values: list, time: float, seed: int) -> Trials:
    runs, truth = system.quasi_stationary(sizes, values, time, seed), system.truth.get("critical")
    fits = ea.quasi_stationary_exponents, ea.moment_ratio_crossing
    return {fit.__name__: (partial(fit, runs), "critical", truth) for fit in fits}


def static(make: Callable, sizes: list, values: Any, truth: float | None, seed: int) -> Trials:
    runs = {size: make(size, values, 1000, seed) for size in sizes}

    def binder(m2: Any, m4: Any) -> Any:
        return m2**2 / m4

    if "spans" in runs[sizes[0]]:
        ratio, curves = "spans", {size: ea.average(x["spans"]) for size, x in runs.items()}
    else:
        ratio = binder
        curves = {size: ea.average(x["m2"], x["m4"], combine=binder) for size, x in runs.items()}

    def experiment(size: int, values: np.ndarray, count: int) -> xr.Dataset:
        return make(size, values, count, seed)

    def scan() -> Any:
        bracket, counts = (values[0], values[-1]), dict.fromkeys(sizes, 1000)
        return ea.finite_size_scaling(
            ea.scan_transition(experiment, bracket, ratio, runs=counts), ratio
        )

    calls = {
        "finite_size_scaling": partial(ea.finite_size_scaling, runs, ratio),
        "scan_transition": scan,
        "crossing": partial(ea.crossing, curves),
        "collapse": partial(ea.collapse, curves, critical="free", y_exponent=0),
    }
    return {name: (call, "critical", truth) for name, call in calls.items()}


def front(system: System, side: int, bracket: tuple, until: float, seed: int) -> Trials:
    """Half of the lattice starts infected."""
    order = np.random.default_rng(seed).permutation(side**2)
    frozen = order[: round(system.frozen.get("X", 0) * side**2)]
    initial = {"I": np.setdiff1d(range(side**2 // 2), frozen)} | dict.fromkeys(
        system.frozen, frozen
    )

    def experiment(lam: np.ndarray, times: np.ndarray, runs: int) -> Any:
        options = {"initial": initial, "times": times, "runs": runs, "seed": seed}
        return ep.simulate(system.model, ep.lattice(side), {"lam": lam}, **options)["I"]

    call = partial(ea.find_standstill, experiment, bracket, until=until)
    return {"find_standstill": (call, "critical", system.truth.get("critical"))}


RIVALS = System(
    "rivals",
    ep.Model({"S + I -> 2I": "lam", "I + S -> 2S": 1}, ["I"]),
    ep.lattice,
    {"critical": 1.0},
)
_SITES = outside.PERCOLATION["critical"]
_AT = SQUARE.truth["critical"]
_SIDES = [8, 16, 32, 64]

#: By situation, its experiments. One that is missing has no such situation.
SITUATIONS: dict[str, list[partial]] = {
    "valid": [
        partial(decays, SQUARE, 96, [1, 1.58, 1.61, 1.635, _AT, 1.665, 1.69, 1.72, 4], 250, 16),
        partial(spreading, SQUARE, 500, [1.63, 1.652, 1.675], 100, 6000),
        partial(quasi_stationary, RING, _SIDES, [3.2, 3.28, 3.36], 4000),
        partial(static, outside.percolation, _SIDES, np.linspace(0.5, 0.68, 10), _SITES),
        partial(front, RIVALS, 32, (0.5, 2), 40),
    ],
    "all subcritical": [
        partial(decays, SQUARE, 96, [1, 1.5, 1.52, 1.54, 1.56, 1.58, 1.6], 250, 16),
        partial(decays, RING, 2000, [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1], 100, 16),
        partial(spreading, SQUARE, 500, [1.5, 1.53, 1.56], 100, 6000),
        partial(quasi_stationary, RING, [16, 32, 64, 128], [0.3, 0.5, 0.7], 2000),
        partial(quasi_stationary, RING, [16, 32, 64, 128], [2, 2.2, 2.4], 2000),
        partial(static, outside.percolation, _SIDES, np.linspace(0.45, 0.55, 8), _SITES),
        partial(front, RIVALS, 32, (0.5, 0.9), 40),
    ],
    "all supercritical": [
        partial(decays, SQUARE, 64, [1.7, 1.72, 1.75, 1.78, 1.81, 1.84, 2.5], 250, 12),
        partial(decays, RING, 1000, [4, 4.5, 4.7, 5, 5.3, 5.5, 6], 100, 12),
        partial(spreading, SQUARE, 500, [1.75, 1.8, 1.85], 60, 2000),
        partial(quasi_stationary, RING, _SIDES, [4, 4.2, 4.4], 2000),
        partial(static, outside.percolation, _SIDES, np.linspace(0.63, 0.72, 8), _SITES),
        partial(front, RIVALS, 32, (1.1, 2), 40),
    ],
    "too small": [
        partial(decays, SQUARE, 8, [1, 1.7, 1.85, 2, 2.15, 2.3, 4], 200, 64),
        partial(decays, SQUARE, 12, [1, 1.6, 1.68, 1.76, 1.84, 1.92, 4], 200, 64),
        partial(spreading, SQUARE, 16, [1.63, 1.68, 1.73], 200, 6000),
        partial(
            spreading,
            System("", SIS, ep.complete_graph, {"critical": 1}),
            3000,
            [1, 1.03, 1.06],
            100,
            20_000,
        ),
        partial(quasi_stationary, RING, [3, 4, 6, 9], [3, 3.3, 3.6], 4000),
        partial(static, outside.percolation, [2, 3, 5, 8], np.linspace(0.4, 0.8, 9), _SITES),
        partial(front, RIVALS, 6, (0.5, 2), 200),
    ],
    "first-order": [
        partial(
            decays,
            System("", MVE, ep.complete_graph, {"fold": 0.4925}),
            20_000,
            [0.3, 0.47, 0.485, 0.495, 0.505, 0.52, 0.68],
            3000,
            12,
        ),
        partial(
            spreading,
            System("", MVE, ep.complete_graph, {"critical": 0.7}),
            10**7,
            [0.69, 0.7, 0.712],
            1000,
            10_000,
        ),
        partial(
            quasi_stationary,
            System("", MVE, ep.complete_graph, {}),
            [100, 200, 400, 800],
            [0.47, 0.49, 0.51],
            30_000,
        ),
        partial(static, outside.two_phases, [6, 10, 16, 26], np.linspace(0.45, 0.7, 41), 0.6),
    ],
    "continuous": [
        partial(front, SQUARE, 64, (1, 3), 50),
        partial(front, SQUARE, 32, (1, 3), 100),
        partial(front, SQUARE, 48, (0.1, 4), 300),
    ],
    "quenched disorder": [
        partial(decays, DISORDERED, 256, [1, 2.3, 2.38, 2.43, 2.47, 2.51, 5], 1000, 12),
        partial(spreading, DISORDERED, 500, [2.3, 2.38, 2.46, 2.54], 300, 10_000),
        partial(quasi_stationary, DISORDERED, [8, 12, 18, 27], [2.3, 2.45, 2.6], 3000),
        partial(front, DISORDERED, 64, (1.5, 4), 100),
    ],
    "no transition": [
        partial(decays, DISCONNECTED, 64, [1, 3, 3.4, 3.8, 4.2, 4.6, 8], 300, 16),
        partial(decays, IMPORTED, 64, [0.5, 1.4, 1.5, 1.6, 1.7, 1.8, 4], 250, 12),
        partial(spreading, DISCONNECTED, 500, [3.2, 3.8, 4.4], 300, 4000),
        partial(quasi_stationary, DISCONNECTED, [8, 12, 18, 27], [3.2, 3.6, 4], 3000),
        partial(
            static, partial(outside.percolation, width=4), _SIDES, np.linspace(0.6, 0.95, 10), None
        ),
        partial(front, DISCONNECTED, 64, (2, 8), 100),
    ],
}


def outcome(call: Callable[[], Any], name: str, truth: float | None) -> str:
    """One of "refused", "warned", "right" and "wrong"."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            estimate = getattr(call(), name)
    except ea.InconclusiveError:
        return "refused"
    if any(each.category is ea.FitWarning for each in caught):
        return "warned"
    return "right" if truth is not None and estimate.distance(truth) < 3 else "wrong"


def outcomes(experiment: partial, seeds: Iterable[int]) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = {}
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):  # the simulators' own warnings do not count
            trials = experiment(seed)
        for name, trial in trials.items():
            counts.setdefault(name, Counter())[outcome(*trial)] += 1
    return counts


def holds(situation: str, counts: Counter[str]) -> bool:
    """At most one trial in twenty is wrong and, on valid data, at most one more raises an alarm."""
    alarms = (counts["refused"] + counts["warned"]) * (situation == "valid")
    return max(counts["wrong"], alarms) <= counts.total() / 20


def main(seeds: str = "20", first: str = "1", *words: str) -> int:
    kinds = "refused", "warned", "right", "wrong"
    print(f"| situation | analysis | {' | '.join(kinds)} | holds |\n|{' --- |' * 7}")
    held = []
    for situation, experiments in SITUATIONS.items():
        for experiment in experiments:
            if not all(word in f"{situation} {experiment.func.__name__}" for word in words):
                continue
            seeds_to_try = range(int(first), int(first) + int(seeds))
            for name, counts in outcomes(experiment, seeds_to_try).items():
                held.append(holds(situation, counts))
                numbers = " | ".join(str(counts[kind]) for kind in kinds)
                print(
                    f"| {situation} | {name} | {numbers} | {'yes' if held[-1] else 'NO'} |",
                    flush=True,
                )
    print(f"\n{sum(held)} of {len(held)} hold.")
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
