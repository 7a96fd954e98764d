"""What ``method="multispin"`` can do, and its job."""

from epilib._common.checks import require_memory
from epilib._common.machine import threads
from epilib.simulation.chain.calls.sweep import ModelSweep
from epilib.simulation.chain.job import NOBODY, Protocol, Trajectories
from epilib.simulation.chain.multispin.pattern import RUNS
from epilib.simulation.chain.multispin.trajectories import MultispinJob, work
from epilib.simulation.chain.network import LATTICE, REGULAR, Layer, network_of

_MOST_STATES = 8
_MOST_NEIGHBOURS = 64  # each is read at every visit, so more would gain nothing
_BYTES_PER_NODE = 250  # three planes, their copy, and the start


def run_in_vectors(sweep: ModelSweep, protocol: Protocol) -> Trajectories:
    model, graph, ensemble = sweep.model, sweep.graph, sweep.ensemble
    if len(model.states) > _MOST_STATES:
        raise _refusal(f"takes up to {_MOST_STATES} states, and the model has {len(model.states)}")
    if protocol.incidence:
        raise _refusal("does not count the incidence")
    network = network_of(graph, [Layer(model.contact)])
    if network.layout not in (LATTICE, REGULAR):
        raise _refusal(
            f"needs a lattice, or an undirected graph whose degrees and weights are all equal, "
            f"not {graph}"
        )
    if network.ways > _MOST_NEIGHBOURS:
        raise _refusal(f"takes up to {_MOST_NEIGHBOURS} neighbours, not {network.ways}")
    at_once = min(threads(), -(-ensemble.trajectories // RUNS))
    needed = graph.size * (4 * network.ways + at_once * _BYTES_PER_NODE)
    require_memory(needed, f"{RUNS} runs at once on {graph.size:,} nodes", "take fewer nodes")
    heads = graph._geometry.heads() if graph._geometry else network.heads.reshape(graph.size, -1)
    if (sweep.moves.before[:, 2] != NOBODY).any() and len(set(heads[0])) < network.ways:
        raise _refusal(f"cannot pick two different partners on a lattice as small as {graph}")

    strength = float(network.ceilings[0, 0])
    sweep.require_resolvable(strength, protocol.times[-1])
    roles = [setting.roles.tolist() for setting in sweep.settings]
    pieces = ensemble.pieces(sweep.settings, kinds=roles, fewest=RUNS)
    return ensemble.run(work, MultispinJob(sweep.moves, heads, strength, protocol), pieces)


def _refusal(reason: str) -> ValueError:
    return ValueError(f"method='multispin' {reason}: leave method out")
