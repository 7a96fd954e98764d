from collections import Counter
from itertools import permutations

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import epilib as ep

SIS = {"S + I -> 2I": "b", "I -> S": "g"}
BITES = {"H + W -> I + W": "a", "M + I -> W + I": "b", "I -> H": "g", "W -> M": "m"}
GROUPS = {"S + A -> 2A": "a", "S + B -> A + B": "b", "T + B -> 2B": "a", "T + A -> B + A": "b"}
GROUPS |= {"A -> S": "g", "B -> T": "g"}
LATENT = {"S + I -> E + I": "b", "E -> I": "a", "I -> R": "g"}
WANING = {"S -> V": "v", "V -> S": "w", "V + I -> 2I": "c*b"}
HALVES = {"population": {"S": 0.5, "T": 0.5}}


@pytest.mark.parametrize(
    ("model", "options", "expected"),
    [
        (ep.Model(LATENT | {"E -> S": "m"}), {}, "b/g * a/(a + m)"),
        (ep.Model(LATENT), {"population": {"R": 0.25}}, "3*b/(4*g)"),
        (ep.Model(LATENT | {"R -> I": "c", "R -> S": "w"}), {}, "b/g * (c + w)/w"),
        (ep.Model(LATENT | {"S + E -> 2E": "c"}), {}, "b/g + c/a"),
        (ep.Model(SIS | WANING), {}, "b/g * (w + c*v)/(v + w)"),
        (ep.Model(BITES), {"population": {"H": 0.2, "M": 0.8}}, "2*sqrt(a*b/(g*m))/5"),
        (ep.Model(SIS | {"S + J -> 2J": "c", "J -> S": "m"}), {}, "Max(b/g, c/m)"),
        (
            ep.Model(SIS | {"S + J -> 2J": "c", "J -> S": "m", "I -> J": "a"}),
            {},
            "Max(b/(a + g), c/m)",
        ),
        (ep.Model(GROUPS), HALVES, "(a + b)/(2*g)"),
        (ep.Model(GROUPS | {"T + B -> 2B": 0}), HALVES, "a/(4*g) + sqrt(a**2 + 4*b**2)/(4*g)"),
        (ep.Model(SIS, contact="edge"), {"degree": 6}, "6*b/g"),
        (ep.Model(SIS, contact="edge"), {}, "Symbol('degree')*b/g"),
        (ep.Model(SIS | {"S + 2I -> 3I": "c", "2I -> 2S": "a"}), {}, "b/g"),
        (ep.Model({"S + 2I -> 3I": "c", "I -> S": "g"}), {}, "0"),
        (ep.Model({"2S + I -> S + 2I": "b", "I -> S": "g"}, "I"), {}, "2*b/g"),
        (ep.Model(SIS | {"I + S -> 2S": "c"}, "I"), {}, "b/(c + g)"),
        (ep.Model({"S + I -> E + R": "b", "E -> I": "a", "I -> R": "g"}), {}, "b/(b + g)"),
        (ep.Model({"I + S -> E + E": "b", "E -> I": "a", "I -> S": "g"}, "I"), {}, "b/g"),
    ],
)
def test_known_reproduction_numbers(model, options, expected):
    theory, expected = ep.mean_field(model, **options), sp.sympify(expected)
    assert sp.simplify(theory.reproduction_number() - expected) == 0
    for power in -1, 1:
        at = {name: (k + 1.5) ** power for k, name in enumerate(theory.parameters)}
        assert theory.reproduction_number(at=at) == approx(float(expected.subs(at)))


def test_a_rate_of_zero_removes_its_reaction():
    theory, p = ep.mean_field(ep.models.mve), {"lam": 1, "gamma": 0.5, "sigma": 0.9}
    assert theory.reproduction_number(at=p | {"eta": 0.1}) == approx(0.2)
    assert theory.reproduction_number(at=p | {"eta": 0}) == approx(2)
    assert theory.reproduction_number(at=p | {"eta": 0.1, "lam": 0}) == 0


def test_three_groups_have_a_number_but_no_formula():
    rates = {f"S{i} + I{j} -> I{i} + I{j}": f"b + {i * j**2}" for i, j in permutations(range(3), 2)}
    rates |= {f"I{i} -> S{i}": i + 1 for i in range(3)}
    theory = ep.mean_field(ep.Model(rates), population={"S0": 0.5, "S1": 0.3, "S2": 0.2})
    with pytest.raises(ValueError, match="no closed form.*at="):
        theory.reproduction_number()
    assert theory.reproduction_number(at={"b": theory.threshold("b", at={})}) == approx(1)


def test_where_it_has_no_meaning():
    sis = ep.mean_field(ep.Model(SIS))
    for theory, at, message in [
        (ep.mean_field(ep.Model(SIS | {"S -> I": 1})), None, "no reproduction number.*'S -> I'"),
        (ep.mean_field(ep.Model(SIS | {"S -> I": 1})), {"b": 1, "g": 1}, "no reproduction number"),
        (sis, {"b": 1, "g": 0}, "'I' never recovers"),
        (sis, {"b": 1}, "missing parameter 'g'"),
        (ep.mean_field(ep.Model(LATENT | {"R -> I": 1})), None, "never recovers"),
        (ep.mean_field(ep.Model({"2I -> 2S": 1})), None, "never recovers"),
        (ep.mean_field(ep.Model(BITES)), None, "give population="),
        (ep.mean_field(ep.Model({"A -> B": 1})), None, "no infected state"),
        (ep.pair_approximation(ep.Model(SIS), 4), None, "pair approximation has no"),
    ]:
        with pytest.raises(ValueError, match=message):
            theory.reproduction_number(at)


@pytest.mark.filterwarnings("ignore:.*by relapse or by import")
def test_it_exceeds_one_exactly_when_the_disease_free_state_is_unstable():
    changes = list(permutations("SIAB", 2))
    texts = [f"{x} -> {y}" for x, y in changes] * 3
    texts += [
        f"{x} + {by} -> {y} + {by}" for x, y in changes for by in ("I", "A", "S", "I + S", "2I")
    ]
    texts += ["S + I -> A + B", "I + S -> A + A", "A + S -> I + I", "2I -> 2S", "I + B -> S + A"]
    rate, seen = st.floats(0.1, 10), Counter()

    @settings(max_examples=150)
    @given(st.dictionaries(st.sampled_from(texts), rate, max_size=5), rate, st.sampled_from("IA"))
    def check(rates, infection, first):
        basic = {f"S + I -> {first} + I": infection, "I -> S": 2.1, "A -> I": 1.3, "B -> S": 0.7}
        theory = ep.mean_field(ep.Model(basic | rates, infected="I"))
        try:
            number = theory.reproduction_number(at={})
        except ValueError:
            seen["refused"] += 1
            return
        # The whole Jacobian, among the carriers, knows nothing of generations.
        carriers, healthy = theory.model.carriers, theory.disease_free_state(at={})
        flows = sp.Matrix([theory.equations[x] for x in carriers])
        jacobian = flows.jacobian(list(map(sp.Symbol, carriers))).subs(healthy)
        growth = np.linalg.eigvals(np.array(jacobian, dtype=float)).real.max()
        if abs(number - 1) > 1e-6:
            assert (number > 1) == (growth > 1e-9)
            seen[number > 1] += 1

    check()
    assert min(seen[True], seen[False]) > seen.total() / 10
