"""`spreading` and `quasi_stationary` against the chain of all nodes of a tiny graph."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import psutil
import pytest
import xarray as xr
from pytest import approx
from scipy import linalg, stats
from test_exact_law import FALSE_ALARM, GRAPHS, MVE, RUMOUR, SIRS, chance_of_fit, generator

import epilib as ep

pytestmark = pytest.mark.filterwarnings("ignore:.*reached the edge", "ignore:.*used up")

SIS = {"S + I -> 2I": 2, "I -> S": 1}
SEIS = {"S + I -> E + I": 3, "E -> I": 2, "I -> S": 1}
# Each with its infected states and its disease-free state.
MODELS = {
    "mve": (MVE, "I", {"V": 1}),
    "short-lived": (MVE | {"S -> V": 1.5}, "I", {"V": 1}),
    "sirs": (SIRS, "I", {"S": 1}),
    "latent": (SEIS, "I", {"S": 1}),
    "rumour": (RUMOUR, "I", {"S": 1}),
    "nursed": (SIS | {"I + S -> 2S": 1.5}, "I", {"S": 1}),
    "dilution": (SIS | {"S -> V": 0.3, "I -> V": 0.3, "V -> S": 0.9}, "I", {"S": 0.75, "V": 0.25}),
    "forks": (SIS | {"S + I -> R + I": 1, "I -> R": 0.4, "R -> S": 2}, "I", {"S": 1}),
}
TINY = {name: GRAPHS[name] for name in ("lanes", "lattice", "ring", "star", "tangled", "weighted")}
SIGMAS = 4.5


def one_case(configurations, background):
    """The law of a single case at a random node."""
    start = [np.prod([(background | {"I": 1}).get(x, 0) for x in c]) for c in configurations]
    return start * np.array([c.count("I") == 1 for c in configurations]) / len(configurations[0])


def model_of(name, contact="fraction"):
    return ep.Model(MODELS[name][0], list(MODELS[name][1]), contact)


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("graph", TINY)
def test_the_law_of_spreading(graph, name, contact):
    (graph, matrix, options), model, background = (
        TINY[graph],
        model_of(name, contact),
        MODELS[name][2],
    )
    configurations, rates = generator(model, matrix)
    start = one_case(configurations, background)
    runs = ep.spreading(model, graph, {}, times=[0.3, 1.5], runs=20_000, seed=1, **options)
    outcome = [c.count("I") + any(x in c for x in model.carriers) for c in configurations]
    for time in runs.time.values:
        seen = (runs["infected"] + runs["survival"]).sel(time=time)
        law = np.bincount(outcome, start @ linalg.expm(rates * time))
        assert chance_of_fit(np.bincount(seen, minlength=len(law)), law) > FALSE_ALARM / 10


def assert_near(runs, density, square, lifetime):
    for name, exact in ("density", density), ("density_squared", square), ("lifetime", lifetime):
        error = runs[name].std(ddof=1) / runs.sizes["run"] ** 0.5
        assert abs(runs[name].mean() - exact) < SIGMAS * error < 0.06 * exact


def assert_quasi_stationary(model, graph, matrix, options):
    configurations, rates = generator(model, matrix)
    alive = np.array([any(x in c for x in model.carriers) for c in configurations])
    decays, modes = linalg.eig(rates[alive][:, alive].T)
    law = modes[:, decays.real.argmax()].real
    rho = np.array([c.count("I") / len(c) for c in configurations])[alive]
    runs = ep.quasi_stationary(model, graph, {}, time=1e4, runs=24, seed=1, **options)
    assert_near(runs, *(law @ rho**k / law.sum() for k in (1, 2)), -1 / decays.real.max())


@pytest.mark.parametrize("name", [*sorted(MODELS.keys() - {"rumour"}), "herding"])
@pytest.mark.parametrize("graph", ["lattice", "star", "weighted"])
def test_the_quasi_stationary_law(graph, name):
    herding = ep.Model(SIS | {"S + V -> 2V": 1, "V -> S": 1, "S -> V": 0.2}, ["I"])
    assert_quasi_stationary(herding if name == "herding" else model_of(name), *TINY[graph])


@pytest.mark.parametrize(
    ("rates", "n", "start"),
    [
        (SIS | {"S + I -> 2I": 1}, 200, None),
        (SIS | {"S + I -> 2I": 0.4}, 200, None),
        (SEIS | {"S + I -> E + I": 1}, 100, None),
        (
            {"H + Z -> Y + Z": 3, "M + Y -> Z + Y": 2, "Y -> H": 1, "Z -> M": 1},
            20,
            {"Y": 0.3, "Z": 0.7},
        ),
    ],
    ids=["critical", "subcritical", "latent", "vectors"],
)
def test_against_the_master_equation(rates, n, start):
    model = ep.Model(rates)
    chain = ep.master_equation(model, n, {})
    law = chain.quasi_stationary(start)
    rho = law.counts @ np.isin(model.states, model.infected) / n
    runs = ep.quasi_stationary(
        model, ep.complete_graph(n), {}, time=5e4, runs=24, seed=1, initial=start
    )
    assert_near(runs, law.probability @ rho, law.probability @ rho**2, chain.extinction_time(law))


LATTICES = [(1, 2), (2, 3), (2, 4), (2, 6), (2, 8), (2, 12), (2, 20), (3, 6), (4, 8)]


@pytest.mark.parametrize(("dimension", "neighbours"), LATTICES)
def test_a_lattice_is_regular_and_both_engines_see_the_same_one(dimension, neighbours):
    graph = ep.lattice(6, dimension, neighbours)
    edges = nx.DiGraph(dict(enumerate(graph._geometry.heads().tolist())))
    assert nx.reciprocity(edges) == 1 and {d for _, d in edges.out_degree} == {neighbours}
    assert nx.is_strongly_connected(edges)
    if neighbours in (3, 6) and dimension == 2:
        assert nx.girth(edges.to_undirected()) == {3: 6, 6: 3}[neighbours]
    model, options = ep.Model(SIS), {"times": [6], "runs": 5000, "seed": 1}
    by_cases = ep.spreading(model, graph, {}, **options)["infected"].values.ravel()
    for same in graph, edges:
        by_nodes = ep.simulate(model, same, {}, initial={"I": [0]}, **options)["I"] * len(graph)
        assert stats.ks_2samp(by_cases, by_nodes.values.round().ravel()).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("dimension", "neighbours"), LATTICES)
def test_the_square_distance_is_that_of_the_first_step(dimension, neighbours):
    """A case infects each neighbour once, and those infect nobody."""
    model = ep.Model({"S + I -> J + I": 1}, infected=["I", "J"])
    lattice = ep.lattice(10, dimension, neighbours)
    runs = ep.spreading(model, lattice, {}, times=[0, 1e4], seed=1, population={"S": 1})
    total = {8: 12, 12: 28, 20: 68}.get(neighbours, neighbours) if dimension == 2 else neighbours
    assert runs["square_distance"].values[0] == approx([0, total])


def test_reaching_the_edge_is_reported_and_a_larger_lattice_changes_nothing_before_it():
    def spread(side):
        return ep.spreading(ep.Model(SIS), ep.lattice(side), {}, times=[2, 30], runs=200, seed=1)

    with pytest.warns(UserWarning, match=r"reached the edge of square_lattice\(20\).*t = 30"):
        small = spread(20)
    large, inside = spread(20_000), ~small["reached_edge"]
    assert not large["reached_edge"].any() and inside[:, 0].all()
    assert small.where(inside).equals(large.where(inside))


@pytest.mark.parametrize("graph", [ep.lattice(30, 1), ep.lattice(6, 2, 3), nx.path_graph("abc")])
def test_sweeps_are_saved_and_repeated(graph, tmp_path):
    params = {"lam": [1, 3], "gamma": 1}
    for call, more in (ep.spreading, {"times": [1, 2]}), (ep.quasi_stationary, {"time": 300}):
        result = call(ep.models.sis, graph, params, runs=3, seed=1, **more)
        alone = call(ep.models.sis, graph, params | {"lam": 3}, runs=2, seed=1, **more)
        assert result.sel(lam=3, run=[0, 1], drop=True).equals(alone)
        result.to_netcdf(tmp_path / "runs.nc")
        assert ep.repeat(xr.load_dataset(tmp_path / "runs.nc")).identical(result)
        assert ("graph_heads" in result.attrs) == isinstance(graph, nx.Graph)


def test_the_population_and_the_first_case_may_be_chosen():
    model, graph = (
        ep.Model({"S + I -> E + I": 4, "E -> I": 1, "I -> R": 1}),
        ep.complete_graph(10**6),
    )
    options = {"first_case": "E", "population": {"R": 0.75}, "times": [0, 20], "runs": 20_000}
    infected = ep.spreading(model, graph, {}, **options, seed=1)["infected"]
    assert infected[:, 0].max() == 0
    assert abs(infected[:, 1].mean() - 0.5) < SIGMAS * infected[:, 1].std() / 20_000**0.5


def test_a_run_that_has_not_relaxed_says_so():
    with pytest.warns(UserWarning, match="still drifting"):
        params = {"lam": 1.65, "gamma": 1}
        ep.quasi_stationary(ep.models.sis, ep.lattice(100), params, time=20, runs=8, seed=1)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: ep.lattice(5, 5), "1, 2, 3 or 4"),
        (lambda: ep.lattice(5, 3, 4), "must be 6"),
        (lambda: ep.lattice(5, neighbours=3), "even side"),
        (lambda: ep.lattice(2, neighbours=20), "its own neighbour"),
        (
            lambda: ep.spreading(ep.Model(SIS | {"S -> I": 1}), ep.lattice(5), {}, times=1),
            "at rest",
        ),
        (
            lambda: ep.spreading(ep.Model(SIS), ep.lattice(5), {}, times=1, first_case="S"),
            "no carrier",
        ),
        (lambda: ep.spreading(ep.Model({"S -> V": 1}), ep.lattice(5), {}, times=1), "no infected"),
        (lambda: ep.quasi_stationary(ep.Model(SIS), ep.lattice(5), {}, time=0), "positive"),
        (
            lambda: ep.quasi_stationary(ep.Model(SIS), ep.lattice(5), {}, time=1, initial={}),
            "no carrier",
        ),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()


def test_spreading_on_a_huge_complete_graph_takes_only_the_memory_of_its_cases():
    def resident():
        return psutil.Process().memory_info().rss

    class Watching(ThreadPoolExecutor):
        def submit(self, work, *arguments):
            futures.append(super().submit(work, *arguments))
            while not futures[-1].done():
                used.append(resident())
            return futures[-1]

    futures, used, model = [], [], ep.Model(SIRS)
    ep.spreading(model, ep.complete_graph(100), {}, times=[1])
    before, huge = resident(), ep.complete_graph(2 * 10**9)
    runs = ep.spreading(model, huge, {}, times=[6], runs=4, seed=1, executor=Watching(1))
    assert runs["infected"].max() > 20_000 and max(used) - before < 2e8


def test_an_outbreak_that_outgrows_the_memory_is_stopped(monkeypatch):
    monkeypatch.setattr("epilib.simulation.chain.events.spread.free_memory", lambda: 10**7)
    with pytest.raises(ValueError, match="memory is running out"):
        ep.spreading(ep.Model(SIRS), ep.complete_graph(10**9), {}, times=[100], runs=20, seed=1)
