"""Two partners, contacts that change both nodes, mobility by state and inert states."""

from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from pytest import approx

import epilib as ep

a, q, z, lam, rho, S, I, J = sp.symbols("a q z lam rho S I J")  # noqa: E741
SIMPLICIAL = ep.Model({"S + I -> 2I": "lam", "S + 2I -> 3I": "q", "I -> S": 1})
TRIPLETS = ep.Model({"S + 2I -> 3I": "q", "I -> S": 1})
ANNIHILATION = ep.Model({"I + I -> S + S": "a"})
ONLY_IN_PAIRS = ep.Model({"S + 2I -> 3I": "q", "I + I -> S + S": "a"})
VACANCIES = ep.Model({"S + I -> 2I": "lam", "I -> S": 1}, inert="X")


def test_the_flows_of_the_mean_field():
    assert ep.mean_field(TRIPLETS).equations["I"] == q * S * I**2 - I
    assert (
        ep.mean_field(ep.Model({"S + I + J -> 2I + J": "q"})).equations["S"] == -2 * q * S * I * J
    )
    assert ep.mean_field(ANNIHILATION).equations["I"] == -2 * a * I**2
    course = ep.mean_field(ANNIHILATION).integrate({"a": 2}, initial={"I": 1}, times=[1, 1e6])
    assert course["I"].values == approx(1 / (1 + 4 * course.time.values))
    with pytest.raises(ValueError, match="two partners.*degree of at least 2"):
        ep.mean_field(TRIPLETS, degree=1)


def test_the_fold_and_the_tricritical_point_of_simplicial_contagion():
    theory = ep.mean_field(SIMPLICIAL)
    assert theory.threshold("lam") == 1
    assert sp.expand(theory.fold("lam")) == 2 * sp.sqrt(q) - q
    assert theory.fold("lam", at={"q": 2.25}) == approx(0.75)
    assert theory.fold("lam", at={"q": 0.9}) is None
    assert theory.tricritical_point("lam", "q") == {"lam": 1, "q": 1}
    assert theory.tricritical_point("lam", "q", at={}) == approx({"lam": 1, "q": 1})
    form = ep.fokker_planck(SIMPLICIAL).normal_form("lam")
    assert sp.expand(form.drift - (lam - 1) * rho - (q - 1) * rho**2 + q * rho**3) == 0


def test_a_disease_that_cannot_invade_has_a_fold_and_no_threshold():
    theory = ep.mean_field(TRIPLETS)
    assert (theory.fold("q"), theory.fold("q", at={})) == (4, approx(4))
    states = theory.steady_states({"q": 6.25})
    assert [x.density for x in states] == approx([0, 0.2, 0.8])
    assert [x.stable for x in states] == [True, False, True]
    for each in theory, ep.pair_approximation(TRIPLETS, 4):
        with pytest.raises(ValueError, match="no threshold"):
            each.threshold("q", at={})


