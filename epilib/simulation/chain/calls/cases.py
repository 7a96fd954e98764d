"""What `spreading` and `quasi_stationary` share: both leave the healthy at rest untouched."""

from collections.abc import Mapping

import numpy as np

from epilib.model import Model
from epilib.simulation.chain.calls.sweep import Sweep, require_nodes_fit
from epilib.simulation.chain.events.outcomes import Dynamics, active_states, dynamics_of, layers_for
from epilib.simulation.chain.job import Setting
from epilib.simulation.chain.network import Network, network_of
from epilib.starts.fractions import settled


def require_a_disease(model: Model) -> None:
    if not model.infected:
        raise ValueError("the model has no infected state: name one with Model(..., infected=)")


def background_of(
    sweep: Sweep, form: Model, setting: Setting, healthy: Mapping[str, object]
) -> tuple[np.ndarray, bool]:
    """The chance of each state once the `healthy` have settled, and whether they are at rest."""
    (rates,), (roles,) = setting.rates, setting.roles
    shares = settled(form, rates[: len(form.reactions)], healthy)
    chances = np.array([shares.get(state, 0.0) for state in form.states])
    return chances, not active_states(sweep.moves, rates, roles, chances > 0)[chances > 0].any()


def lay_out(
    sweep: Sweep, backgrounds: list[np.ndarray], last: float
) -> tuple[Network, list[Dynamics]]:
    """The network, and the dynamics at each point, for runs until the time `last`."""
    moves, graph = sweep.moves, sweep.graph
    network = network_of(graph, layers_for(moves, sweep.model.contact, np.any(backgrounds, axis=0)))
    sweep.require_resolvable(float(network.ceilings[0].max()), last)
    # On a complete graph swaps change nothing that these calls count.
    counted = ~moves.is_swap | (graph._kind != "complete")
    dynamics = [
        dynamics_of(moves, setting.rates[0] * counted, setting.roles[0], network, background)
        for setting, background in zip(sweep.settings, backgrounds, strict=True)
    ]
    listed = max(len(each.lists) for each in dynamics) // len(network.group_sizes)
    require_nodes_fit(sweep.model, graph, listed)
    return network, dynamics
