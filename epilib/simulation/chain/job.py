"""What the engines are given, and what they give back."""

from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from epilib.model import Model
from epilib.model.carriers import groups_of
from epilib.model.rates import evaluate
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.streams import stream_key
from epilib.starts.nodes import Start

SPONTANEOUS = -1

# The roles of a state, as bits. They depend on which rates are zero.
CARRIES = 1  # it must be empty for the disease to be extinct
NEW_CASE = 2  # a node enters it to bring the disease back
CAN_FALL_ILL = 4  # its nodes are of the same group as a new case, as hosts are and vectors not


class Scheme(NamedTuple):
    """A model's reactions with the states as numbers."""

    sources: np.ndarray
    targets: np.ndarray
    partners: np.ndarray
    states: int


def scheme_of(model: Model) -> Scheme:
    code: dict[str | None, int] = {state: k for k, state in enumerate(model.states)}
    code[None] = SPONTANEOUS
    rows = [(code[r.source], code[r.target], code[r.partner]) for r in model.reactions]
    sources, targets, partners = np.array(rows, dtype=np.int64).T.copy()
    return Scheme(sources, targets, partners, len(model.states))


class Settings(NamedTuple):
    """Arrays over point and stage."""

    rates: np.ndarray  # then reaction
    roles: np.ndarray  # then state
    keys: np.ndarray  # then word
    mobility: np.ndarray


def settings_of(model: Model, ensemble: Ensemble) -> tuple[Settings, list[Model]]:
    """The settings of a sweep, and the forms that the model takes in them."""
    forms: list[Model] = []

    @cache
    def roles(on: tuple[bool, ...]) -> list[int]:
        forms.append(form := model._switched(on))
        case = form.infected[:1]
        hosts = [
            x for group in groups_of(form.states, form._live) if group & {*case} for x in group
        ]
        return [
            CARRIES * (x in form.carriers) + NEW_CASE * (x in case) + CAN_FALL_ILL * (x in hosts)
            for x in form.states
        ]

    rows = []
    seen: Counter[tuple[float, ...]] = Counter()
    for values in ensemble.settings():
        rates, mobility = model.rates(values), evaluate(model.mobility, model.values(values))
        # Rates that come up again get streams of their own.
        setting = (*rates, mobility) if mobility else tuple(rates)
        key = stream_key(ensemble.seed, seen[setting], *setting)
        rows.append((rates, roles(tuple(rates > 0)), key, mobility))
        seen[setting] += 1
    shape = ensemble.points, ensemble.stages, -1
    settings = Settings(*(np.reshape(column, shape) for column in zip(*rows, strict=True)))
    return settings._replace(mobility=settings.mobility[..., 0]), forms


class Job(NamedTuple):
    """A trajectory has a stage for each value of a carried parameter, or a single one."""

    scheme: Scheme
    network: Any
    swaps: Any  # the network along which nodes swap places
    start: Start
    settings: Settings
    times: np.ndarray
    runs: int
    reactivate: bool
    snapshots: bool


class Trajectories(NamedTuple):
    densities: np.ndarray  # trajectory, stage, state, time
    extinction: np.ndarray  # trajectory, stage
    configurations: np.ndarray  # trajectory, stage, time, node


def blank_trajectories(job: Job, count: int) -> Trajectories:
    shape = count, job.settings.rates.shape[1]
    nodes = job.network.size if job.snapshots else 0
    return Trajectories(
        np.zeros((*shape, job.scheme.states, len(job.times))),
        np.full(shape, np.inf),
        np.zeros((*shape, len(job.times), nodes), dtype=np.int8),
    )


def points_of(piece: range, runs: int) -> slice:
    return slice(piece[0] // runs, piece[-1] // runs + 1)


def require_resolvable(what: str, rate: float, last: float) -> None:
    if rate * last > 1e15 or rate > 1e250 or 0 < rate < 1e-250:
        raise ValueError(
            f"{what} has a rate of {rate:g} per node, which floating point cannot follow until "
            f"time {last:g}: change the rate or the times"
        )
