from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from pytest import approx

import epilib as ep
from epilib.model.moves import Move

a, b, c, k, lam, gamma, z = sp.symbols("a b c k lam gamma z")
PAPER = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
SEIRS = ep.Model({"S + I -> E + I": "lam", "E -> I": "a", "I -> R": "gamma", "R -> S": "w"})

mve = ep.pair_approximation(ep.models.mve, degree="z")


def same(first, second):
    return sp.cancel(first - second) == 0


def late_growth(theory, at, time):
    rho = theory.integrate(at, initial={"I": 1e-12}, times=[time, 1.1 * time])["I"].values
    return np.log(rho[1] / rho[0]) / (0.1 * time)


def moments(graph, state):
    chains = [[(i,) for i in graph], [(i, j) for i in graph for j in graph[i]]]
    chains.append([(i, j, m) for j in graph for i, m in permutations(graph[j], 2)])
    found = {}
    for size, nodes in enumerate(chains, 1):
        words = ["".join(state[i] for i in chain) for chain in nodes]
        for word in map("".join, product("SIV", repeat=size)):
            found[word if size == 1 else f"P_{word}"] = words.count(word) / len(words)
    return found


@pytest.mark.parametrize("contact", ["fraction", "edge", "sender"])
def test_the_unclosed_equations_are_exact(contact):
    """On a regular graph they hold for each configuration, with its own counts of chains."""
    rates = {"S + I -> 2I": 2, "V + I -> S + I": 3, "I + I -> V + I": 5, "I -> S": 7, "S -> V": 11}
    model = ep.Model(rates, contact=contact)
    theory = ep.pair_approximation(model, degree=3)
    graph = nx.random_regular_graph(3, 30, seed=1)

    state = np.random.default_rng(1).choice(list("SIV"), 30).tolist()
    before = moments(graph, state)
    expected = dict.fromkeys(theory.unclosed, 0.0)
    for node, reaction in product(graph, model.reactions):
        if state[node] == reaction.source:
            partners = sum(state[other] == reaction.partner for other in graph[node])
            share = partners / (1 if contact == "edge" else 3) if reaction.partner else 1
            after = moments(graph, [*state[:node], reaction.target, *state[node + 1 :]])
            for name in expected:
                expected[name] += float(reaction.rate) * share * (after[name] - before[name])
    values = {sp.Symbol(name): value for name, value in before.items()}
    assert {name: float(f.subs(values)) for name, f in theory.unclosed.items()} == approx(expected)


def test_the_closure_turns_the_exact_equations_into_the_closed_ones():
    chains = {sp.Symbol(name): value for name, value in mve.closure.items() if len(name) == 5}
    assert chains[sp.Symbol("P_ISI")] == sp.Symbol("P_SI") ** 2 / sp.Symbol("S")
    assert all(same(mve.unclosed[name].subs(chains), f) for name, f in mve.equations.items())


def test_textbook_thresholds():
    sis = ep.pair_approximation(ep.models.sis, degree="z")
    assert same(sis.threshold("lam"), gamma * z / (z - 1))
    assert sis.threshold("z", at={"lam": 1.25, "gamma": 1}) == approx(5)
    assert sis.steady_states({"lam": 2, "gamma": 1, "z": 4})[-1].density == approx(0.4)
    assert ep.pair_approximation(ep.models.sis, degree=4).tricritical_point("lam", "gamma") is None
    per_edge = ep.Model({"S + I -> 2I": "lam", "I -> R": "gamma"}, contact="edge")
    assert same(ep.pair_approximation(per_edge, degree="z").threshold("lam"), gamma / (z - 2))


@pytest.mark.parametrize(
    ("degree", "fold", "threshold"), [(4, 0.5672, 0.583443), (20, 0.5051, 0.639881)]
)
def test_the_bistable_window_of_the_vaccine_model(degree, fold, threshold):
    theory = ep.pair_approximation(ep.models.mve, degree=degree)
    assert theory.threshold("lam", at=PAPER) == approx(threshold, abs=1e-6)
    assert theory.fold("lam", at=PAPER) == approx(fold, abs=5e-5)
    states = theory.steady_states(PAPER | {"lam": (fold + threshold) / 2})
    assert [state.stable for state in states] == [True, False, True]


def test_the_threshold_at_a_singular_closure_is_where_a_rare_disease_grows():
    at = PAPER | {"z": 4}
    threshold = mve.threshold("lam", at=at)
    assert late_growth(mve, at | {"lam": threshold}, 2000) == approx(0, abs=1e-9)
    for value in 0.99 * threshold, 1.01 * threshold:
        growth = mve.steady_states(at | {"lam": value})[0].growth
        assert late_growth(mve, at | {"lam": value}, 2000) == approx(growth, rel=1e-5)


