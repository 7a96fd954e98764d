"""`method="multispin"` against exact chains, and the independence of the runs in a vector."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats
from test_exact_law import FALSE_ALARM, MVE, chance_of_fit, fit_of_counts, generator, neighbours

import epilib as ep
from epilib.simulation.chain.multispin import trajectories

SIS = ep.models.sis
P = {"lam": 3, "gamma": 1}
EVERYTHING = {"S + I -> 2I": 1.5, "S + I + R -> 2I + R": 4, "R + 2I -> 3I": 3, "I -> R": 0.8}
EVERYTHING |= {"I + R -> 2S": 1, "R -> S": 0.5, "R -> I": 0.2}
MODELS = {
    "mve": ep.Model(MVE),
    "mobile": ep.Model(MVE, contact="edge", mobility=1.3),
    "everything": ep.Model(EVERYTHING, ["I"], mobility={"I": 1, "S": 0.3}),
}
RING, CLIQUE = nx.cycle_graph(5), nx.complete_graph(4)
GRAPHS = {"ring": (ep.lattice(5, 1), neighbours(RING)), "clique": (CLIQUE, neighbours(CLIQUE))}


def multispin(model, graph, params, **options):
    return ep.simulate(model, graph, params, method="multispin", **{"seed": 1} | options)


def one_case(configurations):
    return configurations.index(("I", *"S" * (len(configurations[0]) - 1)))


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", MODELS)
def test_the_law_of_whole_configurations(name, graph):
    (graph, matrix), model = GRAPHS[graph], MODELS[name]
    configurations, rates = generator(model, matrix)
    start = [
        c[0] == "I" and c.count("I") == 2 and c.count("S") == len(c) - 2 for c in configurations
    ]
    initial = np.zeros((25_600, len(matrix)), int)
    initial[:, 0] = initial[
        range(25_600), np.random.default_rng(1).integers(1, len(matrix), 25_600)
    ] = model.states.index("I")
    runs = multispin(
        model, graph, {}, initial=initial, times=[0.2, 1.5], runs=25_600, snapshots=True
    )
    for time in runs.time.values:
        seen = runs.configuration.sel(time=time).values @ 3 ** np.arange(len(matrix))[::-1]
        law = start / np.sum(start) @ linalg.expm(rates * time)
        assert chance_of_fit(np.bincount(seen, minlength=len(law)), law) > FALSE_ALARM


def test_each_run_of_a_vector_has_its_own_rates_and_may_be_reactivated():
    model, (graph, matrix) = ep.Model(MVE | {"I -> S": "gamma"}), GRAPHS["ring"]
    gammas = [0.5, 0.6] * 40  # so that all vectors hold both
    runs = multispin(
        model, graph, {"gamma": gammas}, initial={"I": [0]}, times=[2], runs=200, reactivate=True
    )
    for first, gamma in enumerate(gammas[:2]):
        pooled = runs.isel(gamma=slice(first, None, 2), time=0).stack(each=["gamma", "run"])
        for tried in gammas[:2]:
            configurations, rates = generator(model.subs(gamma=tried), matrix, reactivate=True)
            law = linalg.expm(2 * rates)[one_case(configurations)]
            fits = fit_of_counts(pooled, model, configurations, law) > FALSE_ALARM
            assert fits == (tried == gamma)


@pytest.mark.parametrize("imports", [0, 0.5])
def test_the_time_of_the_first_extinction_is_exact(imports):
    model = ep.Model({"S + I -> 2I": 1, "I -> S": 1, "2I -> 2S": 0.5, "S -> I": imports})
    graph, matrix = GRAPHS["ring"]
    _, rates = generator(model, matrix)
    rates[0] = 0
    runs = multispin(model, graph, {}, initial={"I": 1.0}, times=[400], runs=2560)
    edges = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 400])
    law = np.diff([linalg.expm(rates * t)[-1, 0] for t in edges])
    assert chance_of_fit(np.histogram(runs.extinction_time, edges)[0], law) > FALSE_ALARM


def test_counting_the_carriers_changes_no_bit(monkeypatch):
    options = {"initial": {"I": 0.3}, "times": [5, 300], "runs": 256}
    replayed = multispin(SIS, ep.lattice(8), P | {"lam": 1.7}, **options)
    monkeypatch.setattr(trajectories._Vector, "_disease_can_return", lambda *_: True)
    assert multispin(SIS, ep.lattice(8), P | {"lam": 1.7}, **options).identical(replayed)
    assert ((replayed.extinction_time < replayed.time) == (replayed["I"] == 0)).all()


def test_stages_and_schedules_follow_one_another():
    (graph, matrix), model = GRAPHS["ring"], ep.Model(MVE | {"I -> S": "gamma", "S -> V": "eta"})
    params = {"gamma": [0.2, 2], "eta": ep.schedule({0: 0, 0.3: 2})}
    runs = multispin(
        model, graph, params, initial={"I": 1.0}, times=[0, 0.6], runs=12_800, carry="gamma"
    )
    law = np.eye(3**5)[-1]
    for gamma, eta in (0.2, 0), (0.2, 2), (2, 0), (2, 2):
        configurations, rates = generator(model.subs(gamma=gamma, eta=eta), matrix)
        law = law @ linalg.expm(0.3 * rates)
    assert fit_of_counts(runs.isel(gamma=1, time=1), model, configurations, law) > FALSE_ALARM


def test_runs_stop_at_extinction_and_a_frozen_lattice_costs_nothing():
    params = {"a": 1, "b": 1, "c": 1, "k": 0.3}
    options = {"initial": {"I": 0.5}, "times": [1e3, 1e10], "runs": 300}
    stopped = multispin(
        ep.models.dilution, ep.lattice(4), params, stop_at_extinction=True, **options
    )
    assert (stopped["I"] == 0).all() and (stopped["V"].diff("time") == 0).all()
    assert (multispin(SIS, ep.lattice(4), P | {"lam": 0.5}, **options)["S"] == 1).all()


@pytest.mark.parametrize(
    "graph", [ep.lattice(12), ep.lattice(12, 2, 6), ep.random_regular(150, 5, seed=1)], ids=repr
)
def test_eight_states_agree_with_the_general_engine(graph):
    stages = {f"R{k} -> R{k + 1}": 5 for k in range(4)}
    rates = {"S + I -> 2I": 2, "S + 2I -> 3I": 2, "I -> R0": 1, "R4 -> S": 5} | stages
    model, options = ep.Model(rates, inert="X"), {"initial": {"I": 0.3, "X": 0.1}, "times": [3]}
    ours = multispin(model, graph, {}, runs=2560, **options)
    theirs = ep.simulate(model, graph, {}, runs=2560, seed=1, **options)
    assert (ours["X"] == theirs["X"]).all()
    for state in model.states[:-1]:
        assert stats.ttest_ind(ours[state], theirs[state]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("thinned", [True, False])
def test_the_runs_of_a_vector_are_independent_even_in_a_fast_decay(thinned, monkeypatch):
    if not thinned:  # the test can fail
        monkeypatch.setattr("epilib.simulation.chain.multispin.thinning._HIGHEST", 1)
    runs = multispin(
        SIS, ep.lattice(12), P | {"lam": 0.5}, initial={"I": 1.0}, times=[0.3, 2], runs=256 * 100
    )
    values = runs["I"].values.reshape(100, 256, -1)
    ratio = 256 * values.mean(axis=1).var(axis=0, ddof=1) / values.var(axis=(0, 1))
    assert (stats.chi2.sf(99 * ratio, 99) > FALSE_ALARM).all() == thinned


SAME_BITS = """
import epilib as ep
runs = ep.simulate(ep.models.sis.moving(1), ep.lattice(9), {"lam": [1, 2], "gamma": 1},
                   initial={"I": 0.5}, times=[1, 20], runs=300, seed=1, method="multispin")
