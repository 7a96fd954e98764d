"""The mean fields on a graph beside EoN's, their speed, and the error of a susceptibility's peak.

    python -m benchmarks.networks [peer] [speed] [peak]

The first needs benchmarks/requirements.txt.
"""

import sys
import time
import warnings

import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar

import epilib as ep
from epilib import analysis as ea

INFECTION = {"S + I -> 2I": "lam"}
SIS, SIR = (ep.Model(INFECTION | {f"I -> {x}": 1}, contact="edge") for x in "SR")
SIS_MIXED = ep.models.sis.subs(gamma=1)


def peer():
    """The largest difference in the infected density, over a whole epidemic."""
    import EoN

    graph = nx.barabasi_albert_graph(300, 3, seed=1)
    theories = {
        "heterogeneous_meanfield_from_graph": ep.heterogeneous_mean_field,
        "individual_based": ep.quenched_mean_field,
    }
    for name, model in ("SIS", SIS), ("SIR", SIR):
        for suffix, theory in theories.items():
            theirs = getattr(EoN, f"{name}_{suffix}")
            times, _, infected, *_ = theirs(graph, 0.3, 1.0, rho=0.05, tmax=15, tcount=31)
            ours = theory(model, graph).integrate({"lam": 0.3}, initial={"I": 0.05}, times=times)
            print(f"{name}_{suffix}: {abs(ours['I'].values - infected / len(graph)).max():.1e}")


def speed():
    graph = nx.barabasi_albert_graph(100_000, 3, seed=1)
    latent = ep.Model({"S + I -> E + I": "lam", "E -> I": 2, "I -> S": 1}, contact="edge")
    p, start = {"lam": 0.2}, {"initial": {"I": 0.01}, "times": range(21)}
    jobs = {
        "threshold of SIS": lambda theory: theory(SIS, graph).threshold("lam"),
        "threshold of SEIS": lambda theory: theory(latent, graph).threshold("lam"),
        "threshold of SIS with mobility": lambda theory: theory(SIS.moving(1), graph).threshold(
            "lam"
        ),
        "SIR to time 20": lambda theory: theory(SIR, graph).integrate(p, **start),
        "endemic state of SIS": lambda theory: theory(SIS, graph).endemic_state(p),
    }
    for name, job in jobs.items():
        for theory in ep.heterogeneous_mean_field, ep.quenched_mean_field:
            began = time.process_time()
            job(theory)
            print(f"{name}, {theory.__name__}: {time.process_time() - began:.1f} CPU-s", flush=True)


def exact_peak(size):
    def negative(lam):
        law = ep.master_equation(SIS_MIXED, size, {"lam": lam}).quasi_stationary()
        return -size * law.variance("I") / law.mean("I")

    found = minimize_scalar(negative, bounds=(1, 2))
    return found.x, -found.fun


def peak_pulls(size, values, duration, runs, seeds):
    """For each seed that gives a peak, its position's and its height's miss over their errors."""
    exact, graph, pulls = exact_peak(size), ep.complete_graph(size), []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):
            data = ep.quasi_stationary(
                SIS_MIXED, graph, {"lam": values}, time=duration, runs=runs, seed=seed
            )
            try:
                found = ea.susceptibility_peak(data)
            except ea.InconclusiveError:
                continue
        pairs = zip((found.position, found.height), exact, strict=True)
        pulls.append([(ours.value - value) / ours.error for ours, value in pairs])
    return np.array(pulls)


def peak():
    for size, values, duration, runs in [
        (50, np.linspace(1, 1.8, 9), 2000, 8),
        (50, np.geomspace(0.6, 3, 9), 2000, 8),
        (50, np.linspace(1, 1.8, 9), 200, 32),
        (200, np.linspace(0.9, 1.5, 7), 2000, 8),
    ]:
        pulls = peak_pulls(size, values, duration, runs, range(100, 140))
        print(
            f"N = {size}, {len(values)} values from {values[0]:g} to {values[-1]:g}, {runs} runs "
            f"of {duration}: {len(pulls)} of 40 answered; position and height miss by "
            f"{pulls.mean(axis=0).round(2)} errors, and scatter by {pulls.std(axis=0).round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"peer": peer, "speed": speed, "peak": peak}
    for part in sys.argv[1:] or parts:
        parts[part]()
