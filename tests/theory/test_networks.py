"""The two mean fields on a graph, against formulas, the plain mean field and plain loops."""

import tracemalloc
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epilib as ep

THEORIES = ep.heterogeneous_mean_field, ep.quenched_mean_field
RULES = "edge", "fraction", "sender"
INFECTION = {"S + I -> 2I": "lam", "I -> S": 1}
SIS = ep.Model(INFECTION, contact="edge")
MVE = {"S -> V": 0.1, "S + I -> 2I": "0.9*lam", "V + I -> 2I": "0.1*lam", "I -> S": 0.07}
# Reactions, further arguments of the model, and the population.
MODELS = {
    "latent": ({"S + I -> E + I": "lam", "E -> I": 2, "I -> R": 1, "R -> S": 0.3}, {}, None),
    "vaccine": (MVE, {}, None),
    "dilution": (INFECTION | {"S -> V": 0.2, "I -> V": 0.2, "V -> S": 0.5}, {}, None),
    "vectors": (
        {"S + W -> I + W": "lam", "M + I -> W + I": 2, "I -> S": 1, "W -> M": 0.5},
        {"infected": ["I"]},
        {"S": 0.4, "M": 0.6},
    ),
    "annihilation": (INFECTION | {"I + I -> S + S": 0.7}, {}, None),
    "treatment": (INFECTION | {"I + D -> S + T": 0.7, "T -> D": 1}, {}, {"S": 0.8, "D": 0.2}),
    "mobile": (INFECTION, {"mobility": 0.5, "inert": ["X"]}, {"S": 0.7, "X": 0.3}),
    "by state": (INFECTION, {"mobility": {"X": 2, "I": 1}, "inert": ["X"]}, {"S": 0.7, "X": 0.3}),
    "two partners": (INFECTION | {"S + 2I -> 3I": 2}, {}, None),
    "unlike partners": (INFECTION | {"S + I + S -> 2I + S": 0.3}, {"infected": "I"}, None),
}
CASES = [(x, rule) for x in MODELS for rule in RULES if "partners" not in x or rule == "fraction"]
# The plain mean field is slow to compile, and on a regular graph two of the rules are the same.
REGULAR = [(x, "edge" if k % 2 else "sender") for k, x in enumerate(MODELS) if "partners" not in x]
REGULAR += [("two partners", "fraction")]


def case(name, rule):
    reactions, options, population = MODELS[name]
    return ep.Model(reactions, contact=rule, **options), population


def irregular():
    """Weighted and directed, with a node that has one neighbour and one that has none."""
    matrix = np.zeros((6, 6))
    matrix[:4, :4] = np.random.default_rng(1).uniform(0.2, 2, (4, 4)) * (1 - np.eye(4))
    matrix[0, 4], matrix[4, 1], matrix[2, 3] = 1.5, 0.5, 0
    return matrix


def by_loops(model, matrix, lam):
    """The quenched equations, one move and one choice of neighbours at a time."""
    row = model.states.index
    moves = [(move, float(move.rate.subs("lam", lam))) for move in model._moves]

    def choices(move, i):
        around, total = np.flatnonzero(matrix[:, i]), matrix[:, i].sum()
        for picked in permutations(around, len(move.before) - 1):
            if not picked:
                yield picked, 1
                continue
            j = picked[0]
            scale = {"edge": 1, "fraction": total, "sender": matrix[j].sum()}[move.contact]
            second = matrix[picked[1], i] / (total - matrix[j, i]) if picked[1:] else 1
            yield picked, matrix[j, i] / scale * second

    events = [
        ([*map(row, (move.source, *order))], [*map(row, move.after)], [i, *picked], rate * share)
        for move, rate in moves
        for order in set(permutations(move.before[1:]))
        for i in range(len(matrix))
        for picked, share in choices(move, i)
    ]

    def change(_, y):
        x = y.reshape(len(model.states), -1)
        total = np.zeros_like(x)
        for before, after, nodes, rate in events:
            flux, changing = rate * x[before, nodes].prod(), 1 if len(nodes) == 3 else 2
            total[before[:changing], nodes[:changing]] -= flux
            total[after[:changing], nodes[:changing]] += flux
        return total.ravel()

    return change


