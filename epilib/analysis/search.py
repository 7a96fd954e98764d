"""The search for a critical point, from a wide bracket or from a guess."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from epilib._checks import real_number
from epilib.analysis._joint import RunElsewhere, time_correction
from epilib.analysis._tables import finite
from epilib.analysis.curves import Curve, as_curve, average
from epilib.analysis.decay import (
    NEAR,
    CriticalPoint,
    by_activity,
    divide,
    joint_fit,
    neighbours,
    straightest,
)
from epilib.analysis.estimate import Estimate

T = TypeVar("T")

_MOST_CURVES = 16  # that one stage adds to its first three


def find_critical_point(
    experiment: Callable[[float, np.ndarray], Any],
    bracket: tuple[float, float],
    *,
    until: float,
    correction: Estimate | float | None = 1.0,
) -> CriticalPoint:
    """Narrow a wide `bracket` to the critical point, with short runs first and long ones last.

    ``experiment(value, times)`` returns the runs of one decay from a fully active state, such as
    ``simulate(...)["I"]``. It is called some twenty times, four to six of them up to the time
    `until`, and those are given to `critical_point`. A later `until` gives a smaller error.
    """
    if not callable(experiment):
        raise TypeError("experiment must be a function of (value, times) that returns runs")
    if np.shape(bracket) != (2,):
        raise ValueError(f"bracket must be a pair (low, high), not {bracket!r}")
    low, high = (real_number("bracket", end) for end in bracket)
    if low >= high:
        raise ValueError(f"bracket must be (low, high) with low < high, not {bracket!r}")
    if real_number("until", until) <= 0:
        raise ValueError(f"until must be a positive time, not {until}")
    term = time_correction(correction)

    centre, step = (low + high) / 2, (high - low) / 4
    for horizon in until / np.array([16.0, 4.0, 1.0]):
        stage = _Stage(experiment, np.geomspace(horizon / 1000, horizon, 37), low, high)
        if not stage.enclose(centre, step):
            if horizon == until:
                raise ValueError(stage.failure())
            # A transient may hide the transition from short runs: go on with longer ones.
            centre, step = list(stage.family)[-1], max(np.ptp(list(stage.family)) / 4, step)
            continue
        near = neighbours(stage.family)
        centre = joint_fit(near, stage.family, term).rough_threshold(horizon / 30)
        centre = np.clip(centre, min(near), max(near))
        # The next runs are four times as long, and about three times as sensitive.
        step = _spacing(near) / 3
    for side in (-1, 1):  # the answer must have curves on both sides, not only near it
        if max(side * (value - centre) for value in near) < _spacing(near) / 2:
            stage.measure(centre + side * _spacing(near))
    for reach in (1.5, 2.25):  # noisy curves tell more if they are further apart
        with suppress(ValueError):
            near = max(neighbours(stage.family), near, key=len)
            return straightest(near, stage.family, term, insist=False)
        for side in (-1, 1):
            stage.measure(centre + side * reach * _spacing(near))
    try:
        return straightest(max(neighbours(stage.family), near, key=len), stage.family, term)
    except RunElsewhere:  # its advice is for those who choose the values themselves
        raise ValueError(
            f"the decays near {centre:.4g} do not pin the threshold: take more runs, a larger "
            "graph or a later until, or try spreading"
        ) from None


def refine(analysis: Callable[[Any], T], experiment: Callable[[np.ndarray], Any], values: Any) -> T:
    """``analysis(experiment(values))``, repeated elsewhere, up to four times, if it asks for that.

    The analysis is `spreading_exponents` or one of its kind.
    """
    values = finite("values", values)
    for _ in range(4):
        try:
            return analysis(experiment(values))
        except RunElsewhere as advice:
            values = advice.values
    return analysis(experiment(values))


class _Stage:
    """The curves that a search has measured up to one time."""

    def __init__(
        self, experiment: Callable[..., Any], times: np.ndarray, low: float, high: float
    ) -> None:
        self.experiment, self.times, self.limits = experiment, times, (low, high)
        self.family: dict[float, Curve] = {}

    def measure(self, value: float) -> bool:
        """Add the curve at `value`, or at the end of the bracket; say whether it is new."""
        value = float(np.clip(value, *self.limits))
        if value in self.family:
            return False
        runs = self.experiment(value, self.times.copy())
        curve = average(runs, x=self.times) if isinstance(runs, np.ndarray) else as_curve(runs)
        if len(curve) != self.times.size or not np.allclose(curve.x, self.times, atol=0):
            raise ValueError("experiment must measure at the times that it is given")
        self.family[value] = curve
        return True

    def enclose(self, centre: float, step: float) -> bool:
        """Step outwards, then bisect, until close curves lie on both sides of the transition."""
        low, high = self.limits
        step = min(step, (high - low) / 4)
        centre = np.clip(centre, low + step, high - step)
        for value in (centre - step, centre, centre + step):
            self.measure(value)
        for _ in range(_MOST_CURVES):
            dying, active = divide(self.family)
            if dying is None or active is None:
                edge, inner, *_ = by_activity(self.family)[:: 1 if dying is None else -1]
                value = edge + 1.5 * (edge - inner)
            elif len(near := neighbours(self.family)) > 2 and _close(near[dying], near[active]):
                return True
            else:
                value = (dying + active) / 2
            if not self.measure(value):
                break
        return False

    def failure(self) -> str:
        dying, active = divide(self.family)
        if dying is None or active is None:
            return (
                f"the decay still {'levels off' if dying is None else 'bends down'} at "
                f"{dying if active is None else active:g}, the end of the bracket: "
                "widen it, or change until"
            )
        return (
            f"no power law was found near {dying:g}: the transition may be discontinuous, or the "
            "runs die out too soon (use a larger system, more runs or an earlier until)"
        )


def _close(dying: Curve, active: Curve) -> bool:
    """Whether two curves, as logarithms, end near each other, with the upper still falling."""
    gap = active[-1] - dying[-1]
    upper, lower = (logs.between(logs.x[-1] / 10).y[0] - logs.y[-1] for logs in (active, dying))
    return gap.value < NEAR and (upper > lower / 4 or gap.value < 3 * gap.error)


def _spacing(near: dict[float, Curve]) -> float:
    """The change of the parameter that changes the last density by a factor of about 1.5."""
    rise = np.ptp([logs.y[-1] for logs in near.values()])
    return 0.4 * (max(near) - min(near)) / max(rise, 0.2)
