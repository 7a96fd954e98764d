"""Spreading and quasi-stationary runs: their speed, and the precision that they buy."""

import contextlib
import io
import warnings
from functools import partial
from typing import Any

import numpy as np

import epilib as ep
from benchmarks.tables import ONE_THREAD, header, row, timed
from benchmarks.workloads import MVE, Epidemic
from epilib import analysis as ea

_ONE_CORE = {"seed": 1, "executor": ONE_THREAD}


def _beyond_set_up(work: Any, length: float) -> tuple[float, Any]:
    """The time and answer of ``work(length)``, less what compiling and reading a graph take."""
    work(4)
    seconds, answer = timed(work, length)
    return seconds - timed(work, 4)[0], answer


def _spreading(runs: int) -> float:
    setting = ep.models.mve, ep.lattice(2048), MVE | {"lam": 0.59}
    return ep.spreading(*setting, times=[2000], runs=runs, **_ONE_CORE)["infected"].mean().item()


def _quasi_stationary(model: Any, graph: Any, params: Any, time: float) -> float:
    lengths = {"time": time / 2, "relaxation": time / 2, "initial": {"I": 0.01}}
    return ep.quasi_stationary(model, graph, params, **lengths, **_ONE_CORE)["density"].item()


def _dynsis(graph: Any, tau: float, time: int) -> float:
    with contextlib.redirect_stdout(io.StringIO()):
        from dynSIS import SimulationArgs, run_simulation

        start = {"network": ("networkx", graph, False), "initial_condition": ("fraction", 0.01)}
        arguments = SimulationArgs(**start, tmax=time, use_qs=True, n_samples=1, verbose=False)
        course = run_simulation(arguments, tau).temporal
    return course.rho_avg[course.t >= time / 2].mean()


def speed() -> None:
    header("workload", "program", "CPU-seconds", "answer")
    seconds, cases = _beyond_set_up(_spreading, 200_000)
    row(
        "spreading, MVE, λ = 0.59, t = 2,000, 200,000 runs",
        "epilib",
        f"{seconds:.1f}",
        f"{cases:.2f}",
    )
    network = Epidemic("SIS on Barabási-Albert", 100_000, 10_000, 1)
    model, params, _ = network.setting
    for name, work in {
        "epilib": partial(_quasi_stationary, model, network.graph, params),
        "dynSIS": partial(_dynsis, network.graph, params["tau"]),
    }.items():
        with contextlib.suppress(ImportError):
            seconds, density = _beyond_set_up(work, network.end)
            row(f"quasi-stationary {network}", name, f"{seconds:.1f}", f"{density:.3g}")


def conditioned() -> None:
    """How far the density of quasi-stationary runs is from that of the master equation."""
    header("complete graph", "time", "lifetimes a run", "bias", "scatter of one run")
    critical = "SIS at its threshold, N = 200", ep.models.sis, 200, {"lam": 1, "gamma": 1}
    near_fold = "MVE at λ = 0.46, N = 300", ep.models.mve, 300, MVE | {"lam": 0.46}
    for (name, model, size, params), time, runs in [
        *((critical, time, 2000) for time in (150, 400, 1000)),
        (near_fold, 10_000, 200),
        (near_fold, 100_000, 200),
        (near_fold, 1_000_000, 50),
    ]:
        chain = ep.master_equation(model, size, params)
        law = chain.quasi_stationary()
        with warnings.catch_warnings(action="ignore"):
            graph = ep.complete_graph(size)
            found = ep.quasi_stationary(model, graph, params, time=time, runs=runs, seed=1)
        off = 100 * (found["density"].values / law.mean("I") - 1)
        bias = f"{off.mean():+.1f} ± {off.std(ddof=1) / runs**0.5:.1f}%"
        lifetimes = time / chain.extinction_time(law)
        row(name, f"{time:,}", f"{lifetimes:,.0f}", bias, f"{off.std(ddof=1):.0f}%")


def precision() -> None:
    """Errors are scaled to one CPU-minute, as the inverse square root of the time."""
    mve, near = ep.models.mve, np.array([-1, 0, 1])

    def decay(lam: float, times: np.ndarray) -> Any:
        graph = ep.lattice(round(180 * (times[-1] / 30_000) ** 0.5))
        options = {"initial": {"I": 1.0}, "times": times, "runs": 32, **_ONE_CORE}
        return ep.simulate(mve, graph, MVE | {"lam": lam}, **options)["I"]

    def spreading(values: np.ndarray) -> Any:
        options = {"times": np.geomspace(20, 20_000, 31), "runs": 20_000, **_ONE_CORE}
        return ep.spreading(mve, ep.lattice(2048), MVE | {"lam": values}, **options)

    def steady(values: np.ndarray) -> Any:
        run = partial(ep.quasi_stationary, mve, params=MVE | {"lam": values}, runs=8, **_ONE_CORE)
        return {side: run(ep.lattice(side), time=2e5) for side in (8, 12, 17, 24, 34)}

    names = "critical", "delta", "eta", "z", "beta_over_nu"
    header("experiment", "CPU-seconds", *names)
    first = timed(partial(ea.find_critical_point, decay, (0.1, 2), until=30_000))
    guess = first[1].critical.value
    for name, (seconds, fit) in {
        "decay": first,
        "spreading": timed(ea.refine, ea.spreading_exponents, spreading, guess + 0.001 * near),
        "quasi-stationary": timed(
            ea.refine, ea.quasi_stationary_exponents, steady, guess + 0.003 * near
        ),
    }.items():
        found = [getattr(fit, each, None) for each in names]
        scaled = [x and ea.Estimate(x.value, x.error * (seconds / 60) ** 0.5) for x in found]
        row(name, f"{seconds:.0f}", *(x or "" for x in scaled))