def solved(change, start, times):
    return solve_ivp(change, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-12).y


@pytest.mark.parametrize("name, rule", CASES)
def test_the_quenched_course_is_that_of_plain_loops(name, rule):
    model, population = case(name, rule)
    theory = ep.quenched_mean_field(model, irregular(), weight=True, population=population)
    course = theory.integrate({"lam": 2}, initial={"I": [1]}, times=[0, 2], by_class=True)
    start, end = course.to_array().transpose("time", ...).values.reshape(2, -1)
    assert course["I"].values[0].tolist() == [0, 1, 0, 0, 0, 0]
    assert end == pytest.approx(solved(by_loops(model, irregular(), 2), start, [2])[:, 0], abs=1e-7)


@pytest.mark.parametrize("name, rule", CASES)
def test_the_quenched_threshold_is_where_plain_loops_turn_unstable(name, rule):
    model, population = case(name, rule)
    theory = ep.quenched_mean_field(model, irregular(), weight=True, population=population)
    change = by_loops(model, irregular(), theory.threshold("lam"))
    start = np.repeat([(population or {"S": 1}).get(state, 0) for state in model.states], 6)
    healthy = solved(change, start.astype(float), [400])[:, 0]
    carriers = np.repeat(np.isin(model.states, model.carriers), 6)
    healthy[carriers] = 0
    columns = [change(0, healthy + 1e-9 * unit) / 1e-9 for unit in np.eye(len(start))[carriers]]
    assert np.linalg.eigvals(np.array(columns)[:, carriers]).real.max() == pytest.approx(
        0, abs=1e-5
    )


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("name, rule", REGULAR)
def test_on_a_regular_graph_both_are_the_plain_mean_field(theory, name, rule):
    model, population = case(name, rule)
    ours = theory(model, ep.random_regular(10, 3, seed=1), population=population)
    plain = ep.mean_field(model, 3, population=population)
    threshold = plain.threshold("lam", at={})
    assert ours.threshold("lam") == pytest.approx(threshold, rel=1e-8)
    p, start = {"lam": 2 * threshold}, {"initial": {"I": 0.1}, "times": [0, 1, 1, 5]}
    course, expected = ours.integrate(p, **start), plain.integrate(p, **start)
    assert list(course) == list(expected) and course["time"].equals(expected["time"])
    assert course.to_array().values == pytest.approx(expected.to_array().values, abs=1e-7)
    assert ours.endemic_state(p)["density"] == pytest.approx(plain.steady_states(p)[-1].density)


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize(
    "graph, degree",
    [(ep.complete_graph(90), 89), (ep.lattice(20), 4), (ep.lattice(6, neighbours=3), 3)],
)
def test_graphs_that_list_no_edges(theory, graph, degree):
    assert theory(SIS, graph).threshold("lam") == pytest.approx(1 / degree)
    assert theory(SIS.moving(1), graph).threshold("lam") == pytest.approx(1 / degree)
    pairs = theory(ep.Model({"S + 2I -> 3I": 4.5, "I -> S": 1}), graph)
    assert pairs.endemic_state()["density"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("name, rule", CASES)
def test_the_heterogeneous_theory_is_the_quenched_one_of_the_annealed_graph(name, rule):
    model, population = case(name, rule)
    graph = nx.DiGraph([(0, 1), (1, 0), (0, 2), (2, 1), (1, 2), (3, 0), (0, 3), (3, 1), (2, 3)])
    inward, outward = (np.array([k for _, k in x]) for x in (graph.in_degree, graph.out_degree))
    copies = 50  # of each node: that no node is its own partner then changes little
    annealed = np.outer(np.repeat(outward, copies), np.repeat(inward, copies)) / (9 * copies)
    start = {"initial": {"I": 0.1}, "times": [1]}
    ours = ep.heterogeneous_mean_field(model, graph, population=population)
    theirs = ep.quenched_mean_field(model, annealed, weight=True, population=population)
    found, expected = (each.integrate({"lam": 1}, **start).to_array() for each in (ours, theirs))
    assert found.values == pytest.approx(expected.values, abs=0.2 / copies)


def test_the_thresholds_of_sis():
    graph = nx.barabasi_albert_graph(300, 2, seed=1)
    graph.add_nodes_from([300, 301])
    graph.add_edge(302, 303)
    matrix = nx.to_numpy_array(graph)
    k = matrix.sum(axis=0)
    expected = k.mean() / (k**2).mean(), 1 / np.linalg.eigvalsh(matrix)[-1]
    for theory, value in zip(THEORIES, expected, strict=True):
        assert theory(SIS, graph).threshold("lam") == pytest.approx(value, rel=1e-9)
        tiny = theory(SIS, 1e-12 * matrix, weight=True)
        assert tiny.threshold("lam") == pytest.approx(1e12 * value, rel=1e-9)
        for rule in "fraction", "sender":
            assert theory(ep.Model(INFECTION, contact=rule), graph).threshold(
                "lam"
            ) == pytest.approx(1)


def test_the_heterogeneous_sir_and_sis_are_those_of_the_textbook():
    graph = nx.barabasi_albert_graph(200, 2, seed=1)
    k, counts = np.unique([k for _, k in graph.degree], return_counts=True)
    ends = k * counts / (k @ counts)

    def change(_, y):
        s, i = y.reshape(2, -1)
        return np.append(-0.4 * k * s * (ends @ i), 0.4 * k * s * (ends @ i) - i)

    sir = ep.Model({"S + I -> 2I": 0.4, "I -> R": 1}, contact="edge")
    theory = ep.heterogeneous_mean_field(sir, graph)
    course = theory.integrate({}, initial={"I": 0.01}, times=[3], by_class=True)
    expected = solved(change, np.repeat([0.99, 0.01], len(k)), [3]).reshape(2, -1)
    assert course["I"].values[0] == pytest.approx(expected[1], abs=1e-7)
    assert course["share"].values == pytest.approx(counts / 200)
    theta = brentq(lambda theta: ends @ (0.4 * k / (1 + 0.4 * k * theta)) - 1, 0, 1)
    state = ep.heterogeneous_mean_field(SIS, graph).endemic_state({"lam": 0.4}, by_class=True)
    assert state["density"].values == pytest.approx(0.4 * k * theta / (1 + 0.4 * k * theta))


def test_eigenvalues_that_lie_close_together_or_are_sensitive():
    path = sparse.diags_array([np.ones(4999)] * 2, offsets=[1, -1])
    expected = 1 / (2 * np.cos(np.pi / 5001))
    assert ep.quenched_mean_field(SIS, path).threshold("lam") == pytest.approx(expected, rel=1e-10)
    weights = np.random.default_rng(1).uniform(0.5, 2, 500)
    ring = sparse.coo_array((weights, (np.arange(500), np.roll(np.arange(500), 1))))
    theory = ep.quenched_mean_field(SIS, ring, weight=True)
    assert theory.threshold("lam") == pytest.approx(np.exp(-np.log(weights).mean()), rel=1e-8)
    chain = nx.path_graph(500, nx.DiGraph)
    with pytest.raises(ValueError, match="no threshold"):
        ep.quenched_mean_field(SIS, chain).threshold("lam")
    chain.add_edge(1, 0)
    assert ep.quenched_mean_field(SIS, chain).threshold("lam") == pytest.approx(1)


@pytest.mark.parametrize("theory", THEORIES)
def test_no_dense_matrix_is_formed(theory):
    size, random = 20_000, np.random.default_rng(1)
    half = sparse.coo_array((random.random(3 * size), random.integers(size, size=(2, 3 * size))))
    half.resize((size, size))
    tracemalloc.start()
    made = theory(SIS, half + half.T, weight=True)
    made.integrate({"lam": 2 * made.threshold("lam")}, initial={"I": 0.1}, times=[1])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < size**2 / 4  # a dense one takes 32 times that


@pytest.mark.parametrize("size", [5, 400])
def test_a_schedule_and_a_deep_trough(size):
    """The density falls to about 1e-40, and must come back on time."""
    theory = ep.quenched_mean_field(ep.Model(INFECTION), ep.lattice(size, 1))
    p = {"lam": ep.schedule({0: 0, 90: 2})}
    course = theory.integrate(p, initial={"I": 0.5}, times=[0, 90, 180])["I"]
    assert course.values == pytest.approx([0.5, 0.5 * np.exp(-90), 0.25], rel=1e-5, abs=0)
    assert not theory.integrate(p, initial={"I": 0}, times=[1000])["I"].any()


@pytest.mark.parametrize("theory", THEORIES)
def test_the_endemic_state_below_the_threshold(theory):
    vaccine = theory(ep.Model(MVE), ep.lattice(4))
    assert vaccine.endemic_state({"lam": 0.65})["density"] == pytest.approx(0.6903546)
    dead = vaccine.endemic_state({"lam": 0.45})
    assert (dead["density"], dead["V"]) == (0, pytest.approx(1))
    imported = theory(ep.Model({"S -> I": 1e-12} | INFECTION), ep.lattice(4))
    assert imported.endemic_state({"lam": 0.5})["density"] == pytest.approx(2e-12, rel=1e-5, abs=0)


def test_nodes_keep_their_names_and_mix_with_fractions():
    theory = ep.quenched_mean_field(ep.models.sir, nx.grid_2d_graph(2, 2))
    p, start = {"lam": 1, "gamma": 1}, {"I": [(1, 0)], "R": 0.25}
    course = theory.integrate(p, initial=start, times=[0], by_class=True)
    assert course["node"].values[2] == (1, 0) and course["I"].values.tolist() == [[0, 0, 1, 0]]
    assert course["R"].values[0] == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
    with pytest.raises(ValueError, match="add up to 1.25"):
        theory.integrate(p, initial=start | {"R": 1}, times=[0])
    with pytest.raises(ValueError, match="no such node"):
        theory.integrate(p, initial={"I": [7]}, times=[0])


@pytest.mark.parametrize("theory", THEORIES)
def test_refusals_name_their_cause(theory):
    ring, p = ep.lattice(5, 1), {"lam": 2, "gamma": 1}
    with pytest.raises(ValueError, match="as in SIR"):
        theory(ep.models.sir, ring).endemic_state(p)
    with pytest.raises(ValueError, match="gamma"):
        theory(ep.models.sis, ring).threshold("lam")
    with pytest.raises(TypeError, match="schedule"):
        theory(ep.models.sis, ring).threshold("lam", at={"gamma": ep.schedule({0: 1})})
    with pytest.raises(ValueError, match="no disease-free state"):
        theory(ep.Model(INFECTION | {"S -> I": 0.1}), ring).threshold("lam")
    with pytest.raises(ValueError, match="population="):
        theory(case("vectors", "edge")[0], ring).threshold("lam")
    for model, graph in (SIS, nx.empty_graph(3)), (ep.Model({"S + I -> 2I": "lam"}), ring):
        with pytest.raises(ValueError, match="no threshold"):
            theory(model, graph).threshold("lam")
    with pytest.raises(ValueError, match="no threshold in 'lam' between"):
        theory(SIS, ring).threshold("lam", between=(1, 2))


def test_what_only_one_theory_can_do():
    with pytest.raises(ValueError, match="knows only their degrees"):
        ep.heterogeneous_mean_field(SIS, ep.lattice(3)).integrate(
            {"lam": 1}, initial={"I": [0]}, times=[1]
        )
    huge = ep.complete_graph(10**12 + 1)
    assert ep.heterogeneous_mean_field(SIS, huge).threshold("lam") == pytest.approx(1e-12, abs=0)
    with pytest.raises(ValueError, match="use heterogeneous_mean_field"):
        ep.quenched_mean_field(SIS, huge)
