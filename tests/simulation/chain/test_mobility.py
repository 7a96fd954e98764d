"""Swaps in every engine, against the chain of all nodes of a tiny graph."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats
from test_cases import MODELS, TINY, assert_quasi_stationary, one_case
from test_exact_law import FALSE_ALARM, GRAPHS, MVE, chance_of_fit, generator

import epilib as ep

pytestmark = pytest.mark.filterwarnings("ignore:.*reached the edge", "ignore:.*used up")
D = 1.3
MOBILE = ep.Model(MVE, mobility="2*d")


def mobile(name, contact="fraction"):
    return ep.Model(MODELS[name][0], list(MODELS[name][1]), contact, mobility=D)


def fit_of_configurations(model, name, simulated=None):
    graph, matrix, options = GRAPHS[name]
    configurations, rates = generator(model, matrix)
    start = configurations.index(("I", "V", *"S" * (len(matrix) - 2)))
    runs = ep.simulate(
        simulated or model, graph, {}, initial={"I": [0], "V": [1]}, times=[0.2, 0.9],
        runs=20_000, seed=2, **options | {"snapshots": True},
    )  # fmt: skip
    fits = []
    for time in runs.time.values:
        seen = runs.configuration.sel(time=time).values @ 3 ** np.arange(len(matrix))[::-1]
        law = linalg.expm(rates * time)[start]
        fits.append(chance_of_fit(np.bincount(seen, minlength=len(law)), law))
    return min(fits)


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
@pytest.mark.parametrize("name", ["complete", "lattice", "ring", "star", "tangled", "weighted"])
def test_law_of_whole_configurations(name, contact):
    assert fit_of_configurations(mobile("mve", contact), name) > FALSE_ALARM


def test_the_comparison_notices_a_mobility_that_is_off_by_a_fifth():
    wrong = ep.Model(MVE, mobility=1.2 * D)
    assert fit_of_configurations(mobile("mve"), "star", wrong) < FALSE_ALARM


@pytest.mark.parametrize("name", ["mve", "rumour", "latent", "nursed", "dilution"])
@pytest.mark.parametrize("graph", TINY)
def test_the_law_of_spreading(graph, name):
    (graph, matrix, options), model, background = TINY[graph], mobile(name), MODELS[name][2]
    configurations, rates = generator(model, matrix)
    start = one_case(configurations, background)
    runs = ep.spreading(model, graph, {}, times=[0.3, 1.5], runs=40_000, seed=1, **options)
    for time in runs.time.values:
        law = start @ linalg.expm(rates * time)
        law = np.bincount([c.count("I") for c in configurations], law)
        seen = np.bincount(runs["infected"].sel(time=time), minlength=len(law))
        assert chance_of_fit(seen, law) > FALSE_ALARM / 10


@pytest.mark.parametrize("name", ["mve", "latent", "dilution"])
@pytest.mark.parametrize("graph", ["lattice", "star", "weighted"])
def test_the_quasi_stationary_law(graph, name):
    assert_quasi_stationary(mobile(name), *TINY[graph])


@pytest.mark.parametrize("healthy", [{}, {"S -> V": 1, "V -> S": 2}], ids=["alike", "mixed"])
def test_a_lone_case_hops_at_twice_the_mobility(healthy):
    model = ep.Model({"S + I -> 2I": 1e-9, "I -> S": 1e-9} | healthy, mobility=D)
    runs = ep.spreading(model, ep.lattice(200), {}, times=[5], runs=20_000, seed=1)
    assert stats.ttest_1samp(runs["square_distance"][:, 0], 2 * D * 5).pvalue > FALSE_ALARM


@pytest.mark.parametrize("graph", [ep.lattice(24), ep.random_regular(576, 3, seed=1)], ids=str)
def test_tables_agree_with_the_engine_that_follows_cases(graph):
    model, rates = ep.models.sis.moving("d"), {"lam": 2.5, "gamma": 1, "d": 0.5}
    busy = ep.simulate(
        model, graph, rates, initial={"I": 1.0}, times=range(20, 200), runs=24, seed=1
    )
    both = ep.quasi_stationary(model, graph, rates | {"d": [0.5, 0.3]}, time=200, runs=24, seed=1)
    cases, slower = both.sel(d=0.5), both.sel(d=0.3)
    assert stats.ttest_ind(busy["I"].mean("time"), cases["density"]).pvalue > FALSE_ALARM
    assert stats.ttest_ind(busy["I"].mean("time"), slower["density"]).pvalue < FALSE_ALARM


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (ep.simulate, {"initial": {"I": 0.5}, "times": [1, 2]}),
        (ep.spreading, {"times": [1, 2]}),
        (ep.quasi_stationary, {"time": 20}),
    ],
)
def test_a_sweep_of_the_mobility_is_saved_and_repeated(call, options, tmp_path):
    graph = nx.barabasi_albert_graph(30, 2, seed=1)
    result = call(MOBILE, graph, {"d": [0, 0.5]}, seed=1, **options)
    result.to_netcdf(tmp_path / "runs.nc")
    xr.testing.assert_identical(ep.repeat(xr.load_dataset(tmp_path / "runs.nc")), result)


def test_mobility_is_a_rate_like_any_other():
    assert MOBILE.parameters == ("d",)
    assert MOBILE.subs(d=0) == ep.Model(MVE) != MOBILE
    assert MOBILE.subs(d="x/2") == ep.Model(MVE, mobility="x")
    assert "mobility='2*d'" in repr(MOBILE)
    with pytest.raises(ValueError, match="rate of mobility is 2\\*d = -2"):
        MOBILE.values({"d": -1})
    with pytest.raises(ValueError, match="mobility contains the state 'I'"):
        ep.Model(MVE, mobility="I")
    with pytest.raises(ValueError, match="bad rate -1 in mobility"):
        ep.Model(MVE, mobility=-1)
