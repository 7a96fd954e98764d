"""The folded table holds every reaction at exactly its rate, whatever the model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epilib as ep
from epilib.simulation.chain.job import NOBODY, move_table
from epilib.simulation.chain.lists.scheme import Scheme, scheme_of
from epilib.simulation.chain.lists.tables import table_of
from epilib.simulation.chain.network import Layer, network_of

LATTICE = network_of(ep.square_lattice(10), [Layer("fraction")])
STATE = st.integers(0, 3)
RATE = st.sampled_from([0, 0.1, 0.2, 0.3, 1]) | st.floats(1e-6, 10)
REACTION = st.tuples(STATE, STATE, st.just(NOBODY) | STATE, RATE)


@given(st.lists(REACTION.filter(lambda r: r[0] != r[1]), min_size=1, max_size=9))
def test_an_edge_changes_each_end_at_its_rates_and_never_both(reactions):
    sources, targets, partners, rates = map(np.array, zip(*reactions, strict=True))
    table = table_of(Scheme(sources, targets, partners, 4), LATTICE, rates[None] * 1.0, np.zeros(1))
    near, far = table.outcomes.reshape(-1, 2, 8, 8).swapaxes(0, 1)
    widths = table.pace * np.diff([0, *table.cuts[0, : len(near) - 1], 1])
    own, other = np.indices((8, 8))
    assert ((near == own) | (far == other)).all()

    wanted = np.zeros((8, 8, 8))  # by state, neighbour's state and new state
    for source, target, partner, rate in reactions:
        wanted[source, slice(None) if partner == NOBODY else partner, target] += rate
    for target in range(8):
        chances = (near == target) * 1.0 + (far.swapaxes(1, 2) == target)
        found = np.tensordot(widths, chances, 1) * (own != target)
        np.testing.assert_allclose(found, wanted[..., target], atol=1e-13)


def test_folding_spares_attempts():
    model = ep.Model({"S + I -> 2I": 9, "I -> S": 1})
    table = table_of(scheme_of(move_table(model)), LATTICE, np.array([[9.0, 1.0]]), np.zeros(1))
    assert table.pace == pytest.approx([5])


@pytest.mark.parametrize("count", [8, 9])
def test_a_long_chain_of_states_with_and_without_tables(count):
    """Nodes that climb a ladder at rate 1 are on its first rung with a Poisson chance."""
    model = ep.Model({f"X{k} -> X{k + 1}": 1 for k in range(count - 1)})
    runs = ep.simulate(model, ep.square_lattice(200), {}, initial={}, times=[2], seed=1)
    chance = 2 * np.exp(-2)
    assert abs(runs["X1"].item() - chance) < 4 * np.sqrt(chance * (1 - chance)) / 200
