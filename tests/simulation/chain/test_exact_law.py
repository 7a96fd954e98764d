"""Every engine and contact rule against the master equation of all nodes of a tiny graph."""

from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, stats

import epilib as ep

RUNS = 20_000
FALSE_ALARM = 1e-4
TIMES = [0.3, 1.5]
MVE = {"S -> V": 0.6, "S + I -> 2I": 2.5, "V + I -> 2I": 0.7, "I -> S": 0.8}
SIRS = {"S + I -> 2I": 3, "I -> R": 1, "R -> S": 0.5}
# Contacts within one state, and one that changes the infected partner.
RUMOUR = {"S + I -> 2I": 2, "2I -> R + I": 1.5, "I + R -> 2R": 1}


def weighted():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        [(0, 1, 3), (0, 2, 0.2), (0, 3, 1), (1, 0, 0.1), (2, 3, 2), (3, 1, 0.5), (3, 2, 0.01)]
    )
    return graph


def tangled():
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 2), (2, 2), (0, 2)])
    graph.add_node(3)
    return graph


def neighbours(graph):
    matrix = nx.to_numpy_array(graph, nodelist=sorted(graph))
    return matrix - np.diag(matrix.diagonal())


# The graph, its matrix with any node that counts among its own neighbours, and further arguments.
GRAPHS = {
    "lanes": (ep.complete_graph(4), np.ones((4, 4)), {}),
    "complete": (ep.complete_graph(4), np.ones((4, 4)), {"snapshots": True}),
    "lattice": (ep.square_lattice(2), 2 * neighbours(nx.grid_2d_graph(2, 2)), {}),
    "ring": (nx.cycle_graph(5), neighbours(nx.cycle_graph(5)), {}),
    "star": (nx.star_graph(4), neighbours(nx.star_graph(4)), {}),
    "tangled": (tangled(), neighbours(tangled()), {}),
    "weighted": (weighted(), neighbours(weighted()), {"weight": True}),
}


def generator(model, matrix, reactivate=False):
    """The configurations of all nodes, and the rates between them."""
    size = len(matrix)
    sums = {"edge": 1, "fraction": matrix.sum(0), "sender": matrix.sum(1)[:, None]}[model.contact]
    acts = matrix * (1 - np.eye(size)) / np.where(sums, sums, 1)
    configurations = list(product(model.states, repeat=size))
    number = {configuration: k for k, configuration in enumerate(configurations)}
    rates = np.zeros((len(number), len(number)))

    def changed(configuration, node, state):
        return (*configuration[:node], state, *configuration[node + 1 :])

    def outcomes(before, node, reaction):
        """What can follow from a reaction of this node, each with its share of the rate."""
        after, partners = changed(before, node, reaction.after[0]), reaction.before[1:]
        if not partners:
            yield after, 1
        for other in range(size) if len(partners) == 1 else ():
            if before[other] == partners[0] and other != node:
                yield changed(after, other, reaction.after[1]), acts[other, node]
        for one, two in permutations(matrix[:, node].nonzero()[0], 2) if len(partners) == 2 else ():
            if node not in (one, two) and sorted((before[one], before[two])) == sorted(partners):
                second = matrix[two, node] / (matrix[:, node].sum() - matrix[one, node])
                yield after, acts[one, node] * second

    for before, node, reaction in product(configurations, range(size), model.reactions):
        for end, share in (
            outcomes(before, node, reaction) if before[node] == reaction.source else ()
        ):
            after = [end]
            if reactivate and "I" not in end:
                hosts = [k for k in range(size) if end[k] not in model.inert]
                after = [changed(end, revived, "I") for revived in hosts]
            for configuration in after:
                rate = float(reaction.rate) * share / len(after)
                rates[number[before], number[configuration]] += rate
    for before, (node, other) in product(configurations, np.argwhere(matrix)):
        after = changed(changed(before, node, before[other]), other, before[node])
        by_state = isinstance(model.mobility, dict)
        mobility = model.mobility.get(before[node], 0) if by_state else model.mobility
        rate = float(mobility) * matrix[node, other] / matrix[node].sum()
        rates[number[before], number[after]] += rate
    return configurations, rates - np.diag(rates.sum(1))


