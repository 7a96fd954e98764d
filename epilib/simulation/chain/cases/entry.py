"""`spreading` and `quasi_stationary`: the two experiments that follow few cases for long."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.special import stdtrit

from epilib._common.checks import checked_times, real_number, require_memory, suggestion
from epilib._common.machine import threads
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.simulation.chain import provenance
from epilib.simulation.chain.cases import spread, survivors
from epilib.simulation.chain.cases.contacts import Contacts, contacts_of
from epilib.simulation.chain.cases.rules import Rules, active_states, rules_of
from epilib.simulation.chain.job import require_resolvable, settings_of
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.record import Record, times_record
from epilib.starts.fractions import checked_shares, healthy_population, require_healthy, settled
from epilib.starts.nodes import checked_start, require_one_group

_BIAS_OVER_ERROR = 0.7
_SLOWED = 0.05  # the share of the mean number of cases that a finite graph may cost unremarked
_COURSES = "survival", "infected", "square_distance", "reached_edge"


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

    The first case is in the state `first_case`, by default the first infected one. It lies in the
    middle of a lattice, and on any other graph at a random node. `population` is as in
    `mean_field`, and the other arguments are as in `simulate`.

    Returns
    -------
    Over `run` and `time`: `survival` of any carrier, and the number `infected`. On a lattice also
    their summed `square_distance` from the first case, and whether the run has `reached_edge`.
    On any other graph `depletion`, about how much lower the cases' growth rate is for the nodes
    that the outbreak has used up.
    """
    model, graph, times = checked_model(model), as_graph(graph, weight), checked_times(times)
    ensemble = Ensemble("spreading", model._by_name(params), runs, seed, executor)
    ensemble.require_free(["time", *_COURSES, "depletion"])
    _require_room(model, graph, ensemble, 36 * len(times), 0)
    given = checked_shares(model, "population", {} if population is None else population)
    points = []
    for form, rates, key, mobility in _points(model, graph, ensemble):
        require_healthy(given, form.carriers)
        if population is None:
            require_one_group(form, "give population=, the fraction of nodes in each healthy state")
        case = form.infected[0] if first_case is None else first_case
        if case not in form.carriers:
            raise ValueError(
                f"first_case {case!r} is no carrier: {suggestion(case, form.carriers)}"
            )
        background = settled(form, rates, healthy_population(form, given))
        _require_rest(form, set(background))
        rules = rules_of(form, rates, mobility, background)
        points.append((rules, key, model.states.index(case) + 1))
    contacts = _contacts(model, graph, [rules for rules, *_ in points], times[-1])

    origin = spread.ANYWHERE
    if geometry := graph._geometry:
        origin = sum(geometry.side // 2 * geometry.side**axis for axis in range(geometry.dimension))
    job = spread.Job(contacts, points, ensemble.runs, origin, times)
    found = ensemble.run(spread.work, job, ensemble.pieces(range(len(points))))
    if (edged := found.reached_edge.any(axis=0)).any():
        warnings.warn(
            f"{found.reached_edge[:, -1].sum():,} run(s) reached the edge of {graph}, the first by "
            f"t = {times[edged][0]:g}: take a larger lattice, which costs no time",
            stacklevel=2,
        )
    variables = {name: getattr(found, name) for name in (_COURSES if geometry else _COURSES[:2])}
    if not geometry:
        # Each generation of cases loses the share of its contacts that the outbreak has disturbed.
        generations = np.repeat([_generations(rules) for rules, *_ in points], ensemble.runs)
        variables["depletion"] = generations[:, None] * found.disturbed / graph.size
        _warn_if_used_up(graph, found.infected, variables["depletion"], len(points), times)
    return ensemble.dataset(
        {name: ensemble.labelled(values, "time") for name, values in variables.items()},
        {"time": times},
        **provenance.setting_record(model, graph, ensemble),
        times=times_record(times),
        first_case=first_case or "",
        population=None if population is None else given,
    )


def quasi_stationary(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    time: float,
    runs: int = 1,
    seed: int | None = None,
    relaxation: float | None = None,
    initial: Mapping[str, Any] | None = None,
    executor: Any = None,
    weight: str | bool | None = None,
) -> xr.Dataset:
    """Sample the law at long times, given that the disease has never died out.

    A run that dies goes on from a configuration of its own past. It relaxes for the time
    `relaxation`, by default half of `time`, and is then measured for `time`. It starts from
    `initial`, by default with every node infected. The other arguments are as in `simulate`.

    Returns
    -------
    Over `run`: the time averages `density` and `density_squared` of the infected, the number of
    `extinctions`, and the `lifetime`, which is `time` over that number.
    """
    model, graph = checked_model(model), as_graph(graph, weight)
    ensemble = Ensemble("quasi_stationary", model._by_name(params), runs, seed, executor)
    ensemble.require_free(["density", "density_squared", "extinctions", "lifetime"])
    if (time := real_number("time", time)) <= 0:
        raise ValueError(f"time must be positive, not {time:g}")
    relaxed = time / 2 if relaxation is None else real_number("relaxation", relaxation, minimum=0)
    _require_room(model, graph, ensemble, 200, 5 * survivors.room_for_memories(graph.size))
    forms, points = [], []
    for form, rates, key, mobility in _points(model, graph, ensemble):
        if initial is None:
            require_one_group(form, "give initial")
        healthy = [state for state in form.states if state not in form.carriers]
        background = settled(form, rates, dict.fromkeys(healthy, 1))
        at_rest = active_states(form, set(background)).isdisjoint(background)
        forms.append(form)
        points.append((rules_of(form, rates, mobility, background if at_rest else {}), key))
    shares = dict.fromkeys(forms[0].infected, 1 / len(forms[0].infected))
    number_of = graph._number_of if graph._labels else None
    start = checked_start(forms, shares if initial is None else initial, graph.size, number_of)
    if not all(start.counts(graph.size) @ rules.states["carries"][1:] for rules, _ in points):
        raise ValueError("initial has no carrier of the disease, so no run survives")
    marks = relaxed + np.array([0, time / 2, time])
    contacts = _contacts(model, graph, [rules for rules, _ in points], marks[-1])

    job = survivors.Job(contacts, points, ensemble.runs, start, marks)
    totals = ensemble.run(survivors.work, job, ensemble.pieces(range(len(points)))).values
    area, square_area, extinctions = (
        np.diff(totals[name]) for name in survivors.TOTALS.names or ()
    )
    _warn_if_too_short(area.reshape(ensemble.points, -1, 2), extinctions.sum(axis=1))
    with np.errstate(divide="ignore"):
        variables = {
            "density": area.sum(axis=1) / time / graph.size,
            "density_squared": square_area.sum(axis=1) / time / graph.size**2,
            "extinctions": extinctions.sum(axis=1),
            "lifetime": time / extinctions.sum(axis=1),
        }
    return ensemble.dataset(
        {name: ensemble.labelled(values) for name, values in variables.items()},
        {},
        **provenance.setting_record(model, graph, ensemble),
        time=time,
        relaxation=None if relaxation is None else relaxed,
        initial=None if initial is None else provenance.start_record(model, initial, start),
    )


def recorded_arguments(record: Record, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with which either call makes this result again."""
    arguments, nothing = provenance.recorded_setting(record, changes), type(None)
    if record.text("function") == "spreading":
        return arguments | {
            "times": record.times(),
            "first_case": record.text("first_case") or None,
            "population": record.value("population", dict, nothing),
        }
    return arguments | {
        "time": record.value("time", float),
        "relaxation": record.value("relaxation", float, nothing),
        "initial": provenance.recorded_start(record, arguments["graph"], changes),
    }


def _points(
    model: Model, graph: Graph, ensemble: Ensemble
) -> list[tuple[Model, np.ndarray, np.ndarray, float]]:
    """The model as it acts at each point of the sweep, with its rates, key and mobility."""
    if not model.infected:
        raise ValueError("the model has no infected state: name one with Model(..., infected=)")
    rates, _, keys, mobility = (each[:, 0] for each in settings_of(model, ensemble)[0])
    mobility = mobility * (graph._kind != "complete")  # where swaps change nothing that we count
    return [(model._switched(row[0]), *row) for row in zip(rates, keys, mobility, strict=True)]


def _contacts(model: Model, graph: Graph, rules: list[Rules], last: float) -> Contacts:
    inward, mobility = (
        any(r.states["received"].any() for r in rules),
        max(r.mobility for r in rules),
    )
    contacts = contacts_of(graph, model.contact, inward, mobility > 0)
    require_resolvable("mobility", mobility * contacts.swaps.ceilings.max(), last)
    for rate in (rate for each in rules for rate in each.totals.max(axis=(1, 2, 3))):
        require_resolvable("the model", rate * max(1, contacts.outward.ceilings.max()), last)
    return contacts


def _require_rest(model: Model, background: set[str]) -> None:
    if not background.isdisjoint(active_states(model, background)):
        raise ValueError(
            f"with no disease the nodes in {sorted(background)} fall ill, or change by contact, so "
            "there is no disease-free state at rest to spread in: set those rates to zero, or use "
            "simulate"
        )


def _require_room(model: Model, graph: Graph, ensemble: Ensemble, per_run: int, more: int) -> None:
    if len(model.states) > 126 or graph.size >= 2**31:
        raise ValueError(f"{ensemble.function} takes at most 126 states, and under 2^31 nodes")
    # Spreading touches few of its pages, but the addresses must be there.
    working = (17 + 4 * len(model.states)) * graph.size + more if more else graph.size
    require_memory(
        ensemble.trajectories * per_run + min(threads(), ensemble.trajectories) * working,
        f"{ensemble.trajectories:,} runs on {graph.size:,} nodes",
        "ask for fewer runs, times or nodes",
    )


def _generations(rules: Rules) -> float:
    """Per unit of time, if one lasts for the longest latent stage and the shortest illness."""
    leaving, is_infected = rules.states["own"], rules.states["infected"] > 0
    latent = leaving[(rules.states["carries"] > 0) & ~is_infected & (leaving > 0)]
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


def _warn_if_too_short(halves: np.ndarray, extinctions: np.ndarray) -> None:
    """`halves` is over point, run and half of the measurement."""
    if (runs := halves.shape[1]) < 2:
        return
    change, whole = np.diff(halves)[..., 0], halves.sum(axis=2)
    limit = -stdtrit(runs - 1, 1e-4 / len(change)) * change.std(axis=1, ddof=1) / runs**0.5
    if (abs(change.mean(axis=1)) > limit + 1e-9 * halves.mean()).any():
        warnings.warn("the density is still drifting: give a longer relaxation", stacklevel=3)
    # Restarting from a short past biases a run by up to the square of its relative scatter.
    biased = whole.std(axis=1, ddof=1) * runs**0.5 > _BIAS_OVER_ERROR * whole.mean(axis=1)
    if (biased & extinctions.reshape(whole.shape).any(axis=1)).any():
        warnings.warn(
            "so many short runs have a bias near the error of their mean: take fewer, longer ones",
            stacklevel=3,
        )
