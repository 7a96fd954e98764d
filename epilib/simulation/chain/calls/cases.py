"""What `spreading` and `quasi_stationary` share: both leave the healthy at rest untouched."""

from collections.abc import Mapping

import numpy as np

from epilib._common.checks import require_memory
from epilib.graphs import Graph
from epilib.model import Model
from epilib.simulation.chain.calls.sweep import ModelSweep, require_nodes_fit, table_bytes
from epilib.simulation.chain.events.outcomes import (
    Dynamics,
    active_states,
    dynamics_of,
    layers_for,
    mobility_by_state,
    needs_equal_weights,
)
from epilib.simulation.chain.job import Setting
from epilib.simulation.chain.network import IRREGULAR, Layer, Network, network_of
from epilib.simulation.ensemble import Ensemble
from epilib.starts.fractions import settled


def require_disease_and_room(model: Model, graph: Graph, ensemble: Ensemble) -> None:
    require_nodes_fit(model, graph, lists=2)
    require_memory(ensemble.points * table_bytes(model), f"a sweep of {ensemble.points:,} points")
    if not model.infected:
        raise ValueError("the model has no infected state: name one with Model(..., infected=)")


def background_of(
    sweep: ModelSweep, form: Model, setting: Setting, healthy: Mapping[str, object]
) -> tuple[np.ndarray, str]:
    """The chance of each state once the `healthy` have settled.

    The second result says why they cannot be left untouched, and is empty if they can.
    """
    ((rates,),), (roles,) = setting.rates, setting.roles
    shares = settled(form, rates[: len(form.reactions)], healthy)
    chances = np.array([shares.get(state, 0.0) for state in form.states])
    occupied = chances > 0
    if needs_equal_weights(sweep.moves, rates, occupied) and not _has_equal_weights(sweep.graph):
        return chances, (
            "a healthy node needs both a healthy partner and another to change, which this call "
            "cannot follow where the edges' weights differ: use simulate"
        )
    mobility = mobility_by_state(sweep.moves, rates)[occupied]
    if len(set(mobility)) > 1 and not _is_regular(sweep.graph):
        return chances, (
            "healthy states that move at different rates sort themselves on an irregular graph, so "
            "there is no uniform disease-free state to spread in: use simulate"
        )
    if active_states(sweep.moves, rates, roles, occupied)[occupied].any():
        named = sorted(np.array(form.states)[occupied].tolist())
        return chances, (
            f"with no disease the nodes in {named} fall ill, or change by contact, so there is no "
            "disease-free state at rest to spread in: set those rates to zero, or use simulate"
        )
    return chances, ""


def _is_regular(graph: Graph) -> bool:
    return graph._edges is None or network_of(graph, [Layer("edge")]).layout != IRREGULAR


def _has_equal_weights(graph: Graph) -> bool:
    if geometry := graph._geometry:  # on a tiny lattice, several ways may lead to one node
        return geometry.neighbours == 2 * geometry.dimension or geometry.side > 4
    return graph._edges is None or len(np.unique(graph._edges.data)) < 2


def lay_out(
    sweep: ModelSweep, backgrounds: list[np.ndarray], last: float
) -> tuple[Network, list[Dynamics]]:
    """The network, and the dynamics at each point, for runs until the time `last`."""
    moves, graph = sweep.moves, sweep.graph
    network = network_of(graph, layers_for(moves, sweep.model.contact, np.any(backgrounds, axis=0)))
    sweep.require_resolvable(float(network.ceilings[0].max()), last)
    # On a complete graph swaps change nothing that these calls count.
    counted = ~moves.is_swap | (graph._kind != "complete")
    dynamics = [
        dynamics_of(moves, setting.rates[0, 0] * counted, setting.roles[0], network, background)
        for setting, background in zip(sweep.settings, backgrounds, strict=True)
    ]
    listed = max(len(each.lists) for each in dynamics) // len(network.group_sizes)
    require_nodes_fit(sweep.model, graph, listed)
    return network, dynamics