def test_cases_that_only_react_in_pairs():
    theory = ep.mean_field(ONLY_IN_PAIRS)  # d rho/dt = (q (1 - rho) - 2 a) rho^2
    assert theory.threshold("q") == 2 * a
    assert theory.threshold("q", at={"a": 3}) == approx(6)
    assert theory.is_continuous("q", at={"a": 3})
    (healthy,) = theory.steady_states({"q": 1, "a": 1})
    assert (healthy.growth, healthy.stable) == (0, True)
    healthy, endemic = theory.steady_states({"q": 8, "a": 1})
    assert (healthy.stable, endemic.stable, endemic.density) == (False, True, approx(0.75))
    fp = ep.fokker_planck(ONLY_IN_PAIRS)
    for call, message in [
        (lambda: ep.pair_approximation(ONLY_IN_PAIRS, 4).threshold("q"), "no linear threshold"),
        (lambda: fp.normal_form("q"), "no linear terms"),
        (lambda: fp.reduce().extinction_time(50, {"q": 1, "a": 1}), "never reaches zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("creation", [4, 12])
def test_slow_decay_is_not_taken_for_a_steady_state_of_the_pairs(creation):
    theory, p = ep.pair_approximation(ONLY_IN_PAIRS.moving(1), 4), {"q": creation, "a": 1}
    late = theory.integrate(p, initial={"I": 1}, times=[1e8])["I"].item()
    endemic = [x.density for x in theory.steady_states(p)[1:]]
    assert endemic == approx([late] if late > 1e-3 else [])


def clusters(graph, state):
    """The share of each node, pair, chain and star in one configuration, by name."""
    found = {}
    for size in range(min(graph.degree[0], 3) + 1):
        seen = [
            (state[node], *(state[other] for other in others))
            for node in graph
            for others in permutations(graph[node], size)
        ]
        for centre, *around in product("SIVX", repeat=size + 1):
            chain = "".join([*around[:1], centre, *around[1:]])
            name = [centre, f"P_{chain}", f"P_{chain}", f"P_{centre}({''.join(around)})"][size]
            found[name] = seen.count((centre, *around)) / len(seen)
    return found


@pytest.mark.parametrize(("degree", "nodes"), [(2, 40), (3, 24), (4, 20)])
def test_the_unclosed_equations_are_exact(degree, nodes):
    """The exact chain's generator, applied to the counts of one configuration."""
    rules = {"SII>I": 2, "SIV>V": 3, "III>S": 5, "VVS>I": 7, "II>SV": 11, "SV>II": 13}
    texts = ["S + 2I -> 3I", "S + I + V -> I + 2V", "3I -> S + 2I", "2V + S -> I + V + S"]
    texts += ["I + I -> S + V", "S + V -> I + I"]
    mobility = {"I": 17, "X": 19}
    model = ep.Model(dict(zip(texts, rules.values(), strict=True)), mobility=mobility, inert="X")
    theory = ep.pair_approximation(model, degree)
    graph = nx.random_regular_graph(degree, nodes, seed=1)
    for state in np.random.default_rng(1).choice(list("SIIVX"), (3, nodes)).tolist():
        events = []
        for node, (rule, rate) in product(graph, rules.items()):
            (own, *partners), new = rule.split(">")
            picks = list(permutations(graph[node], len(partners)))
            for pick in picks:
                if state[node] == own and sorted(state[x] for x in pick) == sorted(partners):
                    events.append((dict(zip((node, *pick), new, strict=False)), rate / len(picks)))
        for node, other in graph.to_directed().edges:
            swap = {node: state[other], other: state[node]}
            events.append((swap, mobility.get(state[node], 0) / degree))
        before, expected = clusters(graph, state), dict.fromkeys(theory.unclosed, 0.0)
        for changes, rate in events:
            after = clusters(graph, [changes.get(node, state[node]) for node in range(nodes)])
            for name in expected:
                expected[name] += rate * (after[name] - before[name])
        values = {sp.Symbol(name): value for name, value in before.items()}
        assert {x: float(f.xreplace(values)) for x, f in theory.unclosed.items()} == approx(
            expected
        )


def test_pairs_with_two_partners():
    point = ep.pair_approximation(SIMPLICIAL, "z").tricritical_point("lam", "q")
    assert point["lam"] == z / (z - 1)
    assert sp.limit(point["q"], z, sp.oo) == 1
    # On a ring a second partner only fills gaps, which cannot make the transition abrupt.
    assert ep.pair_approximation(SIMPLICIAL, 2).tricritical_point("lam", "q", at={}) is None
    p, start = {"lam": 0.8, "q": 3}, {"initial": {"I": 0.4}, "times": [0.5, 3]}
    mixed = ep.mean_field(SIMPLICIAL).integrate(p, **start)["I"].values
    for theory in (
        ep.pair_approximation(SIMPLICIAL, 10**7),
        ep.pair_approximation(SIMPLICIAL, 3, uncorrelated="I"),
        ep.pair_approximation(SIMPLICIAL.moving({"I": 1e7}), 3),
    ):
        assert theory.integrate(p, **start)["I"].values == approx(mixed, abs=1e-5)


def test_pairs_are_exact_for_annihilation_on_a_ring_without_mobility():
    """This is the random sequential adsorption of dimers, which leaves exp(-2) of the sites."""
    times = np.array([0.3, 1, 50])
    course = ep.pair_approximation(ANNIHILATION, 2).integrate(
        {"a": 1}, initial={"I": 1}, times=times
    )
    assert course["I"].values == approx(np.exp(-2 * (1 - np.exp(-times))))


@pytest.mark.parametrize("mobility", [0, 1, {"I": 1}, {"S": 2, "I": 0.5}], ids=str)
def test_the_pairs_settle_at_their_steady_state_among_vacancies(mobility):
    theory = ep.pair_approximation(VACANCIES.moving(mobility), 4, population={"X": 0.2})
    late = theory.integrate({"lam": 3}, initial={"I": 0.1}, times=[1e4])
    (stable,) = (x for x in theory.steady_states({"lam": 3}) if x.stable)
    assert stable.densities == approx({name: x.item() for name, x in late.items()})


def test_an_inert_state_dilutes_the_contacts():
    assert ep.mean_field(VACANCIES, population={"X": 0.2}).threshold("lam") == sp.Rational(5, 4)
    assert ep.pair_approximation(VACANCIES.moving(1), 4).threshold("lam", at={}) == approx(
        ep.pair_approximation(ep.models.sis.moving(1), 4).threshold("lam", at={"gamma": 1})
    )
    # Eighty nodes among a hundred are eighty on their own, with four fifths of the contacts.
    alone, start = {"lam": 1.2, "gamma": 1}, {"I": 0.8, "X": 0.2}
    exact = ep.master_equation(VACANCIES, 100, {"lam": 1.5}).extinction_time(start)
    assert exact == approx(ep.master_equation(ep.models.sis, 80, alone).extinction_time({"I": 1.0}))
    fp, plain = ep.fokker_planck(VACANCIES), ep.fokker_planck(ep.models.sis)
    lifetime = fp.reduce().extinction_time(100, {"lam": 1.5, "X": 0.2})
    assert lifetime == approx(plain.reduce().extinction_time(80, alone), rel=1e-3)
    noise = fp.linear_noise(100, {"lam": 1.5}, initial=start, times=[500]).covariance[0]
    steady = plain.linear_noise(80, alone).covariance
    assert float(noise.loc["I", "I"]) == approx(0.8**2 * float(steady.loc["I", "I"]))
    for call in (
        lambda: fp.normal_form("lam"),
        lambda: fp.reduce("X"),
        lambda: fp.linear_noise(100, {"lam": 2}),
        lambda: ep.diffusion(VACANCIES, size=100),
    ):
        with pytest.raises(ValueError, match="inert"):
            call()


@pytest.mark.parametrize(
    ("reaction", "counts", "rate"),
    [
        ("S + 2I -> 3I", [2, 3], 2 * (3 * 2) / (5 * 4)),
        ("3I -> S + 2I", [4, 1], 4 * (3 * 2) / (5 * 4)),
        ("S + I + J -> 2I + J", [1, 2, 2], 2 * (2 * 2) / (5 * 4)),
        ("I + I -> S + S", [3, 2], 3 * 2 / 5),
        ("S + 2I -> 3I", [0, 1], 0),
    ],
)
def test_the_rates_of_the_master_equation(reaction, counts, rate):
    chain = ep.master_equation(ep.Model({reaction: 1}), sum(counts), {})
    row = chain.counts.tolist().index(counts)
    assert -chain.generator[row, row] == approx(rate)


def test_an_odd_last_case_never_dies():
    chain = ep.master_equation(ANNIHILATION, 6, {"a": 1})
    assert chain.extinction_time({"I": 1.0}) == approx(6 / 30 + 6 / 12 + 6 / 2)
    odd, even = {"I": range(5), "S": [5]}, {"I": 1.0}
    assert chain.extinction_time(odd) == np.inf
    assert chain.stationary(odd).mean("I") == approx(1 / 6)
    assert [6 * chain.quasi_stationary(x).mean("I") for x in (odd, even)] == approx([1, 2])
    for call in chain.stationary, chain.quasi_stationary:
        with pytest.raises(ValueError, match="depends on the start"):
            call()


@pytest.mark.parametrize(
    "model", [ONLY_IN_PAIRS, ep.Model({"S + I + J -> 2I + J": "q", "2I -> S + J": "a"})]
)
def test_the_linear_noise_is_the_limit_of_the_master_equation(model):
    p, start = {"q": 3, "a": 0.5}, {"initial": {"I": 0.5}, "times": [0.7]}
    scaled = [n * ep.master_equation(model, n, p).evolve(**start).variance("I") for n in (80, 160)]
    noise = ep.fokker_planck(model).linear_noise(2, p, **start).covariance.loc[:, "I", "I"]
    assert (2 * scaled[1] - scaled[0]).item() == approx(2 * noise.item(), rel=5e-3)


def test_one_variable_diffusions_and_their_cusp():
    walk = ep.diffusion(ep.Model({"S -> I": 1, "I + I -> S + S": "a"}), size="N")
    x, n = walk.variable, sp.Symbol("N")
    assert sp.expand(walk.drift - (1 - x - 2 * a * x**2)) == 0
    assert sp.expand(n * walk.variance - (1 - x + 4 * a * x**2)) == 0
    # q (1 - x) x^2 - x + e (1 - x) has a triple root at x = 1/3.
    schloegl = ep.Model({"S + 2I -> 3I": "q", "I -> S": 1, "S -> I": "e"})
    cusp = ep.ising_mapping(schloegl).cusp("q", "e")
    assert (cusp["q"], cusp["e"]) == approx((27 / 8, 1 / 8))


@pytest.mark.parametrize(
    ("reactions", "carriers"),
    [
        (["I + S -> R + E", "E -> I"], "I E"),
        (["S + I -> E + R", "E -> I", "R -> S"], "I E"),
        (["S + 2I -> E + 2I", "E -> I", "I -> S"], "I E"),
        (["S + I -> 2I", "I + I -> L + L", "L + L -> I + S"], "I L"),
        (["I + I -> S + S"], "I"),
    ],
)
def test_the_carriers(reactions, carriers):
    model = ep.Model(dict.fromkeys(reactions, 1), infected="I", inert="X")
    assert set(model.carriers) == set(carriers.split())


def test_the_diagram_gives_the_rate_at_which_one_node_changes():
    model = ep.Model({"S + 2I -> 3I": "q", "2I -> 2S": "a", "S + I + J -> 2J + I": "b"}, inert="X")
    texts = [
        text.get_text().replace(r"\mathrm", "").replace(r"\,", "") for text in model.diagram().texts
    ]
    assert texts == [*"SIJX", "$q [{I}]^2$", "$2 a [{I}]$", "$2 b [{I}][{J}]$"]
