import pickle
import re
from fractions import Fraction

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epilib as ep

MVE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}


def rate_of(rate):
    return ep.Model({"X -> Y": rate}).reactions[0].rate


@pytest.mark.parametrize(
    "text",
    ["S + I -> I + I", "S+I->2I", "  S +I →  2 I ", "I + S -> 2*I", "S\u00a0+\tI --> I+I"],
)
def test_spellings_of_one_reaction(text):
    (reaction,) = ep.Model({text: 1}).reactions
    assert (reaction.source, reaction.target, reaction.partner) == ("S", "I", "I")


@pytest.mark.parametrize(
    "text, roles",
    [
        ("I + S -> I + E", "SEI"),
        ("S + I -> I + E", "SEI"),
        ("2I -> I + R", "IRI"),
        ("Σ + Ι → 2Ι", "ΣΙΙ"),
    ],
)
def test_the_partner_is_the_state_that_stays(text, roles):
    (reaction,) = ep.Model({text: 1}).reactions
    assert (reaction.source, reaction.target, reaction.partner) == tuple(roles)


def test_states_come_in_order_of_appearance():
    assert ep.models.mve.states == ("S", "V", "I")
    assert ep.models.mve.infected == ("I",)
    assert ep.models.mve.rates(MVE) == pytest.approx([0.1, 0.585, 0.065, 0.07])


@pytest.mark.parametrize("name", ["gamma", "beta", "lambda", "E", "N", "λ", "µ", "Sa", "pi", "I"])
def test_every_name_is_a_plain_parameter(name):
    model = ep.Model({"S -> V": f"2*{name}^2"})
    assert model.reactions[0].rate == 2 * sp.Symbol(name) ** 2
    assert model.rates({name: 3}) == [18]


@pytest.mark.parametrize(
    "value", [0.25, "1/4", "2.5e-1", Fraction(1, 4), sp.Rational(1, 4), np.float32(0.25), "2^-2"]
)
def test_numbers_of_every_kind(value):
    assert rate_of(value) == sp.Rational(1, 4)
    if not isinstance(value, str):
        assert ep.models.sis.rates({"lam": value, "gamma": np.int8(1)})[0] == 0.25


def test_sympy_rates_lose_their_assumptions():
    a = sp.Symbol("a", positive=True)
    assert rate_of(0.5 * sp.sqrt(a) / (1 + a)) == rate_of("a^(1/2)/(1 + a)/2")


def test_a_rate_that_cancels_is_zero_and_not_slightly_negative():
    assert ep.Model({"X -> Y": "1 - a - b"}).rates({"a": 0.9, "b": 0.1}) == [0]
    assert ep.Model({"X -> Y": "a^2 - b"}).rates({"a": 0.7, "b": 0.49}) == [0]


def test_a_small_rate_beside_an_exact_power_is_not_taken_for_rounding():
    model = ep.Model({"X -> Y": "1 - (1 - p)^n + c"})
    assert model.rates({"p": 0, "n": 1e9, "c": 1e-8}) == [1e-8]


@pytest.mark.parametrize(
    "extra, carriers",
    [({}, "IE"), ({"S -> E": 1}, "IE"), ({"E + I -> 2I": 1}, "IE"), ({"S -> V": 1}, "IE")],
)
def test_latent_states_count_as_carriers(extra, carriers):
    seirs = ep.Model({"S + I -> E + I": 1, "E -> I": 1, "I -> R": 1, "R -> S": 1} | extra)
    assert (seirs.infected, seirs.carriers) == (("I",), tuple(carriers))


def test_substitution_makes_a_new_model():
    lattice = ep.models.dilution.subs(a="eps", b="(1 - eps)*p", c="(1 - eps)*(1 - p)", k=0.5)
    assert lattice.rates({"eps": 0.5, "p": 0.25}).tolist() == [0.125, 0.375, 0.25, 0.25, 0.25]
    assert "a" in ep.models.dilution.parameters


def test_a_model_survives_its_repr_and_a_pickle():
    model = ep.models.mve.subs(eta=0.1)
    assert eval(repr(model), {"Model": ep.Model}) == pickle.loads(pickle.dumps(model)) == model
    assert model != ep.models.mve


