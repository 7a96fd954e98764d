"""`simulate`: checks its input, chooses an engine and labels the result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import checked_times, require_memory, true_or_false
from epilib._common.machine import threads
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.simulation.chain.job import SPONTANEOUS, Job, require_resolvable, scheme_of, settings_of
from epilib.simulation.chain.lane_streams import LANES
from epilib.simulation.chain.lanes import run_in_lanes
from epilib.simulation.chain.network import network_of, swaps_of
from epilib.simulation.chain.nodes import run_on_nodes
from epilib.simulation.chain.provenance import setting_record, start_record
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.record import times_record
from epilib.starts.nodes import checked_start

_RESERVED = ("time", "node", "configuration", "extinction_time")


def simulate(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    initial: Mapping[str, Any],
    times: Any,
    runs: int = 1,
    seed: int | None = None,
    reactivate: bool = False,
    executor: Any = None,
    carry: str | None = None,
    snapshots: bool = False,
    weight: str | bool | None = None,
) -> xr.Dataset:
    """Exact realisations of a model's continuous-time Markov chain on a graph.

    Parameters
    ----------
    graph
        From `complete_graph`, `lattice` or `random_regular`; a networkx graph; or an
        adjacency matrix. An edge from i to j lets i act on j. Parallel edges each count, and
        self-loops do not.
    params
        A value for each parameter. An array of values becomes a dimension of the result.
    initial
        For some states, a list of nodes, or a fraction of the nodes that each run places anew at
        random. The rest start in the model's first state.
    times
        When to observe, in order. Runs start at time 0.
    runs, seed
        A run's random stream depends on the seed, the run's number and the rates only.
    reactivate
        Whenever the disease dies out, put one random host in the first infected state at once.
    executor
        A `concurrent.futures` executor or a Dask client; by default, a thread on each core.
    carry
        A parameter given as an array, each value of which starts from the configuration that the
        previous one had at the last time.
    snapshots
        Also return `configuration`: each node's state, as an index into ``model.states``.
    weight
        The edge attribute that holds the weights, or True for ``"weight"`` or a matrix's entries.

    Returns
    -------
    The density of each state over `run` and `time`. The coordinate `extinction_time` is when each
    run first had no carrier, or infinity. `epilib.repeat` makes the result again from its record.
    """
    model, graph, times = checked_model(model), as_graph(graph, weight), checked_times(times)
    reactivate = true_or_false("reactivate", reactivate)
    snapshots = true_or_false("snapshots", snapshots)
    if reactivate and not model.infected:
        raise ValueError("reactivate needs an infected state: name one with Model(..., infected=)")
    ensemble = Ensemble("simulate", model._by_name(params), runs, seed, executor, carry)
    ensemble.require_free(_RESERVED, *model.states)
    in_lanes = graph._kind == "complete" and not snapshots
    _require_room(model, graph, ensemble, len(times), snapshots, in_lanes)
    settings, forms = settings_of(model, ensemble)
    start = checked_start(forms, initial, graph.size, graph._number_of if graph._labels else None)
    scheme, network = scheme_of(model), network_of(graph, model.contact)
    swaps = swaps_of(graph, network) if settings.mobility.any() else network
    job = Job(scheme, network, swaps, start, settings, times, ensemble.runs, reactivate, snapshots)
    _require_resolvable_rates(model, job)

    if in_lanes:  # whole vectors, but enough pieces to keep every worker busy
        width = min(LANES, -(-ensemble.trajectories // threads()))
        pieces = ensemble.pieces(settings.roles.tolist(), width, 64 if executor else 8 * threads())
        found = ensemble.run(run_in_lanes, job, pieces)
    else:
        found = ensemble.run(run_on_nodes, job, ensemble.pieces())

    variables = {
        state: ensemble.labelled(found.densities[:, :, k], "time")
        for k, state in enumerate(model.states)
    }
    coords = {"time": times, "extinction_time": ensemble.labelled(found.extinction)}
    if snapshots:
        variables["configuration"] = ensemble.labelled(found.configurations, "time", "node")
        variables["configuration"].attrs["states"] = " ".join(model.states)
        coords["node"] = _node_labels(graph)
    return ensemble.dataset(
        variables,
        coords,
        **setting_record(model, graph, ensemble),
        initial=start_record(model, initial, start),
        times=times_record(times),
        reactivate=reactivate,
        carry=carry or "",
        snapshots=snapshots,
    )


def _require_room(
    model: Model, graph: Graph, ensemble: Ensemble, times: int, snapshots: bool, in_lanes: bool
) -> None:
    states, points, runs = len(model.states), ensemble.points * ensemble.stages, ensemble.runs
    if not in_lanes and states > 127:
        raise ValueError(f"a node can be in one of 127 states, and the model has {states}")
    results = 2 * points * runs * (8 + times * (8 * states + snapshots * graph.size)) + 500 * points
    working = 0 if in_lanes else min(threads(), points * runs) * (4 * states + 5) * graph.size
    require_memory(
        results + working,
        f"{points * runs:,} runs on {graph.size:,} nodes, observed at {times:,} times,",
        "ask for fewer runs, times or nodes",
    )
    if not in_lanes and states * (graph.size + 64) >= 2**32:
        raise ValueError(
            f"a graph of {graph.size:,} nodes is too large: nodes times states must be under 2^32"
        )


def _require_resolvable_rates(model: Model, job: Job) -> None:
    for reaction, rate, partner in zip(
        model.reactions,
        job.settings.rates.max(axis=(0, 1)).tolist(),
        job.scheme.partners,
        strict=True,
    ):
        rate *= 1 if partner == SPONTANEOUS else float(job.network.ceilings.max())
        require_resolvable(f"reaction '{reaction}'", rate, float(job.times[-1]))
    swapping = job.settings.mobility.max() * job.swaps.ceilings.max()
    require_resolvable("mobility", swapping, float(job.times[-1]))


def _node_labels(graph: Graph) -> np.ndarray:
    """Integers as they are and anything else as text, since netCDF stores nothing more."""
    if graph._labels is None:
        return np.arange(graph.size)
    if all(
        isinstance(label, int | np.integer) and abs(int(label)) < 2**63 for label in graph._labels
    ):
        return np.array(graph._labels)
    as_text = repr if len(set(map(str, graph._labels))) < graph.size else str
    return np.array([as_text(label) for label in graph._labels])
