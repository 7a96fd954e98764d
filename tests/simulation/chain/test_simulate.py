"""What users bring to `simulate`, and what they get back."""

import networkx as nx
import numpy as np
import pytest
import sympy as sp
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

MVE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
GRAPHS = [
    ep.complete_graph(60),
    ep.square_lattice(8),
    ep.random_regular(60, 4, seed=1),
    nx.barabasi_albert_graph(60, 2, seed=1),
]
on_every_graph = pytest.mark.parametrize("graph", GRAPHS, ids=["complete", "lattice", "rr", "ba"])


def mve(graph=GRAPHS[0], params=None, **options):
    options = {"initial": {"I": 0.5}, "times": [0, 5, 20], "runs": 3, "seed": 1} | options
    return ep.simulate(ep.models.mve, graph, MVE | (params or {}), **options)


@on_every_graph
def test_shape_of_the_result(graph):
    runs = mve(graph)
    assert list(runs) == ["S", "V", "I"] and runs["I"].dims == ("run", "time")
    assert (runs["I"].sel(time=0) == 0.5).all()
    np.testing.assert_allclose(runs.to_array().sum("variable"), 1)


@on_every_graph
@pytest.mark.parametrize("model", [ep.models.mve.subs(eta=0.1, sigma=0.9), ep.models.sir])
def test_a_run_depends_on_neither_its_company_nor_its_predecessors(graph, model):
    def some(runs):
        options = dict(initial={"I": 0.04}, times=[3, 9], runs=runs, seed=1, reactivate=True)
        return ep.simulate(model, graph, {"lam": 1, "gamma": 0.4}, **options)

    many = some(300)
    for runs in (1, 5, 70):
        assert some(runs).equals(many.isel(run=slice(runs)))


@pytest.mark.parametrize("graph", [ep.square_lattice(20), ep.random_regular(400, 5, 1)], ids=str)
def test_changing_between_tables_and_lists_leaves_no_trace(graph):
    """From one case to a dense epidemic and back, in a sweep and in the runs that follow it."""
    options = dict(initial={"I": [0]}, times=[9, 20], seed=1, reactivate=True, carry="gamma")
    many, few = (
        ep.simulate(ep.models.sis, graph, {"lam": lam, "gamma": [0.3, 9, 1]}, runs=runs, **options)
        for lam, runs in [([3, 4], 130), (4, 9)]
    )
    assert few.equals(many.sel(lam=4, run=range(9), drop=True))
    assert few["I"][0, :, 1].min() > 0.5 > few["I"][1].max()


@on_every_graph
def test_a_sweep_holds_the_runs_of_its_points(graph):
    sweep = mve(graph, {"lam": np.array([0.3, 0.65]), "gamma": (0.07, 0.1, 0.2)})
    assert sweep["I"].dims == ("gamma", "lam", "run", "time")
    point = sweep.sel(lam=0.3, gamma=0.1, drop=True)
    assert point.equals(mve(graph, {"lam": 0.3, "gamma": 0.1}))


def test_a_repeated_value_is_a_fresh_sample():
    twice = mve(params={"lam": [0.65, 0.65]})["I"].values
    assert (twice[0] != twice[1]).any()


@on_every_graph
def test_a_carried_parameter_may_come_before_another(graph):
    sweep = mve(graph, {"gamma": [0.1, 0.2, 0.1], "lam": [0.6, 0.7]}, carry="gamma")["I"]
    assert (sweep[1:, ..., 0].values == sweep[:-1, ..., -1].values).all()


@on_every_graph
def test_snapshots_agree_with_the_densities(graph):
    runs = mve(graph, snapshots=True)
    for code, state in enumerate(ep.models.mve.states):
        np.testing.assert_allclose((runs.configuration == code).mean("node"), runs[state])


@on_every_graph
def test_nothing_to_do(graph):
    frozen = mve(graph, dict.fromkeys(MVE, 0), times=[0, 1e12])
    assert (frozen["I"] == 0.5).all() and np.isinf(frozen.extinction_time).all()
    healthy = mve(graph, initial={}, times=[1e9])
    assert (healthy["V"] == 1).all() and (healthy.extinction_time == 0).all()


