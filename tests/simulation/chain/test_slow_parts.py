"""`quasi_stationary` finds the part of the law that decays most slowly, or says that it may not."""

import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, stats
from test_exact_law import generator, neighbours

import epilib as ep

SIGMAS = 4.5
GHOST = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.46}  # just short of MVE's fold
PER_EDGE = ep.Model({"S + I -> 2I": 0.2, "I -> S": 1}, contact="edge")
CLIQUES = nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(3))
pytestmark = pytest.mark.filterwarnings("error", "ignore:so many short runs")


def assert_density(runs, exact, precision):
    error = stats.sem(runs["density"])
    assert abs(runs["density"].mean() - exact) < SIGMAS * error < precision * exact


def exact_density(model, graph):
    configurations, rates = generator(model, neighbours(graph))
    decays, modes = linalg.eig(rates[1:, 1:].T)
    law = modes[:, decays.real.argmax()].real
    return law @ [each.count("I") / len(graph) for each in configurations[1:]] / law.sum()


def test_a_rare_state_of_high_density():
    exact = ep.master_equation(ep.models.mve, 300, GHOST).quasi_stationary().mean("I")
    assert exact == pytest.approx(0.0350, abs=1e-4)
    graph = ep.complete_graph(300)
    assert_density(
        ep.quasi_stationary(ep.models.mve, graph, GHOST, time=1e5, runs=24, seed=1), exact, 0.3
    )


def test_the_larger_of_two_components():
    exact = exact_density(PER_EDGE, CLIQUES)
    assert exact == pytest.approx(0.2222, abs=1e-4)
    assert_density(
        ep.quasi_stationary(PER_EDGE, CLIQUES, {}, time=5e4, runs=12, seed=1), exact, 0.02
    )


def test_a_hub_beside_a_path():
    graph = nx.disjoint_union(nx.star_graph(5), nx.path_graph(4))
    runs = ep.quasi_stationary(PER_EDGE, graph, {}, time=3e4, runs=12, seed=1)
    assert_density(runs, exact_density(PER_EDGE, graph), 0.03)


def test_a_dormant_stage_that_is_hardly_ever_entered():
    model = ep.Model({"S + I -> 2I": 0.5, "I -> S": 1, "I -> L": 1e-7, "L -> I": 0.1})
    exact = ep.master_equation(model, 20, {}).quasi_stationary().mean("I")
    runs = ep.quasi_stationary(model, ep.complete_graph(20), {}, time=3e4, runs=12, seed=1)
    assert_density(runs, exact, 0.1)


@pytest.mark.parametrize(
    ("model", "graph", "params", "initial"),
    [
        (ep.models.mve, ep.complete_graph(300), GHOST, {"I": [0], "V": 0.99}),
        (PER_EDGE, CLIQUES, {}, {"I": [6]}),
        (
            ep.Model({"S + I -> 2I": 0.5, "I -> S": 1, "I -> L": 1e-9, "L -> I": 0.1}),
            ep.complete_graph(20),
            {},
            {"I": 1.0},
        ),
    ],
    ids=["bistable", "components", "dormant"],
)
@pytest.mark.parametrize("runs", [1, 6])
def test_a_start_that_misses_the_slow_part_is_reported(model, graph, params, initial, runs):
    with pytest.warns(UserWarning, match="two starts disagree"):
        ep.quasi_stationary(model, graph, params, time=1e5, initial=initial, runs=runs, seed=1)


def test_two_states_that_both_outlive_the_runs_are_reported():
    """The infected of one clique cannot reach the other, and neither ever dies out."""
    graph = nx.disjoint_union(nx.complete_graph(60), nx.complete_graph(50))
    with pytest.warns(UserWarning, match="two starts disagree"):
        ep.quasi_stationary(
            PER_EDGE, graph, {}, time=50, initial={"I": range(60, 110)}, runs=4, seed=1
        )


@pytest.mark.parametrize("seed", range(5))
def test_runs_that_are_too_short_to_find_it_do_not_pass_in_silence(seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = ep.quasi_stationary(
            ep.models.mve, ep.complete_graph(300), GHOST, time=1e4, runs=8, seed=seed
        )
    assert caught or abs(runs["density"].mean() - 0.0350) < SIGMAS * stats.sem(runs["density"])


@pytest.mark.parametrize("runs", [1, 4])
@pytest.mark.parametrize(
    "graph", [ep.lattice(12), ep.lattice(40, 1), ep.complete_graph(300)], ids=repr
)
def test_ordinary_runs_are_not_reported(graph, runs):
    params = {"lam": np.linspace(0.5, 4, 15), "gamma": 1}
    ep.quasi_stationary(ep.models.sis, graph, params, time=1000, runs=runs, seed=1)


def test_copies_share_their_frozen_nodes():
    """Selection among placements of the vacancies would favour rings with one long open stretch."""
    model = ep.Model({"S + I -> 2I": 6, "I -> S": 1, "X -> S": 0})
    start = {"I": 4 / 6, "X": 2 / 6}
    runs = ep.quasi_stationary(
        model, ep.lattice(6, 1), {}, time=2000, initial=start, runs=400, seed=1
    )
    per_edge = ep.Model({"S + I -> 2I": 3, "I -> S": 1}, contact="edge")
    by_longest = [exact_density(per_edge, nx.path_graph(n)) * n / 6 for n in (4, 3, 2)]
    assert_density(runs, np.average(by_longest, weights=[2, 2, 1]), 0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("graph", "lam"), [(ep.lattice(100), 1), (ep.complete_graph(10**4), 0.8)], ids=repr
)
def test_a_long_way_down_from_the_start_is_not_reported(graph, lam, seed):
    ep.quasi_stationary(ep.models.sis, graph, {"lam": lam, "gamma": 1}, time=1e3, runs=4, seed=seed)


@pytest.mark.parametrize("others", [[nx.complete_graph(3)] * 300, [nx.empty_graph(2000)]])
def test_a_clique_among_many_lesser_parts_is_found_or_reported(others):
    graph = nx.disjoint_union_all([*others, nx.complete_graph(4)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = ep.quasi_stationary(PER_EDGE, graph, {}, time=1e4, runs=8, seed=1)
    exact = exact_density(PER_EDGE, nx.complete_graph(4)) * 4 / len(graph)
    assert caught or abs(runs["density"].mean() - exact) < SIGMAS * stats.sem(runs["density"])


def test_a_start_of_the_other_parity_is_not_tried():
    walkers = ep.Model({"2I -> 2S": 1}, mobility={"I": 1})
    ep.quasi_stationary(walkers, ep.lattice(10, 1), {}, time=1e4, runs=4, seed=1)
