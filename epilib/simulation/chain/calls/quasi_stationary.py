"""`quasi_stationary`: the law at long times, given that the disease has never died out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import real_number, require_memory
from epilib._common.machine import threads
from epilib.graphs import as_graph
from epilib.model import Model, checked_model
from epilib.model.carriers import arrows_of, groups_of, reachable
from epilib.simulation.chain.calls import convergence
from epilib.simulation.chain.calls.cases import background_of, lay_out, require_disease_and_room
from epilib.simulation.chain.calls.sweep import ModelSweep
from epilib.simulation.chain.events import conditioned
from epilib.simulation.chain.events.conditioned import (
    ALL_ILL,
    GIVEN,
    ONE_CARRIER,
    ConditionedJob,
    ConditionedPoint,
)
from epilib.simulation.chain.events.outcomes import Dynamics
from epilib.simulation.ensemble import Ensemble, Piece
from epilib.starts.nodes import require_one_group

_BATCHES, _BATCHES_OF_A_CHECK = 8, 2
_LONGEST_CHECK = 3  # times the relaxation of a run
_SHORTEST_TIME = 1e-250  # a snapshot's share of it must not round to zero
_BYTES_PER_NODE = 400  # at most, with its snapshots


def quasi_stationary(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    time: float,
    runs: int = 1,
    seed: int | None = None,
    relaxation: float | None = None,
    initial: Any = None,
    executor: Any = None,
    weight: str | bool | None = None,
) -> xr.Dataset:
    """Sample the law at long times, given that the disease has never died out.

    Each run relaxes as a population of copies, in which survivors replace those that die. It is
    then measured as one trajectory that, on dying, goes on from a configuration of its own past.
    Shorter runs from other starts check that the start has been forgotten.

    Parameters
    ----------
    model, graph, params, runs, seed, executor, weight
        As in `simulate`.
    time : float
        For how long each run is measured.
    relaxation : float, optional
        The time that a run's copies share between them before that. By default half of `time`.
    initial : dict or snapshot, optional
        As in `simulate`. By default every node is infected.

    Returns
    -------
    xarray.Dataset
        These variables, over `run` and any swept parameter:

        density, density_squared
            The time averages of the infected density and of its square.
        extinctions
            How often the run died while it was measured.
        lifetime
            `time` over that number. To pool runs, average ``1 / lifetime``.

    Raises
    ------
    ValueError
        If the model has no infected state, or `initial` no carrier.

    Warns
    -----
    UserWarning
        If the density is still drifting; if another start leads to another law that lives as long;
        or if the runs are so short that their bias nears the error of their mean.

    See Also
    --------
    epilib.analysis.quasi_stationary_exponents : The threshold and exponents, from several sizes.
    epilib.master_equation : The exact law, on a complete graph.

    Examples
    --------
    >>> p = {"lam": 1, "gamma": 1}
    >>> graph = ep.complete_graph(10)
    >>> runs = ep.quasi_stationary(ep.models.sis, graph, p, time=1e5, runs=4, seed=1)
    >>> exact = ep.master_equation(ep.models.sis, 10, p).quasi_stationary().mean("I")
    >>> round(exact, 3), abs(runs["density"].mean().item() - exact) < 0.005
    (0.245, True)
    """
    model, graph = checked_model(model), as_graph(graph, weight)
    ensemble = Ensemble("quasi_stationary", model._by_name(params), runs, seed, executor)
    ensemble.require_free(["density", "density_squared", "extinctions", "lifetime"])
    if (time := real_number("time", time)) < _SHORTEST_TIME:
        raise ValueError(f"time must be positive and at least {_SHORTEST_TIME:g}, not {time:g}")
    relaxed = time / 2 if relaxation is None else real_number("relaxation", relaxation, minimum=0)
    require_disease_and_room(model, graph, ensemble)
    at_once = min(threads(), ensemble.trajectories)
    require_memory(
        100 * _BATCHES * ensemble.trajectories + at_once * _BYTES_PER_NODE * graph.size,
        f"{ensemble.trajectories:,} runs on {graph.size:,} nodes",
        "ask for fewer runs or nodes",
    )
    sweep, backgrounds = ModelSweep(model, graph, ensemble), []
    for form, setting in zip(sweep.forms, sweep.settings, strict=True):
        if initial is None:
            require_one_group(form, "give initial")
        healthy = dict.fromkeys([x for x in form.states if x not in form.carriers], 1)
        background, obstacle = background_of(sweep, form, setting, healthy)
        backgrounds.append(background * (not obstacle))
    infected = sweep.forms[0].infected
    all_ill = dict.fromkeys(infected, 1 / len(infected))
    start, recorded_start = sweep.start(all_ill if initial is None else initial)
    network, dynamics = lay_out(sweep, backgrounds, relaxed + time)
    counts = [start.counts(graph.size, run) for run in range(len(start.node_states))]
    present = np.append(False, np.any(counts, axis=0))  # by code
    if not all((counts @ each.states["carries"][1:]).all() for each in dynamics):
        raise ValueError("initial has no carrier of the disease, so no run survives")

    points = [
        _point(form, each, setting.keys[0], present, is_default=initial is None)
        for form, each, setting in zip(sweep.forms, dynamics, sweep.settings, strict=True)
    ]
    job = ConditionedJob(network, start, GIVEN, relaxed, _BATCHES, time / _BATCHES)
    histories = ensemble.run(conditioned.work, job, ensemble.pieces(points)).histories
    by_point = histories.reshape(len(points), -1, _BATCHES)
    _check(ensemble, job, points, present, by_point, sweep.forms)

    extinctions = histories["extinctions"].sum(axis=1)
    with np.errstate(divide="ignore"):
        variables = {
            "density": histories["area"].sum(axis=1) / time / graph.size,
            "density_squared": histories["square_area"].sum(axis=1) / time / graph.size**2,
            "extinctions": extinctions,
            "lifetime": time / extinctions,
        }
    return ensemble.dataset(
        {name: ensemble.labelled(values) for name, values in variables.items()},
        {},
        **sweep.record(),
        time=time,
        relaxation=None if relaxation is None else relaxed,
        initial=None if initial is None else recorded_start,
    )


def _point(
    form: Model, dynamics: Dynamics, key: np.ndarray, present: np.ndarray, is_default: bool
) -> ConditionedPoint:
    """Other starts use only the states that the given one can lead to, group by group."""
    code = {state: k for k, state in enumerate(form.states, start=1)}
    possible = reachable([x for x in form.states if present[code[x]]], arrows_of(form._live))
    ill, healthy = np.tile(np.arange(len(code) + 1, dtype=np.int8), (2, 1))
    for group in groups_of(form.states, form._live):
        members = [x for x in form.states if x in group & possible]
        cases = [code[x] for x in members if x in form.infected]
        others = [code[x] for x in members if x not in form.carriers]
        for state in members:
            if state in form.carriers:
                healthy[code[state]] = others[0] if others else code[state]
            elif cases:
                ill[code[state]] = cases[0]
    carriers = np.array([code[x] for x in form.carriers if x in possible])
    hidden = carriers[~present[carriers] & is_default]
    return ConditionedPoint(dynamics, key, ill, healthy, carriers, hidden)


def _changes_by_one(form: Model) -> bool:
    """If not, the reactions keep the parity of the carriers, and may never leave a single one."""
    return any(sum(move._net_change[x] for x in form.carriers) % 2 for move in form._live)


def _check(
    ensemble: Ensemble,
    job: ConditionedJob,
    points: list[ConditionedPoint],
    present: np.ndarray,
    histories: np.ndarray,
    forms: list[Model],
) -> None:
    """Warn of runs that have not converged. `histories` is over point, run and batch."""
    convergence.warn_if_too_short(histories)
    has_died = histories["extinctions"].any()
    if ensemble.runs == 1 and not has_died:
        return  # the checks would double the cost of a call that has no error bar to protect
    # From above, a longer relaxation pays for more copies, which keep what the runs may have lost.
    longer = np.clip(ensemble.runs / 2, 1, _LONGEST_CHECK) if has_died else 1
    others = [(ONE_CARRIER, "a single carrier", 1)] if all(map(_changes_by_one, forms)) else []
    has_disorder = any(len(groups_of(form.states, form._live)) > 1 for form in forms)
    if longer > 1 or any((point.ill != np.arange(len(present)))[present].any() for point in points):
        others.append((ALL_ILL, "every node infected", longer))
    for begin_from, description, factor in others:
        relaxation = float(factor * job.relaxation)
        check = job._replace(
            begin_from=begin_from, relaxation=relaxation, batches=_BATCHES_OF_A_CHECK
        )
        pieces = [Piece([point], first=0, length=1, runs=1) for point in points]
        found = ensemble.run(conditioned.work, check, pieces).histories
        for k, values in enumerate(ensemble.settings()):
            attempts = job.batch_time * points[k].dynamics.lists["bound"].max()
            if convergence.starts_disagree(
                histories[k], found[k], len(points), attempts, has_disorder
            ):
                where = "".join(f"at {name} = {values[name]:g}, " for name in ensemble.axes)
                areas = np.array([histories[k]["area"].mean(), found[k]["area"].mean()])
                densities = areas / job.batch_time / job.network.size
                convergence.warn_of_disagreement(where, description, *densities)
                return