@on_every_graph
def test_extinction_and_reactivation(graph):
    options = dict(params={"lam": 0.01}, times=np.linspace(0, 400, 200))
    dying = mve(graph, **options)
    assert ((dying["I"] > 0) == (dying.time < dying.extinction_time)).all()
    assert (dying["I"][:, -1] == 0).all()
    assert (mve(graph, reactivate=True, **options)["I"] > 0).all()


def test_a_latent_case_is_not_extinction():
    seir = ep.Model({"S + I -> E + I": 0, "E -> I": 1, "I -> R": 1})
    runs = ep.simulate(seir, GRAPHS[1], {}, initial={"E": [0]}, times=[99], runs=9, seed=1)
    assert (runs.extinction_time > 0).all()


@pytest.mark.parametrize(
    "graph", [ep.complete_graph(1), ep.square_lattice(1), nx.empty_graph(1)], ids=str
)
def test_a_single_node(graph):
    assert mve(graph, initial={"I": 1}, times=[0, 1e4])["V"].values.tolist() == [[0, 1]] * 3


def test_labels_components_and_directions():
    graph = nx.DiGraph([("ann", (0, 1)), ((0, 1), 7), ("bob", "ann"), ("far", "away")])
    graph.add_node("alone")
    runs = ep.simulate(
        ep.models.sis, graph, {"lam": 1, "gamma": 0}, initial={"I": ["ann"]}, times=[99], seed=1,
        snapshots=True,
    )  # fmt: skip
    assert set(runs.node[runs.configuration[0, 0] == 1].values) == {"ann", "(0, 1)", "7"}


def test_the_same_graph_in_any_form_gives_the_same_runs():
    graph, shuffled = GRAPHS[3].copy(), nx.Graph(list(GRAPHS[3].edges)[::-1])
    nx.set_edge_attributes(graph, 1, "weight")
    shuffled.add_edge(3, 3)
    plain = mve(graph)
    assert plain.equals(mve(graph, weight="weight")) and plain.equals(mve(shuffled))
    assert plain.equals(mve(nx.to_scipy_sparse_array(graph)))


def test_times_and_values_of_any_kind():
    plain = mve(times=[0, 2, 4])
    assert plain.equals(mve(times=range(0, 5, 2), runs=np.int16(3), seed=np.uint8(1)))
    assert plain.equals(mve(times=(0, 2, 4), params={"eta": sp.Rational(1, 10)}))
    assert plain.equals(mve(times=np.arange(0, 5, 2), initial={"I": sp.S.Half}))


@pytest.mark.parametrize("graph", GRAPHS[:2], ids=str)
def test_ten_million_times(graph):
    runs = mve(graph, times=np.linspace(0, 10, 10**7), runs=1)
    assert np.abs(np.diff(runs["I"][0])).max() * len(graph) == pytest.approx(1)


