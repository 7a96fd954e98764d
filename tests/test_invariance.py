"""A rate of zero, other names and another order of the reactions change no answer."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import epilib as ep

STATES = "SIAB"
RATE = st.sampled_from([0.3, 0.7, 1.1, 1.9, 3.1])
TIMES = [0.5, 3]

# This warning depends on the first state, although no answer does.
pytestmark = pytest.mark.filterwarnings("ignore:.*by relapse or by import")


def reactions(states, partners):
    triples = st.tuples(st.sampled_from(states), st.sampled_from(states), st.sampled_from(partners))
    return triples.filter(lambda reaction: reaction[0] != reaction[1])


def written(rates, names):
    return ep.Model(
        {
            f"{names[x]} + {names[by]} -> {names[y]} + {names[by]}" if by
            else f"{names[x]} -> {names[y]}": rate
            for (x, y, by), rate in rates
        }
    )  # fmt: skip


@st.composite
def twins(draw):
    """A model, the same in disguise, and each one's name for a state."""
    rates = draw(st.dictionaries(reactions(STATES, [None, None, "I", "A"]), RATE, max_size=3))
    first, last = draw(st.sampled_from("IA")), draw(st.sampled_from("SB"))
    rates |= {("S", first, "I"): "lam", ("I", last, None): 1.0}
    rates |= {("A", "I", None): 1.3} if first == "A" else {}
    extra = reactions(STATES + "Q", [None, *STATES]).filter(lambda reaction: reaction not in rates)
    disguised = draw(st.permutations([*rates.items(), (draw(extra), "off")]))
    names = dict(zip(STATES + "Q", draw(st.permutations(["U", "I", "S", "X1", "E"])), strict=True))
    return written(rates.items(), {x: x for x in STATES}), written(disguised, names), names


def start(model, names, infected=0.25):
    """The order decides where unnamed nodes start, so every state is named."""
    shares = {"S": 1 - infected, "I": infected}
    return dict.fromkeys(model.states, 0.0) | {names[x]: share for x, share in shares.items()}


def both(twins, question):
    """The two answers; a refusal is its error."""
    plain, disguised, names = twins
    answers = []
    for model, name, zero in (plain, {x: x for x in STATES}, {}), (disguised, names, {"off": 0}):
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
            model: make(model, degree, population={name: 1})
            for model, name in zip(twins, ("S", twins[2]["S"]), strict=False)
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