@pytest.mark.parametrize("degree", [3, 4, 7, 12, 20])
def test_the_fold_is_born_at_the_tricritical_point(degree):
    point = mve.tricritical_point("lam", "sigma", at={"gamma": 0.07, "eta": 0.1, "z": degree})
    below, on, above = (
        PAPER | {"z": degree, "sigma": point["sigma"] + x} for x in (-2e-3, 0, 2e-3)
    )
    assert mve.threshold("lam", at=on) == approx(point["lam"])
    assert mve.fold("lam", at=below) is None
    assert 0 < mve.threshold("lam", at=above) - mve.fold("lam", at=above) < 1e-4


def test_many_neighbours_give_the_mean_field():
    point = mve.tricritical_point("lam", "sigma", at={"gamma": 0.07, "eta": 0.1, "z": 10**6})
    assert point == approx({"lam": 0.17 / 0.9, "sigma": 0.107 / 0.17}, abs=1e-5)


def test_without_a_closed_form_the_error_points_to_numerics():
    with pytest.raises(ValueError, match="no closed form.*at="):
        ep.pair_approximation(ep.models.mve, degree=4).threshold("lam")
    fixed = ep.pair_approximation(ep.models.mve.subs(**PAPER), degree=4)
    assert fixed.threshold("lam") == approx(0.583443, abs=1e-6)


def test_dilution_with_and_without_correlated_vaccination():
    r = (z - 1) / z
    full = ep.pair_approximation(ep.models.dilution, degree="z")
    second = ep.pair_approximation(ep.models.dilution, degree="z", uncorrelated="V")
    bracket = r * c * (1 - k) + a * (r * (1 + k - k**2) - k)
    assert same(full.threshold("b"), (c + a * k) * (c + a + a * k) / bracket)
    assert same(second.threshold("b"), 2 * (c + a * k) / (2 * r - k - r * k))
    at = {"a": 0.01, "b": 0.99, "c": 0, "z": 4}
    assert second.threshold("k", at=at) == approx(0.84736, abs=5e-6)
    assert full.threshold("k", at=at) == approx(0.83686, abs=5e-6)
    with pytest.raises(ValueError, match="no threshold"):
        second.threshold("b", at={"a": 0.01, "c": 1, "k": 0.86, "z": 4})


def test_with_every_state_uncorrelated_it_is_the_mean_field():
    theory = ep.pair_approximation(ep.models.mve, degree=4, uncorrelated=["S", "I", "V"])
    assert theory.threshold("lam") == ep.mean_field(ep.models.mve).threshold("lam")
    assert theory.fold("lam", at=PAPER) == approx(0.4925404, abs=1e-7)


def test_seirs_agrees_with_its_own_time_course():
    theory = ep.pair_approximation(SEIRS, degree=4)
    at = {"a": 0.5, "gamma": 1, "w": 0.2}
    threshold = theory.threshold("lam", at=at)
    formula = theory.threshold("lam").subs({sp.Symbol(name): x for name, x in at.items()})
    assert threshold == approx(float(formula))
    assert late_growth(theory, at | {"lam": threshold}, 300) == approx(0, abs=1e-9)
    endemic = theory.steady_states(at | {"lam": 4})[-1]
    final = theory.integrate(at | {"lam": 4}, initial={"I": 0.1}, times=2000)
    assert endemic.stable
    assert {name: final[name].item() for name in final} == approx(endemic.densities)


def test_integration_survives_empty_states():
    at = PAPER | {"lam": 0.3, "z": 4}
    for initial in {"I": 1}, {"V": 1}, {}:
        course = mve.integrate(at, initial=initial, times=[0, 1, 1e6])
        assert (course["S"] + course["I"] + course["V"]).values == approx(1)
        assert course["V"][-1] == approx(1)


def test_permanent_partial_immunity_is_refused_rather_than_guessed():
    model = ep.Model({"S + I -> 2I": "lam", "I -> R": 1, "R + I -> 2I": "lam/2"})
    with pytest.raises(ValueError, match="stay in 'R'"):
        ep.pair_approximation(model, degree=4).threshold("lam", at={})


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"degree": 1}, ValueError, "degree must be at least 2"),
        ({"degree": None}, TypeError, "degree"),
        ({"degree": "S"}, ValueError, "degree"),
        ({"degree": 4, "uncorrelated": "v"}, ValueError, "did you mean 'V'"),
        ({"degree": 4, "uncorrelated": 3}, TypeError, "uncorrelated"),
    ],
)
def test_mistakes_are_named(options, error, words):
    with pytest.raises(error, match=words):
        ep.pair_approximation(ep.models.mve, **options)


def test_a_state_that_nobody_enters_changes_nothing():
    p = {"lam": 0.3, "gamma": 0.07}
    unvaccinated = ep.pair_approximation(ep.models.mve, 4)
    found = unvaccinated.steady_states(p | {"eta": 0, "sigma": 0.9})
    expected = ep.pair_approximation(ep.models.sis, 4).steady_states(p)
    for state, plain in zip(found, expected, strict=True):
        assert (state.density, state.growth) == pytest.approx((plain.density, plain.growth))
    assert unvaccinated.branch("lam", p | {"eta": 0, "sigma": 0.9})["stable"].all()


