"""`simulate`: checks its input, chooses an engine and labels the result."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from epilib._common.checks import checked_times, require_memory, true_or_false
from epilib._common.machine import threads
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.simulation.chain.calls.multispin import run_in_vectors
from epilib.simulation.chain.calls.sweep import (
    ModelSweep,
    node_labels,
    require_infected,
    require_nodes_fit,
    value_or_schedule,
)
from epilib.simulation.chain.events import trajectories as events
from epilib.simulation.chain.job import Protocol, Trajectories
from epilib.simulation.chain.lane_streams import LANES
from epilib.simulation.chain.lanes import blocks as lanes
from epilib.simulation.chain.lists import trajectories as lists
from epilib.simulation.ensemble import Ensemble
from epilib.starts.snapshots import GENERATION, generation_of, is_snapshot

_RESERVED = ("time", "node", "configuration", "extinction_time")


def simulate(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    initial: Any,
    times: Any,
    runs: int = 1,
    seed: int | None = None,
    reactivate: bool = False,
    executor: Any = None,
    carry: str | None = None,
    snapshots: bool = False,
    weight: str | bool | None = None,
    incidence: bool = False,
    stop_at_extinction: bool = False,
    method: str | None = None,
) -> xr.Dataset:
    """Exact realisations of a model's continuous-time Markov chain on a graph.

    Parameters
    ----------
    model : Model
        The reactions.
    graph : Graph, networkx or igraph graph, or square matrix
        From `complete_graph`, `lattice` or `random_regular`; a networkx graph of any class; an
        igraph graph, whose nodes are its vertex numbers; or an adjacency matrix from NumPy or
        SciPy. An edge from i to j lets i act on j. Parallel edges each count, and self-loops do
        not.
    params : dict
        A value for each parameter. An array of values becomes a dimension of the result, and a
        `schedule` changes in time.
    initial : dict or snapshot
        For some states, a list of nodes (not a mask), or a fraction of the nodes, which is rounded
        to whole nodes and placed anew at random in each run. The rest start in the model's first
        state.

        To go on from an earlier run, give its snapshot, such as ``result.isel(time=-1)``. One
        snapshot serves every run; several need as many `runs`. States are matched by name, the
        clock starts at 0 again, and the noise is new even under the same seed. A NumPy array of
        indices into ``model.states``, one for each node, is a snapshot too.
    times : array_like
        When to observe, in order. Runs start at time 0.
    runs : int, default 1
        How many independent runs to make, at each value of the parameters.
    seed : int, optional
        A run's random stream depends on the seed, the run's number and the rates only. A missing
        seed is generated, and recorded.
    reactivate : bool, default False
        Whenever the disease dies out, put one random host in the first infected state at once.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the runs are made; by default, in a thread on each core. It changes no result.
    carry : str, optional
        A parameter given as an array, each value of which starts from the configuration that the
        previous one had at the last time.
    snapshots : bool, default False
        Also return the state of every node.
    weight : str or bool, optional
        The edge attribute that holds the weights, or True for ``"weight"`` or a matrix's entries.
        An edge of weight 2 is two parallel edges. By default weights are ignored.
    incidence : bool, default False
        Also count how often each reaction happens.
    stop_at_extinction : bool, default False
        End a run when it has no carrier left. Later observations then repeat its last state, even
        if healthy nodes would have gone on changing, or cases been imported.
    method : {None, "multispin"}
        ``"multispin"`` makes 256 runs at once, one bit to each, on a lattice or a regular graph and
        for up to eight states. A sweep's runs fill the vectors too. Each run has the exact law, but
        depends on the number of runs and on the sweep. It pays on a busy graph, with many runs.

    Returns
    -------
    xarray.Dataset
        The density of each state, over `run`, `time` and any swept parameter. The coordinate
        `extinction_time` is the exact time at which each run first had no carrier, or infinity if
        that came after the last observation. With `snapshots`, `configuration` is each node's
        state, as an index into ``model.states``. With `incidence`, `fired` is how often each
        `reaction`, named as it was written, has happened since time 0: its ``diff("time")`` counts
        the new cases. The attributes record the call, for `repeat`.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the runs would not fit in memory. The message names the cause.

    Examples
    --------
    >>> p = {"lam": [1, 2, 3], "gamma": 1}
    >>> runs = ep.simulate(ep.models.sis, ep.lattice(10), p, initial={"I": 0.25},
    ...                    times=[0, 5], runs=4, seed=1)
    >>> runs["I"].dims
    ('lam', 'run', 'time')
    >>> runs["I"].sel(lam=2, time=0).values
    array([0.25, 0.25, 0.25, 0.25])
    """
    model, graph, times = checked_model(model), as_graph(graph, weight), checked_times(times)
    reactivate = true_or_false("reactivate", reactivate)
    snapshots = true_or_false("snapshots", snapshots)
    incidence = true_or_false("incidence", incidence)
    stop_at_extinction = true_or_false("stop_at_extinction", stop_at_extinction)
    if method is not None and (not isinstance(method, str) or method != "multispin"):
        raise ValueError(f"unknown method {method!r}: give 'multispin', or leave it out")
    if reactivate and stop_at_extinction:
        raise ValueError("a run cannot both reactivate and stop_at_extinction: choose one")
    if reactivate or stop_at_extinction:
        require_infected(model, "reactivate" if reactivate else "stop_at_extinction")
    ensemble = Ensemble(
        "simulate", model._by_name(params), runs, seed, executor, carry, value_or_schedule
    )
    ensemble.require_free((*_RESERVED, *(("fired", "reaction") * incidence)), *model.states)
    _require_room(model, graph, ensemble, len(times), snapshots, on_nodes=False)
    sweep = ModelSweep(model, graph, ensemble, until=times[-1])
    start, recorded_start = sweep.start(initial)
    options = reactivate, snapshots, stop_at_extinction, incidence
    protocol = Protocol(start, times, *options, sweep.begins)
    found = run_in_vectors(sweep, protocol) if method else _run(sweep, protocol)

    variables = {
        state: ensemble.labelled(found.densities[:, :, k], "time")
        for k, state in enumerate(model.states)
    }
    coords = {"time": times, "extinction_time": ensemble.labelled(found.extinction)}
    if snapshots:
        variables["configuration"] = ensemble.labelled(found.configurations, "time", "node")
        variables["configuration"].attrs["states"] = " ".join(model.states)
        if is_snapshot(initial):
            variables["configuration"].attrs[GENERATION] = generation_of(initial) + 1
        coords["node"] = node_labels(graph)
    if incidence:
        variables["fired"] = ensemble.labelled(found.fired, "time", "reaction")
        coords["reaction"] = list(model._written)
    return ensemble.dataset(
        variables,
        coords,
        **sweep.record(),
        initial=recorded_start,
        times=times,
        reactivate=reactivate,
        carry=carry,
        snapshots=snapshots,
        incidence=incidence,
        stop_at_extinction=stop_at_extinction,
        method=method,
    )


def _run(sweep: ModelSweep, protocol: Protocol) -> Trajectories:
    """By the first accelerator that accepts the job, or else by the general engine."""
    model, graph, ensemble, last = sweep.model, sweep.graph, sweep.ensemble, protocol.times[-1]
    task = sweep.moves, model.contact, graph, protocol
    if in_lanes := lanes.job_for(*task):
        sweep.require_resolvable(in_lanes.per_pair * graph.size, last)
        # Whole vectors, but enough pieces to keep every worker busy.
        width = min(LANES, -(-ensemble.trajectories // threads()))
        roles = [setting.roles.tolist() for setting in sweep.settings]
        most = 64 if ensemble.executor else 8 * threads()
        return ensemble.run(
            lanes.work, in_lanes, ensemble.pieces(sweep.settings, roles, width, most)
        )

    _require_room(model, graph, ensemble, len(protocol.times), protocol.snapshots, on_nodes=True)
    require_nodes_fit(model, graph, lists=len(model.states))
    if by_lists := lists.job_for(*task):
        sweep.require_resolvable(float(by_lists.network.ceilings[0].max()), last)
        pieces = ensemble.pieces(sweep.settings, kinds=[None] * ensemble.points)
        return ensemble.run(lists.work, by_lists, pieces)

    job = events.job_for(*task)
    sweep.require_resolvable(float(job.network.ceilings[0].max()), last)
    points = [events.point_for(job, setting) for setting in sweep.settings]
    return ensemble.run(events.work, job, ensemble.pieces(points))


def _require_room(
    model: Model, graph: Graph, ensemble: Ensemble, times: int, snapshots: bool, on_nodes: bool
) -> None:
    states, points, runs = len(model.states), ensemble.points * ensemble.stages, ensemble.runs
    results = (
        2
        * points
        * runs
        * (8 + times * (8 * (states + len(model.reactions)) + snapshots * graph.size))
        + 500 * points
    )
    working = min(threads(), points * runs) * (4 * states + 9) * graph.size if on_nodes else 0
    require_memory(
        results + working,
        f"{points * runs:,} runs on {graph.size:,} nodes, observed at {times:,} times,",
        "ask for fewer runs, times or nodes",
    )
