"""Two partners, two nodes that change, mobility by state and inert states, against exact chains."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, special, stats
from test_cases import SIS, TINY, assert_quasi_stationary, one_case
from test_exact_law import FALSE_ALARM, GRAPHS, chance_of_fit, fit_of_counts, generator, neighbours

import epilib as ep

pytestmark = pytest.mark.filterwarnings("ignore:.*reached the edge", "ignore:.*used up")

WANING = {"S -> V": 0.3, "V -> S": 0.9}
MIXED = {"S": 0.75, "V": 0.25}
# Each with its disease-free state.
MODELS = {
    "simplicial": (ep.Model(SIS | {"S + 2I -> 3I": 6}), {"S": 1}),
    "unlike partners": (ep.Model(SIS | WANING | {"S + I + V -> 2I + V": 6}, "I"), MIXED),
    "healthy helper": (ep.Model(SIS | {"2S + I -> S + 2I": 4, "I + 2S -> 3S": 2}, "I"), {"S": 1}),
    "three alike": (ep.Model(SIS | {"3I -> 2I + R": 8, "R -> S": 1}), {"S": 1}),
    "annihilation": (ep.Model(SIS | {"2I -> 2S": 1.5}), {"S": 1}),
    "both change": (ep.Model(SIS | {"S + I -> E + R": 2, "E -> I": 3, "R -> S": 1}), {"S": 1}),
    "begun by the case": (ep.Model(SIS | {"I + S -> R + R": 1, "R -> S": 1}), {"S": 1}),
    "restless cases": (ep.Model(SIS, mobility={"I": 2}), {"S": 1}),
    "restless healthy": (ep.Model(SIS | {"S + 2I -> 3I": 4}, mobility={"S": 2}), {"S": 1}),
    "restless vaccinated": (ep.Model(SIS | WANING, mobility={"V": 3}), MIXED),
    "quiet cases": (ep.Model(SIS | WANING, mobility={"V": 1.5, "S": 1.5, "I": 0.2}), MIXED),
}
GRAPHS = GRAPHS | {
    "pair": (ep.lattice(2, 1), 2 * neighbours(nx.path_graph(2)), {}),
    "kite": (nx.lollipop_graph(3, 2), neighbours(nx.lollipop_graph(3, 2)), {}),
}
TINY = TINY | {name: GRAPHS[name] for name in ("pair", "kite")}


def exact_laws(model, matrix, first, times):
    configurations, rates = generator(model, matrix)
    return configurations, [linalg.expm(rates * t)[configurations.index(first)] for t in times]


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", MODELS)
def test_the_law_of_simulate(name, graph):
    (graph, matrix, options), model, times = GRAPHS[graph], MODELS[name][0], [0.2, 0.9]
    cases = [0, 2][: len(matrix) - 1]
    first = tuple("I" if node in cases else "S" for node in range(len(matrix)))
    configurations, laws = exact_laws(model, matrix, first, times)
    runs = ep.simulate(
        model, graph, {}, initial={"I": cases}, times=times, runs=20_000, seed=1, **options
    )
    for time, law in zip(times, laws, strict=True):
        assert fit_of_counts(runs.sel(time=time), model, configurations, law) > FALSE_ALARM / 10


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
@pytest.mark.parametrize("graph", ["lattice", "kite", "weighted"])
def test_whole_configurations_with_a_vacancy(graph, contact):
    (graph, matrix, options), rates = GRAPHS[graph], SIS | {"2I -> 2S": 1}
    model = ep.Model(rates, contact=contact, mobility={"I": 1, "X": 0.4}, inert=["X"])
    first = ("I", "X", "I", *"S" * (len(matrix) - 3))
    _, (law,) = exact_laws(model, matrix, first, [0.6])
    runs = ep.simulate(
        model, graph, {}, initial={"I": [0, 2], "X": [1]}, times=[0.6], runs=20_000, seed=1,
        snapshots=True, **options,
    )  # fmt: skip
    seen = runs.configuration.values[:, 0] @ 3 ** np.arange(len(matrix))[::-1]
    assert chance_of_fit(np.bincount(seen, minlength=len(law)), law) > FALSE_ALARM


def test_the_comparison_notices_partners_that_need_not_differ():
    """Were a neighbour allowed to be picked twice, a lone case could infect."""
    model = ep.Model({"S + 2I -> 3I": 100})
    for graph in nx.star_graph(3), ep.lattice(2), ep.complete_graph(3), nx.path_graph(2):
        runs = ep.simulate(model, graph, {}, initial={"I": [0]}, times=[10], runs=20, seed=1)
        assert (runs["I"] == 1 / len(graph)).all()


@pytest.mark.parametrize("graph", TINY)
@pytest.mark.parametrize("name", MODELS)
def test_the_law_of_spreading(name, graph):
    unequal = graph in ("tangled", "weighted")
    (graph, matrix, options), (model, background) = TINY[graph], MODELS[name]
    options = options | {"times": [0.3, 1.5], "runs": 40_000, "seed": 1}
    if unequal and name in ("unlike partners", "healthy helper"):
        with pytest.raises(ValueError, match="weights differ: use simulate"):
            ep.spreading(model, graph, {}, **options)
        return
    if name == "restless vaccinated" and np.ptp(matrix.sum(axis=0)):
        with pytest.raises(ValueError, match="sort themselves"):
            ep.spreading(model, graph, {}, **options)
        return
    configurations, rates = generator(model, matrix)
    runs = ep.spreading(model, graph, {}, **options)
    for time in runs.time.values:
        law = one_case(configurations, background) @ linalg.expm(rates * time)
        law = np.bincount([c.count("I") for c in configurations], law)
        seen = np.bincount(runs["infected"].sel(time=time), minlength=len(law))
        assert chance_of_fit(seen, law) > FALSE_ALARM / 10


@pytest.mark.parametrize("mobility", [0, 1, {"I": 1}, {"X": 1}])
def test_spreading_among_vacancies(mobility):
    model = ep.Model(SIS | {"S + 2I -> 3I": 5}, mobility=mobility, inert=["X"])
    (graph, matrix, _), background = TINY["ring"], {"S": 0.7, "X": 0.3}
    configurations, rates = generator(model, matrix)
    runs = ep.spreading(model, graph, {}, times=[1], runs=40_000, seed=1, population={"X": 0.3})
    law = one_case(configurations, background) @ linalg.expm(rates)
    law = np.bincount([c.count("I") for c in configurations], law)
    assert chance_of_fit(np.bincount(runs["infected"][:, 0], minlength=6), law) > FALSE_ALARM


@pytest.mark.parametrize("graph", ["lanes", "kite", "weighted"])
@pytest.mark.parametrize("name", MODELS)
def test_the_quasi_stationary_law(name, graph):
    assert_quasi_stationary(MODELS[name][0], *TINY[graph])


def test_long_blocks_on_the_complete_graph_bound_moves_that_change_two():
    """The product of a burst is made two at a time, and feeds a faster reaction."""
    model = ep.Model({"2A -> 2B": 1, "C + 2B -> D + 2B": 30})
    options = {"initial": {"C": 0.5}, "times": [0.05, 0.3], "runs": 3000, "seed": 1}
    by_lanes = ep.simulate(model, ep.complete_graph(400), {}, **options)
    by_events = ep.simulate(model, ep.complete_graph(400), {}, incidence=True, **options)
    assert stats.ttest_ind(by_lanes["D"], by_events["D"]).pvalue.min() > FALSE_ALARM


def test_pair_annihilation_on_a_ring_has_its_exact_decay():
    """Walkers that hop at the rate 1 and vanish on meeting decay as exp(-2t) I0(2t) from full."""
    model, times = ep.Model({"I + I -> S + S": 1}, mobility={"I": 1}), np.array([0.3, 3, 30, 300])
    runs = ep.simulate(
        model, ep.lattice(4000, 1), {}, initial={"I": 1}, times=times, runs=40, seed=1
    )
    assert stats.ttest_1samp(runs["I"], special.i0e(2 * times)[None]).pvalue.min() > FALSE_ALARM


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (ep.simulate, {"initial": {"I": 0.5, "X": 0.1}, "times": [1, 2]}),
        (ep.spreading, {"times": [1, 2], "population": {"X": 0.1}}),
        (ep.quasi_stationary, {"time": 20, "initial": {"I": 0.9, "X": 0.1}}),
    ],
)
def test_such_models_are_saved_and_repeated(call, options, tmp_path):
    model = ep.Model(SIS | {"S + 2I -> 3I": "q", "2I -> 2S": 1}, mobility={"I": "D"}, inert=["X"])
    result = call(model, nx.karate_club_graph(), {"q": [1, 2], "D": 0.5}, seed=1, **options)
    result.to_netcdf(tmp_path / "runs.nc")
    xr.testing.assert_identical(ep.repeat(xr.load_dataset(tmp_path / "runs.nc")), result)


def test_the_new_arguments_of_a_model_survive_its_methods():
    model = ep.Model(SIS, mobility={"I": "2*d", "X": 1}, inert="X")
    assert (model.states, model.inert, model.parameters) == (("S", "I", "X"), ("X",), ("d",))
    assert model.subs(d=1) == ep.Model(SIS, mobility={"X": 1, "I": 2}, inert=["X"]) != model
    assert model.moving(3) == ep.Model(SIS, mobility=dict.fromkeys("SIX", 3), inert=["X"])
    assert eval(repr(model), {"Model": ep.Model}) == model


@pytest.mark.parametrize(
    ("rates", "infected"),
    [
        ({"I + S -> 2E": 1, "E -> I": 1, "I -> R": 1, "R -> S": 1}, "I"),
        ({"S + I -> 2E": 1, "E -> I": 1, "I -> S": 1, "S -> V": 1}, "I"),
        (SIS | {"I + 2S -> 3S": 1}, "I"),
        (SIS | WANING | {"S + I + V -> 2I + V": 1}, "I"),
        (SIS | {"S + 2J -> 3J": 1, "J -> S": 1}, "IJ"),
        (SIS | {"I + T -> S + U": 1, "U -> T": 1, "T -> U": 1}, "I"),
        ({"S + 2I -> 3I": 1}, "I"),
        ({"2I -> 2S": 1}, "I"),
    ],
)
def test_who_is_infected_by_default(rates, infected):
    assert ep.Model(rates).infected == tuple(infected)


def test_mobilities_by_state_have_streams_of_their_own():
    def runs(**rates):
        model = ep.Model(SIS, mobility={"I": "a", "S": "b"})
        return ep.simulate(
            model, ep.lattice(20), rates, initial={"I": 0.5}, times=[0.5], runs=6, seed=1
        )["I"].values

    assert (runs(a=0.01, b=0) != runs(a=0, b=0.01)).any()
    assert (runs(a=[0, 1], b=1)[1] == runs(a=1, b=1)).all()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: ep.Model({"S + 2I -> 3I": 1}, contact="edge"), "only for contact='fraction'"),
        (lambda: ep.Model(SIS, mobility={"V": 1}), "unknown state 'V'"),
        (lambda: ep.Model(SIS, mobility={"I": -1}), "mobility of 'I'"),
        (
            lambda: ep.spreading(
                ep.Model(SIS | {"S -> V": 1, "S -> I": 1}, "I"), ep.lattice(9), {}, times=1
            ),
            "'S -> I' can bring the disease back",
        ),
        (lambda: ep.quasi_stationary(ep.Model(SIS), ep.lattice(3), {}, time=5e-324), "at least"),
        (lambda: ep.Model(SIS, inert=["S"]), "cannot be inert"),
        (lambda: ep.Model(SIS, inert=["no one"]), "letters, digits"),
        (lambda: ep.Model({"I -> S": "X"}, inert=["X"]), "contains the state 'X'"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()