def test_a_sparse_start_on_a_huge_lattice():
    runs = ep.simulate(
        ep.models.sis, ep.square_lattice(4096), {"lam": 0, "gamma": 1}, initial={"I": [5]},
        times=[50], runs=2000, seed=1,
    )  # fmt: skip
    assert abs(runs.extinction_time.mean() - 1) < 4 / np.sqrt(2000)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"initial": {"X": 0.1}}, "unknown state 'X'"),
        ({"initial": {"I": [60]}}, "no such node"),
        ({"initial": {"I": [-1]}}, "no such node"),
        ({"initial": {"I": ["a"]}, "graph": GRAPHS[3]}, "'a'.*no such node"),
        ({"initial": {"I": [1], "V": [1]}}, "node 1 in both 'I' and 'V'"),
        ({"initial": {"I": 0.6, "V": 0.6}}, "add up to 1.2"),
        ({"initial": {"I": 1.0, "V": [0]}}, "add up to"),
        ({"initial": {"I": 5}}, "between 0 and 1.*list"),
        ({"initial": {"I": 0.001}}, "rounds to none"),
        ({"times": [2, 1]}, "sorted"),
        ({"times": [-1]}, "not negative"),
        ({"times": [np.inf]}, "finite"),
        ({"times": []}, "at least one"),
        ({"times": range(10**12)}, "GB"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 10**12}, "GB"),
        ({"graph": ep.square_lattice(10**6)}, "GB"),
        ({"seed": -1}, "seed"),
        ({"params": {"lam": [0.5, -1]}}, "lam = -1"),
        ({"params": {"lam": []}}, "'lam' is an empty array"),
        ({"params": {"lam": [[1, 2]]}}, "parameter 'lam'"),
        ({"params": {"gamma": 1e300}}, "'I -> S'"),
        ({"params": {"lam": range(10**12)}}, "'lam'.*GB"),
        ({"carry": "lam"}, "given as an array"),
        ({"reactivate": "no"}, "True or False"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mve(**options)


def test_the_rest_is_not_silently_infected():
    model = ep.Model({"I -> S": 1, "S + I -> 2I": 2})
    with pytest.raises(ValueError, match="first state"):
        ep.simulate(model, GRAPHS[1], {}, initial={"I": 0.1}, times=[1])


@pytest.mark.parametrize(
    "options",
    [
        {"seed": None, "times": np.linspace(0, 9, 20_000)},
        {"seed": 2**100, "graph": GRAPHS[1], "params": {"lam": [0.1, 1]}, "carry": "lam"},
        {"graph": ep.random_regular(5000, 6), "reactivate": True},
        {"graph": nx.les_miserables_graph(), "weight": True, "initial": {"I": ["Valjean"]}},
        {"graph": nx.grid_2d_graph(3, 3), "snapshots": True},
    ],
)
def test_a_saved_result_reopens_and_repeats(options, tmp_path):
    runs = mve(**options)
    runs.to_netcdf(tmp_path / "runs.nc")
    reopened = xr.load_dataset(tmp_path / "runs.nc")
    assert reopened.identical(runs)
    assert ep.repeat(reopened).identical(runs)


@settings(max_examples=60)
@given(st.data())
def test_any_model_on_any_graph_keeps_its_books(data):
    state, node = st.sampled_from("ABC"), st.integers(0, 19)
    triples = st.tuples(state, state, st.none() | state).filter(lambda r: r[0] != r[1])
    model = ep.Model(
        {
            f"{x} + {y} -> {z} + {y}" if y else f"{x} -> {z}": data.draw(st.integers(0, 4))
            for x, z, y in data.draw(st.lists(triples, min_size=1, max_size=5))
        },
        contact=data.draw(st.sampled_from(["fraction", "edge", "sender"])),
    )
    graph = nx.empty_graph(20, data.draw(st.sampled_from([nx.MultiGraph, nx.DiGraph])))
    graph.add_edges_from(data.draw(st.lists(st.tuples(node, node), max_size=60)))
    runs = ep.simulate(
        model, data.draw(st.sampled_from([graph, *GRAPHS[:3]])), {},
        initial={model.states[-1]: [0]}, times=range(5), runs=70, seed=1, snapshots=True,
        reactivate=bool(model.infected) and data.draw(st.booleans()),
    )  # fmt: skip
    for code, name in enumerate(model.states):
        np.testing.assert_allclose((runs.configuration == code).mean("node"), runs[name])


@pytest.mark.parametrize("graph", [ep.complete_graph(30), ep.square_lattice(5)], ids=str)
def test_each_point_of_a_sweep_has_its_own_carriers(graph):
    relapse = ep.Model({"S + I -> 2I": 2, "I -> R": 1, "R -> I": "d"})
    options = {"initial": {"I": 0.1}, "times": [200], "runs": 20, "seed": 1}
    swept = ep.simulate(relapse, graph, {"d": [0, 0.1]}, **options)
    assert np.isinf(swept.extinction_time).values.tolist() == [[False] * 20, [True] * 20]
    assert swept.sel(d=0, drop=True).equals(ep.simulate(relapse, graph, {"d": 0}, **options))
    carried = ep.simulate(relapse, graph, {"d": [0.1, 0, 0.1]}, carry="d", **options)
    assert np.isinf(carried.extinction_time).all("run").values.tolist() == [True, False, True]


@pytest.mark.parametrize("graph", [ep.complete_graph(25), ep.square_lattice(5)], ids=str)
def test_reactivation_turns_no_vector_into_a_host(graph):
    model = ep.Model({"H + Z -> Y + Z": 1, "M + Y -> Z + Y": 1, "Y -> H": 2, "Z -> M": 2})
    runs = ep.simulate(model, graph, {}, initial={"M": 0.6}, times=[50], runs=9, reactivate=True)
    assert np.allclose(runs["H"] + runs["Y"], 0.4) and (runs["Y"] + runs["Z"] > 0).all()
