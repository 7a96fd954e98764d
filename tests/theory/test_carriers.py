"""Carriers are the states from which the disease can come back, imported cases aside."""

import warnings
from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.sparse.csgraph import shortest_path

import epilib as ep

RELAPSE = {"S + I -> 2I": 0.2, "I -> R": 1, "R -> I": 0.5, "R -> S": 0.2, "R + I -> 2I": 0.3}
LATENT = ["S + I -> E + I", "E -> I", "I -> R"]
VECTORS = ["Sh + Iv -> Ih + Iv", "Sv + Ih -> Iv + Ih", "Iv -> Sv"]


def test_relapse_beside_reinfection_keeps_its_carrier():
    with warnings.catch_warnings(action="error"):
        chain = ep.master_equation(ep.Model(RELAPSE), 10, {})
    assert chain.extinction_time({"I": [0]}) == approx(12.331, abs=5e-4)


@pytest.mark.filterwarnings("ignore:.*by relapse or by import")
@pytest.mark.parametrize(
    ("reactions", "infected", "carriers"),
    [
        (RELAPSE, None, "I R"),
        (["S + I -> 2I", "I -> R", "R -> I", "R + I -> 2I"], None, "I R"),
        ([*LATENT, "R -> E", "R + I -> E + I"], None, "I E R"),
        ([*LATENT, "R -> L", "L -> I", "R + I -> E + I"], None, "I E R L"),
        ([*LATENT, "R -> S", "S -> E", "R + I -> E + I"], None, "I E"),
        ([*LATENT, "R -> I", "S -> E"], None, "I E R"),
        (["S + I -> 2I", "S -> I", "I -> R", "R + I -> 2I"], None, "I"),
        (["S + I -> 2I", "S + Z -> I + Z", "I -> S"], "I", "I"),
        (["S + A -> 2A", "S + B -> 2B", "A -> S", "B -> S"], "A", "A"),
        (["S + I -> A + I", "S + A -> I + A", "A -> S", "I -> S"], "I", "I A"),
        ([*VECTORS, "Ih -> Sh"], "Ih", "Ih Iv"),
        ([*VECTORS, "Ih -> Sh", "Sh -> Ih"], None, "Ih Iv"),
        ([*VECTORS, "Ih -> R", "R -> Ih", "R + Iv -> Ih + Iv"], None, "Ih Iv R"),
    ],
)
def test_the_carriers_do_not_depend_on_the_order(reactions, infected, carriers):
    for order in permutations(reactions):
        assert set(ep.Model(dict.fromkeys(order, 1), infected).carriers) == set(carriers.split())


@pytest.mark.filterwarnings("ignore:.*by relapse or by import")
@settings(max_examples=400)
@given(st.data())
def test_without_imports_the_disease_can_return_exactly_from_the_carriers(data):
    """On the exact chain of any model in which S falls ill only by contact."""
    changes = st.sampled_from(list(permutations("SIABC", 2)))
    spontaneous = data.draw(st.lists(changes, min_size=1, max_size=7))
    contacts = [("S", data.draw(st.sampled_from("IA"))), *data.draw(st.lists(changes, max_size=3))]
    texts = [f"{x} -> {y}" for x, y in spontaneous]
    texts += [f"{x} + I -> {y} + I" for x, y in contacts]
    model = ep.Model(dict.fromkeys(data.draw(st.permutations(texts)), 1))
    chain = ep.master_equation(model, 3, {})
    leads_to = np.isfinite(shortest_path(abs(chain.generator), unweighted=True))
    susceptible, infected = (chain.counts[:, model.states.index(x)] for x in "SI")
    can_return = leads_to[:, infected > 0].any(axis=1)
    assume(not can_return[susceptible == 3].any())
    in_an_outbreak = leads_to[(susceptible == 2) & (infected == 1)][0]
    has_carrier = chain.counts[:, np.isin(model.states, model.carriers)].any(axis=1)
    assert (has_carrier == can_return)[in_an_outbreak].all()


def test_a_reaction_that_is_off_makes_no_carriers_where_contacts_lead_in_a_circle():
    circle = {"S + I -> A + I": 1, "A -> I": 1, "I + A -> B + S": 1, "S + S -> I + B": 1}
    assert ep.Model(circle | {"S + B -> I + Q": 0}, "I").carriers == ep.Model(circle, "I").carriers


def test_a_state_that_may_relapse_or_import_is_named():
    both = RELAPSE | {"S -> I": 0.01}
    with pytest.warns(UserWarning, match="'R' can be infected.*read as import"):
        assert ep.Model(both).carriers == ("I",)
    vaccine = {"S -> V": 1, "S + I -> 2I": 1, "V + I -> 2I": 1, "I -> S": 1, "S -> I": 1}
    with pytest.warns(UserWarning, match="'S' can be infected.*read as relapse"):
        assert ep.Model(vaccine).carriers == ("S", "I")
    with warnings.catch_warnings(action="error"):
        assert ep.Model(both, infected="I").carriers == ("I",)
        assert ep.Model(both, infected=["I", "R"]).carriers == ("I", "R")
        assert ep.Model(vaccine | {"V -> I": 1}).carriers == ("I",)
