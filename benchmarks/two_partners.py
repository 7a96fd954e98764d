"""The book's recipes for slow corrections, tried where the answer is known.

With ``S + 2I -> 3I`` at the rate q, the contact process nears a tricritical point as q grows, and
its power laws set in ever later. Its exponents stay those of directed percolation.

``python -m benchmarks.two_partners [SEEDS [FIRST]]`` prints each exponent's distance from the
truth, in its own errors. A seed takes about eight CPU-minutes.
"""

import sys
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from epilib.studies.onsets import onset
from epilib.studies.sweeps import late_collapse, values_about

import epilib as ep
from benchmarks.systems import PLANE
from benchmarks.tables import header, row
from epilib import analysis as ea

MODEL = ep.Model({"S + I -> 2I": "lam", "S + 2I -> 3I": "q", "I -> S": 1})
# As in the chapter on directed percolation, the longest decays last some forty times as long as the
# wait for the window, on a lattice that is just large enough.
LAST_TIMES = {2.0: 1600, 3.0: 3200, 3.5: 4800}
_SWEEPS = {1 / 16: (128, 512), 1 / 4: (160, 192), 1: (224, 32)}  # by share of that: side and runs
# The threshold (from pooled collapses, if q > 0), the distance at which the steady density is about
# 0.07, and a time by whose half that density has settled.
_STEADY = {0.0: (1.64877, 0.016, 1600), 2.0: (1.4462, 0.007, 4800), 3.0: (1.3345, 0.0035, 8000)}


def _decay(q: float, seed: int, lam: Any, side: int, times: np.ndarray, runs: int) -> Any:
    options = {"times": times, "runs": runs, "seed": 1000 * seed + side, "method": "multispin"}
    setting = MODEL, ep.lattice(side), {"lam": lam, "q": q}
    return ep.simulate(*setting, initial={"I": 1.0}, **options)["I"]


def exponents(q: float, seed: int) -> dict[str, ea.Estimate]:
    decay, last = partial(_decay, q, seed), LAST_TIMES[q]

    def experiment(lam: float, times: np.ndarray) -> Any:
        return decay(lam, round(2.6 * times[-1] ** 0.5), times, 256)

    search = ea.find_critical_point(experiment, (0.1, 2.0), until=last / 4)
    decays = {}
    for share, (side, runs) in _SWEEPS.items():
        until = share * last
        times = np.geomspace(4, until, 1 + round(4 * np.log2(until / 4)))
        sweep = decay(values_about(search, until, reach=2.5), side, times, runs)
        decays |= {lam: sweep.sel(lam=lam) for lam in sweep.lam.values}
    fit = late_collapse(decays, search.critical.value)
    return {name: getattr(fit, name) for name in ("delta", "beta", "nu_parallel")}


def steady_beta(q: float, seed: int) -> ea.Estimate:
    """As in the chapter on dilution, where the threshold is known to 4% of the nearest distance."""
    critical, nearest, until = _STEADY[q]
    distances = nearest * np.geomspace(1, 12, 8)
    runs = _decay(q, seed, critical + distances, 160, np.linspace(0.5, 1, 60) * until, 32)
    steady = {distance: ea.time_average(runs.isel(lam=k)) for k, distance in enumerate(distances)}
    return onset(steady, ea.Estimate(critical, 0.04 * nearest)).beta


def main(seeds: str = "4", first: str = "101") -> None:
    header("q", "seed", "delta", "beta", "nu_parallel", "warnings")
    distances = defaultdict(list)
    for seed in range(int(first), int(first) + int(seeds)):
        for q in LAST_TIMES:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = exponents(q, seed)
            for name, estimate in found.items():
                distances[name].append((estimate.value - PLANE[name]) / estimate.error)
            alarms = ", ".join(str(each.message).partition(":")[0] for each in caught)
            row(q, seed, *found.values(), alarms)
    for name, each in distances.items():
        root_mean_square = np.sqrt(np.mean(np.square(each)))
        print(f"{name}: mean {np.mean(each):+.1f}, root mean square {root_mean_square:.2f}")
    header("q", "beta from steady densities, by seed")
    for q in _STEADY:
        row(q, ", ".join(str(steady_beta(q, int(first) + k)) for k in range(int(seeds))))


if __name__ == "__main__":
    main(*sys.argv[1:])