def test_display():
    assert r"\lambda \left(1 - \sigma\right)" in ep.models.mve._repr_latex_()
    ax = ep.models.dilution.diagram()
    ax.figure.canvas.draw()
    assert len(ax.patches) == len(ax.texts) == 3 + 5
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "reaction, rate, cause",
    [
        ("S = I", 1, "one arrow"),
        ("S -> I -> R", 1, "one arrow"),
        ("S <-> I", 1, "not a state"),
        ("S ->", 1, "not a state"),
        ("S -> S", 1, "changes nothing"),
        ("S -> 2S", 1, "as many nodes"),
        ("S + 3I -> 4I", 1, "from one to three"),
        ("2S + I -> 3I", 1, "only one may"),
        ("S -> I", "beta*I", "contains the state 'I'"),
        ("S -> I", "exp(a)", "calls a function"),
        ("S -> I", "__import__('os')", "arithmetic only"),
        ("S -> I", "a.b", "arithmetic only"),
        ("S -> I", "a if b else c", "cannot be read"),
        ("S -> I", "2 beta", r"\* missing"),
        ("S -> I", "", "cannot be read"),
        ("S -> I", "a // b", "arithmetic only"),
        ("S -> I", "9^9^9", "too large"),
        ("S -> I", "1e999", "beyond the range"),
        ("S -> I", "1/0", "divides by zero"),
        ("S -> I", -1, "not negative"),
        ("S -> I", np.inf, "finite"),
        ("S -> I", np.nan, "finite"),
        ("S -> I", sp.exp(sp.Symbol("a")), "is a function"),
        ("S -> I", None, "must be a number"),
    ],
)
def test_a_bad_reaction_is_named(reaction, rate, cause):
    with pytest.raises((ValueError, TypeError), match=cause) as caught:
        ep.Model({reaction: rate})
    assert reaction in str(caught.value)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"gama": 1}, "unknown parameter 'gama': did you mean 'gamma'"),
        ({"sigma": 1.5}, r"V \+ I -> I \+ I.*sigma = 1.5"),
        ({"lam": np.nan}, "'lam' must be finite"),
        ({"lam": "0.6"}, "'lam' must be a real number"),
        ({"lam": 1j}, "'lam' must be a real number"),
    ],
)
def test_a_bad_parameter_is_named(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ep.models.mve.rates(MVE | change)


def test_other_mistakes():
    with pytest.raises(ValueError, match="missing parameter 'gamma'"):
        ep.models.sis.rates({"lam": 1})
    with pytest.raises(ValueError, match="unknown state 'i': did you mean 'I'"):
        ep.Model({"I -> S": 1}, infected=["i"])
    with pytest.raises(ValueError, match="did you mean 'edge'"):
        ep.Model({"I -> S": 1}, contact="edges")


def soup(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=12).map("".join) | st.text(max_size=12)


@settings(max_examples=400)
@given(soup("S", "I", "λ", "2", "0", " ", "+", "->", "→", "*", "²", "\0"))
def test_any_text_is_a_reaction_or_a_clear_error(text):
    try:
        (reaction,) = ep.Model({text: 1}).reactions
    except ValueError as error:
        assert repr(text) in str(error)
    else:
        assert ep.Model({str(reaction): 1}).reactions == (reaction,)


@settings(max_examples=800)
@given(soup(*"ab λ019.e+-*/^()", "**", "lambda", "99", "(a-a)", "^(1/2)"))
def test_any_text_is_a_rate_or_a_clear_error(text):
    try:
        model = ep.Model({"X -> Y": text})
        (rate,) = model.rates(dict.fromkeys(model.parameters, 0.5))
    except ValueError as error:
        assert "X -> Y" in str(error)
    else:
        exact = model.reactions[0].rate.subs(dict.fromkeys(model.symbols.values(), sp.S.Half))
        assert rate == pytest.approx(float(exact))


def test_names_may_have_subscripts():
    model = ep.Model({"S + I₁ -> 2I₁": "R₀*γ", "I₁ -> S": "γ"})
    assert list(model.rates({"R₀": 3, "γ": 2})) == [6, 2]


@pytest.mark.parametrize(
    "more", [{"2I -> S + I": 1}, {"S + I -> P + I": 1, "P + I -> S + I": 1}], ids=["cure", "fear"]
)
def test_a_latent_state_carries_when_contacts_also_make_susceptibles(more):
    model = ep.Model({"S + I -> E + I": 1, "E -> I": 1, "I -> S": 1} | more)
    assert model.carriers == ("I", "E")


@pytest.mark.parametrize("kind", [bool, int])
def test_a_mask_does_not_pass_for_nodes_0_and_1(kind):
    initial = {"I": (np.arange(10) < 5).astype(kind)}
    with pytest.raises(ValueError, match="mask for 'I'"):
        ep.simulate(ep.models.mve, nx.path_graph(10), MVE, initial=initial, times=[0])


def test_an_endless_range_of_times_is_refused():
    with pytest.raises(ValueError, match="GB of memory"):
        ep.mean_field(ep.models.mve).integrate(MVE, initial={}, times=range(10**30))


def test_a_diagram_takes_names_with_several_subscripts():
    model = ep.Model({"S + I_h_1 -> 2I_h_1": "b"})
    model.diagram().figure.canvas.draw()
    plt.close("all")
    with pytest.raises(TypeError, match="colours must be a dict"):
        model.diagram(colours=["red", "blue"])


@pytest.mark.parametrize("rate", ["a * * b", "a × × b", "a *· b", "a / / b", "a ^ * b"])
def test_two_signs_do_not_fuse(rate):
    with pytest.raises(ValueError, match="cannot be read"):
        ep.Model({"X -> Y": rate})
    assert ep.Model({"X -> Y": "a**b * -(-a)"}).rates({"a": 2, "b": 3}) == [16]


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(
    "name",
    ["_", "__", "a__b", "x_", "_1", "_lam_", "é", "Ж_1", "感染", "𠀀", "I₁", "PARTNER", "xbar"],
)
def test_any_name_typesets(name):
    as_state = ep.Model({f"S + {name} -> 2{name}": "b", f"{name} -> S": 1})
    as_parameter = ep.Model({"S + I -> 2I": f"{name}^2", "I -> S": 1})
    for model in as_state, as_parameter:
        ax = model.diagram()
        # Matplotlib has no aligned rows, so it is given the two sides of each of them.
        for shown in model, ep.pair_approximation(model, 4):
            rows = shown._repr_latex_().partition("{aligned}")[2].rpartition(r"\end")[0]
            for side in re.split(r"&+|\\\\(?:\[4pt\])?", rows):
                ax.text(0, 0, f"${side}$" if side.strip() else "")
        ax.figure.canvas.draw()
    assert ax.texts[2].get_text().count("[") == 1
    ep.plot.branches(ep.mean_field(as_parameter), {name: (0.5, 2)}).figure.canvas.draw()
    plt.close("all")


def test_an_underscore_that_marks_no_subscript_stays_visible():
    shown = ep.Model({"x -> x_": "a_b"})._repr_latex_()
    assert r"\mathrm{x} &\to \mathrm{{\text{x}\_}}" in shown and "a_{b}" in shown