"""


def test_the_bits_are_the_same_on_any_threads_and_instructions(tmp_path):
    scope = {}
    exec(SAME_BITS, scope)
    assert ep.repeat(scope["runs"], executor=ThreadPoolExecutor(3)).identical(scope["runs"])
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_NUM_THREADS": "1"}
    code = f"{SAME_BITS}runs.to_netcdf({str(tmp_path / 'runs.nc')!r})"
    subprocess.run([sys.executable, "-c", code], env=os.environ | plain, check=True)
    saved = xr.load_dataset(tmp_path / "runs.nc")
    assert saved.identical(scope["runs"]) and ep.repeat(saved).identical(saved)


@pytest.mark.parametrize(
    ("model", "graph", "options", "words"),
    [
        (ep.Model(MVE), nx.star_graph(3), {}, "degrees and weights are all equal"),
        (ep.Model(MVE), ep.complete_graph(9), {}, "needs a lattice"),
        (ep.Model(MVE), nx.complete_graph(70), {}, "up to 64 neighbours"),
        (ep.Model(MVE, inert=list("ABCDEF")), ep.lattice(4), {}, "up to 8 states"),
        (ep.Model(MVE), ep.lattice(4), {"incidence": True}, "incidence"),
        (ep.Model({"S + 2I -> 3I": 1}), ep.lattice(2), {}, "two different partners"),
        (ep.Model(MVE), ep.lattice(4), {"method": "fast"}, "unknown method 'fast'"),
    ],
)
def test_other_cases_are_refused_by_name(model, graph, options, words):
    with pytest.raises(ValueError, match=words):
        ep.simulate(
            model, graph, {}, initial={"I": 1}, times=[1], **{"method": "multispin"} | options
        )