def chance_of_fit(observed, law):
    """The p-value of a chi-square test, with rare outcomes pooled."""
    expected = law * observed.sum()
    assert not observed[expected < 1e-9].any()
    rare = expected < 10
    observed = np.append(observed[~rare], observed[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    squares = (observed - expected) ** 2 / np.maximum(expected, 10)
    return stats.chi2.sf(squares.sum(), len(expected) - 1)


def fit_of_counts(runs, model, configurations, law):
    size = len(configurations[0])
    digits = (size + 1) ** np.arange(len(model.states))
    codes = [[c.count(state) for state in model.states] @ digits for c in configurations]
    seen = np.rint(size * runs[list(model.states)].to_array().values.T @ digits).astype(int)
    length = max(codes) + 1
    return chance_of_fit(np.bincount(seen, minlength=length), np.bincount(codes, law, length))


def worst_fit(model, name, simulated=None, reactivate=False):
    graph, matrix, options = GRAPHS[name]
    configurations, rates = generator(model, matrix, reactivate)
    start = configurations.index(("I", *"S" * (len(matrix) - 1)))
    runs = ep.simulate(
        simulated or model, graph, {}, initial={"I": [0]}, times=TIMES, runs=RUNS, seed=1,
        reactivate=reactivate, **options,
    )  # fmt: skip
    return min(
        fit_of_counts(runs.sel(time=t), model, configurations, linalg.expm(rates * t)[start])
        for t in TIMES
    )


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("reactions", [MVE, SIRS, RUMOUR], ids=["mve", "sirs", "rumour"])
def test_law_of_the_counts(reactions, name, contact):
    assert worst_fit(ep.Model(reactions, ["I"], contact), name) > FALSE_ALARM


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("reactions", [MVE, SIRS], ids=["mve", "sirs"])
def test_law_with_reactivation(reactions, name):
    assert worst_fit(ep.Model(reactions), name, reactivate=True) > FALSE_ALARM


@pytest.mark.parametrize("name", ["lanes", "star"])
def test_the_comparison_notices_a_rate_that_is_off_by_a_tenth(name):
    assert worst_fit(ep.Model(MVE), name, ep.Model(MVE | {"I -> S": 0.88})) < FALSE_ALARM


@pytest.mark.parametrize("name", ["lattice", "star", "weighted"])
def test_law_of_whole_configurations_from_a_random_start(name):
    model, (graph, matrix, options) = ep.Model(MVE), GRAPHS[name]
    configurations, rates = generator(model, matrix)
    start = np.array(
        [c[0] == "S" and (c.count("I"), c.count("V")) == (1, 1) for c in configurations]
    )
    initial = {"S": [0], "I": 1 / len(matrix), "V": 1 / len(matrix)}
    runs = ep.simulate(
        model, graph, {}, initial=initial, times=[0, 0.7], runs=RUNS, seed=2, snapshots=True,
        **options,
    )  # fmt: skip
    for time in runs.time.values:
        seen = runs.configuration.sel(time=time).values @ 3 ** np.arange(len(matrix))[::-1]
        law = start / start.sum() @ linalg.expm(rates * time)
        assert chance_of_fit(np.bincount(seen, minlength=len(law)), law) > FALSE_ALARM


@pytest.mark.parametrize("name", ["lanes", "lattice", "star"])
def test_a_carried_sweep_continues_from_the_last_configuration(name):
    graph, matrix, _ = GRAPHS[name]
    model = ep.Model(MVE | {"I -> S": "gamma"})
    runs = ep.simulate(
        model, graph, {"gamma": [0.2, 2]}, initial={"I": 1}, times=[0.6], runs=RUNS, seed=3,
        carry="gamma",
    )  # fmt: skip
    configurations, first = generator(model.subs(gamma=0.2), matrix)
    _, second = generator(model.subs(gamma=2), matrix)
    law = (linalg.expm(0.6 * first) @ linalg.expm(0.6 * second))[-1]
    assert fit_of_counts(runs.isel(gamma=1, time=0), model, configurations, law) > FALSE_ALARM


@pytest.mark.parametrize("graph", [ep.complete_graph(900), ep.square_lattice(30)], ids=repr)
def test_long_blocks_keep_exact_time(graph):
    """Nodes that recover independently have a binomial count and a known last recovery."""
    model = ep.Model({"S + I -> 2I": 0, "I -> R": 1})
    runs = ep.simulate(model, graph, {}, initial={"I": 1}, times=[0.5, 3, 50], runs=4000, seed=4)
    for time in (0.5, 3):
        counts = np.rint(900 * runs["I"].sel(time=time).values).astype(int)
        law = stats.binom.pmf(np.arange(901), 900, np.exp(-time))
        assert chance_of_fit(np.bincount(counts, minlength=901), law) > FALSE_ALARM
    last = stats.kstest(runs.extinction_time, lambda t: (1 - np.exp(-t)) ** 900)
    assert last.pvalue > FALSE_ALARM


@pytest.mark.parametrize("side", [3, 4, 7, 8])
def test_the_lattice_has_the_neighbours_of_a_torus(side):
    model, torus = ep.Model({"S + I -> R + I": 1}), nx.grid_2d_graph(side, side, periodic=True)
    for node, row in enumerate(neighbours(torus)):
        runs = ep.simulate(
            model, ep.square_lattice(side), {}, initial={"I": [node]}, times=[200], seed=5,
            snapshots=True,
        )  # fmt: skip
        assert ((runs.configuration.values.ravel() == 2) == row).all()


def test_few_seeds_on_a_large_graph_land_uniformly():
    runs = ep.simulate(
        ep.Model(SIRS), nx.path_graph(40), {}, initial={"R": [7], "I": 1 / 40}, times=[0, 2],
        runs=4000, seed=6, snapshots=True,
    )  # fmt: skip
    start = runs.configuration.sel(time=0)
    assert ((start == 2) == (runs.node == 7)).all()
    law = (np.arange(40) != 7) / 39
    assert chance_of_fit((start == 1).sum("run").values, law) > FALSE_ALARM


def test_sparse_and_dense_bookkeeping_agree():
    """A state that does nothing, written first, makes the engine list every node."""
    graph, options = nx.barabasi_albert_graph(60, 2, seed=1), dict(times=[3], runs=RUNS, seed=7)
    few = ep.simulate(ep.Model(SIRS), graph, {}, initial={"I": [0]}, **options)
    idle = ep.Model({"X -> S": 0} | SIRS)
    every = ep.simulate(idle, graph, {}, initial={"I": [0], "S": range(1, 60)}, **options)
    assert stats.ttest_ind(few["R"], every["R"]).pvalue > FALSE_ALARM


def test_stationary_density_on_the_lattice():
    """0.5385(9) comes from a separate program in C."""
    params = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
    runs = ep.simulate(
        ep.models.mve, ep.square_lattice(100), params, initial={"I": 1},
        times=np.linspace(1000, 2000, 50), runs=16, seed=8,
    )  # fmt: skip
    means = runs["I"].mean("time")
    assert abs(means.mean() - 0.5385) < 4 * np.hypot(stats.sem(means), 0.0009)


def test_mean_extinction_time_on_the_complete_graph():
    """1099.4425 comes from a separate solution of the master equation."""
    params = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}
    runs = ep.simulate(
        ep.models.mve, ep.complete_graph(100), params, initial={"I": 1}, times=[1e6], runs=4000,
        seed=9,
    )  # fmt: skip
    assert abs(runs.extinction_time.mean() - 1099.4425) < 4 * stats.sem(runs.extinction_time)


@pytest.mark.parametrize("contact", ["fraction", "edge"])
@pytest.mark.parametrize("reactions", [MVE, RUMOUR | {"R -> S": 2, "I -> V": 0}], ids=str)
def test_tables_against_the_exact_law_of_many_tiny_rings(reactions, contact):
    """Only a large graph is swept by table, so put a hundred rings into one."""
    model, ring = ep.Model(reactions, ["I"], contact), nx.cycle_graph(4)
    configurations, rates = generator(model, neighbours(ring))
    runs = ep.simulate(
        model, nx.disjoint_union_all([ring] * 100), {}, times=TIMES, runs=RUNS // 100, seed=10,
        initial={"I": [node for node in range(400) if node % 4 < 2]}, snapshots=True,
    )  # fmt: skip
    for time in TIMES:
        rings = runs.configuration.sel(time=time).values.reshape(-1, 4)
        seen = rings @ len(model.states) ** np.arange(4)[::-1]
        law = linalg.expm(rates * time)[configurations.index(tuple("IISS"))]
        assert chance_of_fit(np.bincount(seen, minlength=len(law)), law) > FALSE_ALARM


def test_tables_on_the_lattice_reach_the_four_neighbours_alike():
    """Infected nodes that never change convert each neighbour at a known rate."""
    side, model = 13, ep.Model({"S + I -> R + I": 1})
    infected = np.random.default_rng(1).random(side**2) < 0.5
    exposure = neighbours(nx.grid_2d_graph(side, side, periodic=True)) @ infected / 4
    runs = ep.simulate(
        model, ep.square_lattice(side), {}, initial={"I": np.flatnonzero(infected)}, times=[1],
        runs=4000, seed=11, snapshots=True,
    )  # fmt: skip
    converted = (runs.configuration[:, 0] == 2).sum("run").values
    law = stats.binom(4000, ~infected * (1 - np.exp(-exposure)))
    assert np.minimum(law.cdf(converted), law.sf(converted - 1)).min() > FALSE_ALARM / side**2
