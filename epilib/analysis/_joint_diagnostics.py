"""The tests that the joint fit makes of its result."""

import numpy as np

from epilib.analysis._diagnostics import SIGNIFICANT, Diagnostic, InconclusiveError, check
from epilib.analysis._phases import PLATEAU
from epilib.analysis._points import Points
from epilib.analysis._scaling_form import ScalingForm
from epilib.analysis._solver import Solution
from epilib.analysis._sweep import Scale, Sweep
from epilib.analysis._windows import FitWindow
from epilib.analysis.estimate import Estimate

_SURVIVAL_PLATEAU = 0.015  # with lasting immunity delta is 0.09, and is approached from below
_BEST_STEP = 0.4  # in u, between values that are advised: far apart, yet nearly on a line
_MOST_SHORTFALL = 2.1  # two values must be fitted to within this factor of the last scale
_MOST_ERROR = 2.0  # of the threshold, in u: beyond it no curve is near enough to be fitted


def curves_differ(solution: Solution, form: ScalingForm) -> bool:
    return any(solution[f"slope {name}"].distance(0) > SIGNIFICANT for name in form.names)


def pins_threshold(solution: Solution, form: ScalingForm, sweep: Sweep) -> bool:
    critical = solution["critical"].value
    return curves_differ(solution, form) and sweep.within_reach(critical) == critical


def threshold_diagnostics(
    window: FitWindow, points: Points, form: ScalingForm, sweep: Sweep
) -> list[Diagnostic]:
    """Refuses a threshold that the sweep does not pin, and says where to run next."""
    critical = window.results["critical"]
    step = float(np.clip(_BEST_STEP / form.u_per_x, sweep.width / 6, sweep.width))

    def refusal(reason: str, step: float) -> InconclusiveError:
        # The pilot fit is biased and the last one noisy, so the advice lies between them.
        centre = (form.centre + sweep.within_reach(critical.value)) / 2
        if sweep.low > 0:  # a rate must stay positive
            centre = max(centre, sweep.low / 2)
            step = min(step, centre / 2)
        values = sweep.to_parameter(centre + step * np.arange(-1, 2))
        return InconclusiveError(f"range: {reason}", values)

    if not curves_differ(window.solution, form):
        reason = f"from {sweep} the curves differ too little for their noise"
        raise refusal(reason, 1.5 * sweep.width)
    if not pins_threshold(window.solution, form, sweep):
        raise refusal(f"{sweep} does not pin the threshold", max(step, sweep.width / 2))
    late = points.where(points.scale > form.last / _MOST_SHORTFALL)
    if np.unique(late.x).size < 2 or form.u_per_x * critical.error > _MOST_ERROR:
        raise refusal("too few values are close to the threshold", step)
    return [
        Diagnostic("range", True, f"the threshold lies in or next to the values {sweep}"),
        check(
            "both phases",
            critical.distance(sweep.within(critical.value)) < SIGNIFICANT,
            "the values reach the threshold from both sides",
            f"all values from {sweep} lie on one side of the threshold, which is therefore "
            f"extrapolated: run next on both sides of {sweep.to_parameter(critical.value):.6g}",
        ),
    ]


def exponent_diagnostic(
    slopes: dict[str, float], exponents: dict[str, Estimate], is_pinned: bool, scale: Scale
) -> Diagnostic:
    """For the observables that must fall, from their mean `slopes` over the window.

    A plateau fits the form too, and its mean slope shows that far better than its noisy exponent.
    """
    for name, slope in slopes.items():
        exponent = exponents[name]
        least = _SURVIVAL_PLATEAU if name == "survival" else PLATEAU
        if slope > -least or (is_pinned and exponent.value > SIGNIFICANT * exponent.error):
            raise InconclusiveError(
                f"exponents: at the threshold the {name.replace('_', ' ')} should fall as a power, "
                f"but its exponent is {exponent}. The transition may be discontinuous, or lie "
                "outside these values: widen them, or use find_standstill"
            )
    rising = [name.replace("_", " ") for name in slopes if exponents[name].value > 0]
    failure = f"the {' and the '.join(rising)} cannot rise: add runs, or {scale.farther}"
    return check("exponents", not rising, "they are physically possible", failure)


def scaling_diagnostic(inverse_nu: Estimate, scale: Scale) -> Diagnostic:
    """Whether curves near the threshold part as a power of the scale, which is `inverse_nu`."""
    error = inverse_nu.error
    return check(
        "scaling",
        inverse_nu.value > max(scale.least_inverse_nu - 2 * error, scale.errors_above_zero * error),
        f"the curves part as a power, with 1/nu = {inverse_nu}",
        f"the curves part too slowly for an ordinary critical point (1/nu = {inverse_nu}). There "
        f"may be no transition here, or a Griffiths phase of quenched disorder: {scale.farther}, "
        "and see whether the threshold drifts",
    )
