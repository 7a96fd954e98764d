"""`spreading`: runs from one case."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from epilib._common.checks import checked_times, require_memory, suggestion
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.model.carriers import occupied
from epilib.simulation.chain.calls.cases import background_of, lay_out, require_disease_and_room
from epilib.simulation.chain.calls.sweep import ModelSweep
from epilib.simulation.chain.events import spread
from epilib.simulation.chain.events.outcomes import Dynamics
from epilib.simulation.ensemble import Ensemble
from epilib.starts.fractions import checked_shares, healthy_population, require_healthy
from epilib.starts.nodes import require_one_group

_SLOWED = 0.05  # the share of the mean number of cases that a finite graph may cost unremarked
_VARIABLES = "survival", "infected", "square_distance", "reached_edge"


def spreading(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    times: Any,
    runs: int = 1,
    seed: int | None = None,
    first_case: str | None = None,
    population: Mapping[str, float] | None = None,
    executor: Any = None,
    weight: str | bool | None = None,
) -> xr.Dataset:
    """Exact runs from one case in the disease-free state. Each costs only its own events.

    The first case lies in the middle of a lattice, and at a random node of any other graph.

    Parameters
    ----------
    model, graph, params, times, runs, seed, executor, weight
        As in `simulate`.
    first_case : str, optional
        The state of the first case, which must be a carrier. By default the first infected state.
    population : dict, optional
        The fraction of the nodes in each healthy state, as in `mean_field`. The healthy settle from
        there by their own reactions before the case arrives.

    Returns
    -------
    xarray.Dataset
        These variables, over `run`, `time` and any swept parameter:

        survival
            Whether any carrier is left.
        infected
            The number of infected nodes.
        square_distance
            On a lattice: their squared distances from the first case, summed.
        reached_edge
            On a lattice: whether a contact has crossed its edge.
        depletion
            On any other graph: about how much lower the growth rate of the cases is, for the nodes
            that the outbreak has used up.

    Raises
    ------
    ValueError
        If the disease-free state is not at rest, as with imported cases or contacts among the
        healthy; or if an outbreak outgrows the memory.

    Warns
    -----
    UserWarning
        If a run reaches the edge of a lattice, or the runs use up enough of another graph to lose
        about 5% of their cases.

    See Also
    --------
    epilib.analysis.spreading_exponents : The threshold and the exponents, from such runs.

    Examples
    --------
    >>> p = {"lam": [1.6, 1.7], "gamma": 1}
    >>> runs = ep.spreading(ep.models.sis, ep.lattice(200), p, times=[0, 5, 10], runs=100, seed=1)
    >>> runs["infected"].dims
    ('lam', 'run', 'time')
    >>> runs["survival"].sel(time=0).all().item()
    True
    """
    model, graph, times = checked_model(model), as_graph(graph, weight), checked_times(times)
    ensemble = Ensemble("spreading", model._by_name(params), runs, seed, executor)
    ensemble.require_free(["time", *_VARIABLES, "depletion"])
    require_disease_and_room(model, graph, ensemble)
    require_memory(
        ensemble.trajectories * 36 * len(times),
        f"{ensemble.trajectories:,} runs, observed at {len(times):,} times,",
        "ask for fewer runs or times",
    )
    given = checked_shares(model, "population", {} if population is None else population)
    sweep, backgrounds, cases = ModelSweep(model, graph, ensemble), [], []
    for form, setting in zip(sweep.forms, sweep.settings, strict=True):
        require_healthy(given, form.carriers)
        if population is None:
            require_one_group(form, "give population=, the fraction of nodes in each healthy state")
        case = form.infected[0] if first_case is None else first_case
        if case not in form.carriers:
            raise ValueError(
                f"first_case {case!r} is no carrier: {suggestion(case, form.carriers)}"
            )
        background, obstacle = background_of(sweep, form, setting, healthy_population(form, given))
        if obstacle:
            raise ValueError(obstacle)
        _require_no_imports(form, [*np.array(form.states)[background > 0], case])
        backgrounds.append(background)
        cases.append(model.states.index(case) + 1)
    network, dynamics = lay_out(sweep, backgrounds, times[-1])

    basis, origin = np.zeros((0, 0)), spread.ANYWHERE
    if geometry := graph._geometry:
        basis = geometry.basis()
        origin = sum(geometry.side // 2 * geometry.side**axis for axis in range(geometry.dimension))
    keys = (setting.keys[0] for setting in sweep.settings)
    points = list(map(spread.SpreadPoint, dynamics, keys, cases))
    job = spread.SpreadJob(network, basis, origin, times)
    found = ensemble.run(spread.work, job, ensemble.pieces(points))

    if (edged := found.reached_edge.any(axis=0)).any():
        warnings.warn(
            f"{found.reached_edge[:, -1].sum():,} run(s) reached the edge of {graph}, the first by "
            f"t = {times[edged][0]:g}: take a larger lattice, which costs no time",
            stacklevel=2,
        )
    variables = {name: getattr(found, name) for name in _VARIABLES[: 4 if geometry else 2]}
    if not geometry:
        # Each generation of cases loses the share of its contacts that the outbreak has disturbed.
        generations = np.repeat(list(map(_generations, dynamics)), ensemble.runs)
        variables["depletion"] = generations[:, None] * found.disturbed / graph.size
        _warn_if_used_up(graph, found.infected, variables["depletion"], len(points), times)
    return ensemble.dataset(
        {name: ensemble.labelled(values, "time") for name, values in variables.items()},
        {"time": times},
        **sweep.record(),
        times=times,
        first_case=first_case,
        population=None if population is None else given,
    )


def _require_no_imports(form: Model, first_states: list[str]) -> None:
    """A run ends with its last carrier, so the nodes that it leaves must not fall ill unaided."""
    healthy = occupied(first_states, form._live).difference(form.carriers)
    for move in form._live:
        if healthy.issuperset(move.before) and move._enters(form.carriers):
            raise ValueError(
                f"reaction '{move}' can bring the disease back after it has died out: set its rate "
                "to zero, or use simulate"
            )


def _generations(dynamics: Dynamics) -> float:
    """Per unit of time, if one lasts for the longest latent stage and the shortest illness."""
    leaving, is_infected = dynamics.states["own"], dynamics.states["infected"] > 0
    latent = leaving[(dynamics.states["carries"] > 0) & ~is_infected & (leaving > 0)]
    illness = leaving[is_infected].max()
    return illness / (1 + illness / latent.min()) if latent.size else illness


def _warn_if_used_up(
    graph: Graph, infected: np.ndarray, depletion: np.ndarray, points: int, times: np.ndarray
) -> None:
    cases, depletion = (x.reshape(points, -1, len(times)) for x in (infected, depletion))
    felt = np.einsum("prt,prt->pt", cases, depletion) / np.maximum(cases.sum(1), 1)
    lost = cumulative_trapezoid(np.pad(felt, [(0, 0), (1, 0)]), np.append(0, times))
    if (late := np.median(lost, axis=0) > _SLOWED).any():
        warnings.warn(
            f"by t = {times[late][0]:g} the outbreaks have used up enough of {graph} to slow down, "
            "which puts a threshold too high: stop earlier, or take a larger graph",
            stacklevel=3,
        )