@pytest.mark.parametrize("a, b, seed, time", [(2, 3, 1e-20, 40), (3, 2, 1e-3, 15)])
def test_stability_against_an_absent_strain_that_the_closure_divides_by(a, b, seed, time):
    strains = {"S + A -> 2A": a, "S + B -> 2B": b, "A -> S": 1, "B -> S": 1, "B + A -> 2A": 0.5}
    theory = ep.pair_approximation(ep.Model(strains), 4)
    (only_a,) = (state for state in theory.steady_states() if state.densities["A"] > 0.1)
    rare = theory.integrate({}, initial={"A": 0.5, "B": seed}, times=[time, time + 1])["B"]
    assert only_a.growth == pytest.approx(np.log(rare.values[1] / rare.values[0]), rel=1e-4)


@pytest.mark.parametrize("degree", [3, 5, 8, 20])
def test_the_branch_at_a_tricritical_point_has_no_fold(degree):
    at = PAPER | {"z": degree}
    branch = mve.branch(
        "lam", at=at | {"sigma": mve.tricritical_point("lam", "sigma", at)["sigma"]}
    )
    assert (np.diff(branch["lam"]) > 0).all() and branch["density"][1] > 1e-4


def test_swaps_lead_from_the_pairs_to_the_mean_field():
    stirred = ep.pair_approximation(ep.models.mve.moving("D"), 4)
    ends = {0: (0.5671586, 0.583443), 1e4: (0.4925404, 0.7)}
    for mobility, expected in ends.items():
        at = PAPER | {"D": mobility}
        found = stirred.fold("lam", at), stirred.threshold("lam", at)
        assert found == pytest.approx(expected, abs=2e-6)


def test_the_equations_with_swaps_have_the_initial_slope_of_a_simulation():
    """From a checkerboard every chain is known, so the unclosed equation is exact."""
    model = ep.Model({"S + I -> 2I": 1, "I -> S": 0.5}, mobility=2)
    change = ep.pair_approximation(model, 4).unclosed["P_SI"]
    start = {"P_SI": 0.5, "P_SIS": 0.5, "P_ISI": 0.5}
    slope = float(change.subs({x: start.get(x.name, 0) for x in change.free_symbols}))
    ill = np.flatnonzero(np.indices((64, 64)).sum(axis=0) % 2)
    options = {"initial": {"I": ill}, "times": [1e-3], "runs": 400, "seed": 1, "snapshots": True}
    nodes = ep.simulate(model, ep.lattice(64), {}, **options).configuration.values
    rows = nodes.reshape(400, 64, 64)
    measured = ((rows != np.roll(rows, 1, axis=1)).mean(axis=(1, 2)) / 2 - 0.5) / 1e-3
    assert abs(measured.mean() - slope) < 4 * measured.std() / 20 < 0.1 * abs(slope)


@pytest.mark.parametrize(
    ("rest", "mobility"),
    [
        ({"R -> S": 0.5}, 0.1),
        ({"R -> S": 0.5}, 10),
        ({"R -> S": 0.05}, 1),
        ({"R -> V": 0.3, "V -> S": 0.2}, 1),
    ],
    ids=str,
)
def test_swaps_give_one_threshold_where_immunity_outlasts_the_disease(rest, mobility):
    theory = ep.pair_approximation(
        ep.Model({"S + I -> 2I": "lam", "I -> R": 1} | rest, mobility=mobility), 4
    )
    threshold = theory.threshold("lam", at={})
    for factor in 0.99, 1.01:
        rare = theory.integrate({"lam": factor * threshold}, initial={"I": 1e-12}, times=[300, 400])
        assert (rare["I"][1] > rare["I"][0]) == (factor > 1)
    for lam in np.geomspace(0.003, 0.9, 8):
        assert not theory.steady_states({"lam": lam})[0].growth > 0


def test_the_unclosed_equations_are_exact_when_both_nodes_change():
    """They hold for each configuration, with swaps and with any other move of two nodes."""
    model = ep.Model({"S + I -> 2I": 2, "I -> V": 3}, mobility=5)
    model.reactions += (Move(("I", "I"), ("S", "V"), sp.S(7), "fraction"),)
    theory = ep.pair_approximation(model, degree=3)
    graph = nx.random_regular_graph(3, 30, seed=1)
    state = np.random.default_rng(1).choice(list("SIV"), 30).tolist()
    before = moments(graph, state)
    expected = dict.fromkeys(theory.unclosed, 0.0)
    groups = [(i,) for i in graph] + [(i, j) for i in graph for j in graph[i]]
    for nodes, move in product(groups, model._moves):
        if tuple(state[i] for i in nodes) == move.before:
            changed = dict(enumerate(state)) | dict(zip(nodes, move.after, strict=True))
            after, rate = moments(graph, changed), float(move.rate) / 3 ** (len(nodes) - 1)
            for name in expected:
                expected[name] += rate * (after[name] - before[name])
    values = {sp.Symbol(name): value for name, value in before.items()}
    assert {name: float(f.subs(values)) for name, f in theory.unclosed.items()} == approx(expected)
