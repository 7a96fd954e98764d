"""The search for a critical point, from a wide bracket or from a guess."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._phases import Phases, logarithm_if_alive
from epilib.analysis._reading import finite, read_bracket, read_duration
from epilib.analysis._scatter import with_errors
from epilib.analysis.curves import Curve, as_curve, average
from epilib.analysis.decay import CriticalPoint, fit_decays, joint_fit, with_size_as_cause
from epilib.analysis.estimate import Estimate

T = TypeVar("T")

_STAGES = np.array([1 / 16, 1 / 4, 1])  # their last times, as shares of `until`
_SHARPER = 3  # runs that are four times as long tell apart values about this much closer
_MOST_CURVES = 16  # that one stage adds to its first three
_MOST_ADVICE = 4  # times that `refine` follows it
# Distances between curves, in ln(density) at the last time:
_NEAR = 1.2  # up to which they can be interpolated
_SPACING = 0.4  # at which they tell the most about the threshold
_FAR = 1.6  # by a straight extrapolation; there the decay must have turned exponential


def find_critical_point(
    experiment: Callable[[float, np.ndarray], Any],
    bracket: tuple[float, float],
    *,
    until: float,
    correction: Estimate | float | None = 1.0,
) -> CriticalPoint:
    """Narrow a wide bracket to the critical point, with short decays first and long ones last.

    The search runs to 1/16, 1/4 and all of `until`, and fits the last curves as `critical_point`
    does. It assumes one continuous transition in the bracket, and runs that can die out.

    Parameters
    ----------
    experiment : callable
        ``experiment(value, times)`` returns the density of decays from a fully active state, at one
        value of the parameter and at the given times. That is a curve, such as
        ``simulate(...)["I"]``, or an array with a row for each run. It is called some twenty times,
        five to nine of them up to `until`.
    bracket : tuple of float
        ``(low, high)``, which enclose the transition. The parameter may favour the disease or
        hinder it, and no value outside the bracket is tried.
    until : float
        The last time of the longest runs. A later one gives a smaller error, as long as the system
        is large enough.
    correction : Estimate, float or None, default 1
        The exponent w of a correction to scaling in ``t**-w``, or None for no correction. A plain
        number is the exponent that leads a series: the fit allows for the next term, and for a
        somewhat slower decline. An Estimate is an effective exponent, used with its own error.

    Returns
    -------
    CriticalPoint
        With the threshold `critical`, the exponent `delta` and the critical `curve`.

    Raises
    ------
    ValueError
        If the bracket does not rise, or the experiment measures at other times than it is given.
    InconclusiveError
        If the bracket holds no power law, or the decays are too noisy to pin the threshold.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    The mean-field decay has its threshold at 1, and delta = 1.

    >>> def decay(lam, times):
    ...     growth = lam - 1
    ...     density = 1 / (np.exp(-growth * times) - lam * np.expm1(-growth * times) / growth)
    ...     return ea.Curve(times, density, error=0.01 * density)
    >>> fit = ea.find_critical_point(decay, (0.7, 1.6), until=1000)
    >>> round(fit.critical.value, 3), round(fit.delta.value, 1)
    (1.0, 1.0)
    """
    if not callable(experiment):
        raise TypeError("experiment must be a function of (value, times) that returns runs")
    (low, high), until = read_bracket(bracket), read_duration("until", until)
    term = Correction.in_time(correction)

    centre, step = (low + high) / 2, (high - low) / 4
    for horizon in until * _STAGES:
        stage = _Stage(experiment, np.geomspace(horizon / 1000, horizon, 37), low, high)
        if not stage.enclose(centre, step):
            if horizon == until:
                raise with_size_as_cause(InconclusiveError(stage.failure()), stage.family)
            # A transient may hide the transition from short runs: go on with longer ones.
            centre, step = list(stage.family)[-1], max(np.ptp(list(stage.family)) / 4, step)
            continue
        near = _neighbours(stage.family)
        centre = np.mean(Phases.of(stage.family).border).item()
        with suppress(InconclusiveError):
            centre = np.clip(joint_fit(stage.family, term).pilot().centre, min(near), max(near))
        spacing = _spacing(near)
        step = spacing / _SHARPER

    return stage.fit(centre, spacing, term)._reported()


def refine(analysis: Callable[[Any], T], experiment: Callable[[np.ndarray], Any], values: Any) -> T:
    """Run an experiment and analyse it, moving to other values for as long as the analysis asks.

    An analysis that cannot pin the threshold raises an `InconclusiveError` with the `values` at
    which to run next. That advice is followed up to four times.

    Parameters
    ----------
    analysis : callable
        A function of the experiment's result, such as `spreading_exponents`,
        `quasi_stationary_exponents`, `moment_ratio_crossing` or `critical_point`.
    experiment : callable
        ``experiment(values)`` makes the runs for an array of values of the swept parameter.
    values : array_like
        The first values to try: three or more, about a guess at the threshold.

    Returns
    -------
    object
        What `analysis` returns for the last values. Earlier runs are not pooled with those.

    Raises
    ------
    InconclusiveError
        If the analysis refuses with no advice, or still refuses after following it four times.

    Examples
    --------
    These values all lie below the threshold of 1.5.

    >>> t = np.geomspace(1, 1000, 31)
    >>> def decays(values):
    ...     densities = {lam: t**-0.5 * np.exp((lam - 1.5) * t**0.8) for lam in values}
    ...     return {lam: ea.Curve(t, y, error=0.003 * y) for lam, y in densities.items()}
    >>> fit = ea.refine(ea.critical_point, decays, [1.495, 1.496, 1.497])
    >>> round(fit.critical.value, 3)
    1.5
    """
    values = finite("values", values)
    for _ in range(_MOST_ADVICE):
        try:
            return analysis(experiment(values))
        except InconclusiveError as refusal:
            if refusal.values is None:
                raise
            values = refusal.values
    return analysis(experiment(values))


class _Stage:
    """The curves that a search has measured up to one time."""

    def __init__(
        self, experiment: Callable[..., Any], times: np.ndarray, low: float, high: float
    ) -> None:
        self.experiment, self.times, self.limits = experiment, times, (low, high)
        self.family: dict[float, Curve] = {}

    def run(self, value: float) -> Curve:
        """The curve at `value`, or at the end of the bracket."""
        value = float(np.clip(value, *self.limits))
        if value in self.family:
            return self.family[value]
        runs = self.experiment(value, self.times.copy())
        if isinstance(runs, np.ndarray):
            runs = Curve(self.times, runs) if runs.ndim == 1 else average(runs, x=self.times)
        curve = as_curve(runs)
        if len(curve) != self.times.size or not np.allclose(curve.x, self.times, atol=0):
            raise ValueError("experiment must measure at the times that it is given")
        return with_errors(curve)

    def measure(self, value: float) -> bool:
        """Add that curve to the family; say whether it is new."""
        value = float(np.clip(value, *self.limits))
        is_new = value not in self.family
        self.family[value] = self.run(value)
        return is_new

    def enclose(self, centre: float, step: float) -> bool:
        """Step outwards, then bisect, until close curves lie on both sides of the transition."""
        low, high = self.limits
        step = min(step, (high - low) / 4)
        centre = np.clip(centre, low + step, high - step)
        for value in (centre - step, centre, centre + step):
            self.measure(value)
        for _ in range(_MOST_CURVES):
            phases, near = Phases.of(self.family), _neighbours(self.family)
            if not phases.both:
                edge, inner, *_ = phases.values[:: -1 if phases.bent_down else 1]
                value = edge + 1.5 * (edge - inner)
            elif len(near) > 2 and _close(*(near[value] for value in phases.border)):
                return True
            else:
                value = np.mean(phases.border).item()
            if not self.measure(value):
                break
        return False

    def fit(self, centre: float, spacing: float, correction: Correction) -> CriticalPoint:
        """Fit the last stage, with further curves where they are needed."""
        near, values = _neighbours(self.family), Phases.of(self.family).values
        far = np.sign(values[0] - values[-1]) * spacing * _FAR / _SPACING
        fit = partial(fit_decays, self.family, correction, lower=lambda x: self.run(x + far))
        for side in (-1, 1):  # the answer must have curves on both sides, not only near it
            if max(side * (value - centre) for value in near) < spacing / 2:
                self.measure(centre + side * spacing)
        for reach in (1.5, 2.25):  # noisy curves tell more if they are further apart
            with suppress(InconclusiveError):
                return fit(allow_earlier_window=False)
            for side in (-1, 1):
                self.measure(centre + side * reach * spacing)
        try:
            return fit()
        except InconclusiveError as refusal:  # its values are for those who choose their own
            raise InconclusiveError(
                f"the decays near {centre:.4g} do not pin the threshold: take more runs, a larger "
                f"graph or a later until, or try spreading ({refusal.args[0]})"
            ) from None

    def failure(self) -> str:
        phases = Phases.of(self.family)
        if not phases.both:
            return (
                f"both phases: the decay still {phases.shape} at {phases.border[0]:g}, the end of "
                "the bracket: widen it, or change until"
            )
        return (
            f"no power law was found near {phases.border[0]:g}: the transition may be "
            "discontinuous, or the system is so small that the runs die out too soon (use a "
            "larger one, more runs or an earlier until)"
        )


def _neighbours(family: dict[float, Curve]) -> dict[float, Curve]:
    """The logarithms of the curves that end close to the critical one."""
    phases = Phases.of(family)
    alive = {value: logs for value in sorted(family) if (logs := logarithm_if_alive(family[value]))}
    if not phases.both or not set(phases.border) <= alive.keys():
        return {}
    dying, active = phases.border
    gap = alive[active][-1] - alive[dying][-1]
    level, centre = alive[dying].y[-1] + gap.value / 2, (dying + active) / 2
    # Far above the threshold the density saturates, so its value alone understates the distance.
    rate = max(gap.value - gap.error, 0) / abs(active - dying)
    away = {v: max(abs(logs.y[-1] - level), rate * abs(v - centre)) for v, logs in alive.items()}
    third = min(sorted(away.values())[:3][-1], 1.5 * _NEAR)
    reach = max(_NEAR, away[dying], away[active], third)
    return {value: logs for value, logs in alive.items() if away[value] <= reach}


def _close(dying: Curve, active: Curve) -> bool:
    """Whether two curves, as logarithms, end near each other, with the upper still falling."""
    gap = active[-1] - dying[-1]
    upper, lower = (logs.between(logs.x[-1] / 10).y[0] - logs.y[-1] for logs in (active, dying))
    return gap.value < _NEAR and (upper > lower / 4 or gap.value < 3 * gap.error)


def _spacing(near: dict[float, Curve]) -> float:
    """The change of the parameter that changes the last density by a factor of about 1.5."""
    rise = np.ptp([logs.y[-1] for logs in near.values()])
    return _SPACING * (max(near) - min(near)) / max(rise, _SPACING / 2)
