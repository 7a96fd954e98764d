"""`simulate` with every accelerator declining, against exact laws and against the plain engine."""

import networkx as nx
import numpy as np
import plain_engine
import pytest
import test_exact_law as exact
import test_mobility
from scipy import linalg, stats
from test_exact_law import FALSE_ALARM, GRAPHS, MVE, RUMOUR, SIRS, chance_of_fit, worst_fit

import epilib as ep
from epilib.simulation.chain.lanes import blocks
from epilib.simulation.chain.lists import trajectories

FURTHER = {"S + I + R -> 2I + R": 6, "2I -> 2R": 0.7}
NAMES = sorted(GRAPHS.keys() - {"lanes"})


@pytest.fixture(autouse=True)
def no_accelerator(monkeypatch):
    for accelerator in blocks, trajectories:
        monkeypatch.setattr(accelerator, "job_for", lambda *task: None)


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("reactions", [MVE, SIRS, RUMOUR], ids=["mve", "sirs", "rumour"])
def test_law_of_the_counts(reactions, name, contact):
    assert worst_fit(ep.Model(reactions, ["I"], contact), name) > FALSE_ALARM


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("reactions", [MVE, SIRS | {"I + S -> R + S": 1}], ids=["mve", "nursed"])
def test_law_with_swaps_and_reactivation(reactions, name):
    model = ep.Model(reactions, ["I"], mobility=0.8)
    assert worst_fit(model, name, reactivate=True) > FALSE_ALARM


@pytest.mark.parametrize("name", ["lattice", "star", "weighted"])
def test_law_of_whole_configurations(name):
    exact.test_law_of_whole_configurations_from_a_random_start(name)
    assert test_mobility.fit_of_configurations(test_mobility.mobile("mve"), name) > FALSE_ALARM


@pytest.mark.parametrize("name", ["lattice", "star"])
def test_a_carried_sweep(name):
    exact.test_a_carried_sweep_continues_from_the_last_configuration(name)


def test_extinction_is_timed_exactly():
    exact.test_long_blocks_keep_exact_time(ep.square_lattice(30))


def test_a_stage_may_change_who_carries_and_who_moves():
    model = ep.Model({"S + I -> E + I": 1, "E -> I": "a", "I -> S": 1}, mobility="a")
    runs = ep.simulate(
        model, nx.star_graph(3), {"a": [0, 1]}, initial={"E": [0]}, times=[0, 1], carry="a", seed=1
    )
    assert runs.extinction_time[0] == 0 < runs.extinction_time[1]


def test_the_plain_engine_has_the_exact_law():
    model, matrix = ep.Model(RUMOUR | FURTHER, ["I"], mobility={"S": 1}), GRAPHS["weighted"][1]
    configurations, rates = exact.generator(model, matrix)
    random = np.random.default_rng(1)
    ends = [plain_engine.run(model, matrix, "ISIS", 0.5, random) for _ in range(4000)]
    seen = np.bincount([configurations.index(tuple(end)) for end in ends], minlength=len(rates))
    law = linalg.expm(0.5 * rates)[configurations.index(tuple("ISIS"))]
    assert chance_of_fit(seen, law) > FALSE_ALARM


@pytest.mark.parametrize("contact", ["fraction", "edge"])
def test_the_two_agree_on_a_graph_with_hubs_that_is_too_large_to_solve(contact):
    graph, model = (
        nx.barabasi_albert_graph(25, 1, seed=1),
        ep.Model(SIRS, None, contact, mobility=1),
    )
    random, matrix = np.random.default_rng(1), exact.neighbours(graph)
    plain = [plain_engine.run(model, matrix, "II" + 23 * "S", 0.7, random) for _ in range(250)]
    fast = ep.simulate(model, graph, {}, initial={"I": [0, 1]}, times=[0.7], runs=5000, seed=1)
    for state in "IR":
        densities = [end.count(state) / 25 for end in plain]
        assert stats.ttest_ind(densities, fast[state][:, 0]).pvalue > FALSE_ALARM
