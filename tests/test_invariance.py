"""A rate of zero, other names and another order of the reactions change no answer."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import epilib as ep

STATES = "SIAB"
OWN_NAMES = {state: state for state in STATES + "X"}
RATE = st.sampled_from([0.3, 0.7, 1.1, 1.9, 3.1])
TIMES = [0.5, 3]

# This warning depends on the first state, although no answer does.
pytestmark = pytest.mark.filterwarnings("ignore:.*by relapse or by import")


def reactions(states, partners):
    """The states before and after: of one node and its partners, or of two nodes that change."""
    changes = list(permutations(states, 2))
    single = [(x + by, y + by) for x, y in changes for by in partners]
    both = [(x + u, y + v) for x, y in changes for u, v in changes if {x, u}.isdisjoint({y, v})]
    return st.sampled_from([single] * 4 + [both]).flatmap(st.sampled_from)


def written(rates, names, mobility, inert):
    def side(states):
        return " + ".join(names[state] for state in states)

    return ep.Model(
        {f"{side(before)} -> {side(after)}": rate for (before, after), rate in rates},
        mobility={names[state]: rate for state, rate in mobility.items()},
        inert=[names[state] for state in inert],
    )


@st.composite
def twins(draw):
    """A model, the same in disguise, and each one's name for a state."""
    partners = ["", "", "", "I", "I", "A", "II", "AI"]
    rates = draw(st.dictionaries(reactions(STATES, partners), RATE, max_size=3))
    first, last = draw(st.sampled_from("IA")), draw(st.sampled_from("SB"))
    rates |= {("SI", first + "I"): "lam", ("I", last): 1.0}
    rates |= {("A", "I"): 1.3} if first == "A" else {}
    extra = reactions(STATES + "Q", ["", *STATES, "II", "BS"]).filter(lambda x: x not in rates)
    disguised = draw(st.permutations([*rates.items(), (draw(extra), "off")]))
    inert = draw(st.sampled_from(["", "", "X"]))
    mobility = draw(st.dictionaries(st.sampled_from("SI" + inert), RATE, max_size=1))
    aliases = draw(st.permutations(["U", "I", "S", "X1", "E", "X"]))
    names = dict(zip(STATES + "QX", aliases, strict=True))
    plain = written(rates.items(), OWN_NAMES, mobility, inert)
    return plain, written(disguised, names, {"S": "off"} | mobility, inert), names


def population(model, names):
    return {names["S"]: 0.75, names["X"]: 0.25} if model.inert else {names["S"]: 1}


def start(model, names, infected=0.25):
    """The order decides where unnamed nodes start, so every state is named."""
    shares = dict.fromkeys(model.states, 0.0) | population(model, names)
    return shares | {names["S"]: shares[names["S"]] - infected, names["I"]: infected}


def both(twins, question):
    """The two answers; a refusal is its error."""
    plain, disguised, names = twins
    answers = []
    for model, name, zero in (plain, OWN_NAMES, {}), (disguised, names, {"off": 0}):
        try:
            answers.append(question(model, name, {"lam": 2.3} | zero))
        except ValueError as refusal:
            answers.append(refusal)
    return answers


class Comparisons:
    """Two refusals are alike, but prove nothing: so enough of each question must be answered."""

    def __init__(self):
        self.asked, self.answered = Counter(), Counter()

    def assert_same(self, twins, **questions):
        for name, question in questions.items():
            first, second = both(twins, question)
            self.asked[name] += 1
            if isinstance(first, ValueError):
                assert isinstance(second, ValueError), (name, first)
            else:
                assert second == approx(first, 1e-6, 1e-9), name
                self.answered[name] += 1

    def assert_enough_answers(self):
        assert self.asked
        assert [name for name in self.asked if self.answered[name] < self.asked[name] / 4] == []


@pytest.mark.filterwarnings("ignore:.*is not unique")
@pytest.mark.parametrize(("degree", "examples"), [(None, 60), (4, 12)], ids=["mean field", "pairs"])
def test_the_rate_equations(degree, examples):
    make, comparisons = ep.pair_approximation if degree else ep.mean_field, Comparisons()

    @settings(max_examples=examples)
    @given(twins())
    def check(twins):
        theories = {
            model: make(model, degree, population=population(model, names))
            for model, names in zip(twins, (OWN_NAMES, twins[2]), strict=False)
        }

        def course(model, name, p):
            found = theories[model].integrate(p, initial=start(model, name), times=TIMES)
            return np.array([found[name[x]].values for x in twins[0].states])

        comparisons.assert_same(
            twins,
            course=course,
            threshold=lambda m, _, p: theories[m].threshold("lam", at=p),
            order=lambda m, _, p: theories[m].is_continuous("lam", at=p),
            steady=lambda m, _, p: [x.density for x in theories[m].steady_states(p)],
        )
        if not degree:
            comparisons.assert_same(twins, R0=lambda m, _, p: theories[m].reproduction_number(p))

    check()
    comparisons.assert_enough_answers()


def test_the_master_equation():
    comparisons = Comparisons()

    def chain(model, p):
        return ep.master_equation(model, 4, p)

    @settings(max_examples=150)
    @given(twins())
    def check(twins):
        comparisons.assert_same(
            twins,
            lifetime=lambda m, name, p: chain(m, p).extinction_time(start(m, name)),
            course=lambda m, name, p: chain(m, p).evolve(start(m, name), TIMES).survival().values,
            stationary=lambda m, name, p: chain(m, p).stationary(start(m, name)).mean(name["S"]),
            survivors=lambda m, name, p: chain(m, p).quasi_stationary().mean(name["S"]),
        )

    check()
    comparisons.assert_enough_answers()


# The lanes compile each new model, which takes seconds.
@pytest.mark.parametrize(
    ("graph", "examples"), [(ep.complete_graph(4), 5), (ep.square_lattice(4), 40)], ids=str
)
def test_the_laws_of_the_simulators(graph, examples):
    @settings(max_examples=examples)
    @given(twins())
    def check(twins):
        def sample(model, name, p):
            options = {"initial": start(model, name), "times": TIMES, "runs": 3000, "seed": 1}
            runs = ep.simulate(model, graph, p, **options)
            return np.column_stack([runs[name["S"]], runs[name["I"]], runs.extinction_time])

        first, second = (np.minimum(each, TIMES[-1]) for each in both(twins, sample))
        assert stats.ks_2samp(first, second, method="asymp").pvalue.min() > 1e-4 / (5 * examples)

    check()
