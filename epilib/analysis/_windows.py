"""The one rule for the window: which part of the data is close enough to the scaling limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from epilib.analysis._diagnostics import SIGNIFICANT, Diagnostic, check
from epilib.analysis._replicas import require_room
from epilib.analysis._solver import Goodness, Solution
from epilib.analysis.estimate import Estimate, beyond_noise, with_systematic

_STEP = 1.3  # the least ratio between the starts of successive windows
TWICE = 1.9  # two windows are compared only if their starts differ this much: twice, less rounding
_STEADY = 2.5  # standard errors by which a later window may move a result

# How much later than the first good window the reported one starts. A fit can be good and still
# hide a bias as large as its error, and that bias falls as a power of the start.
MARGIN = TWICE
WIDE_MARGIN = 7.0  # where a free threshold can absorb much of a transient
NO_MARGIN = 1.0  # for a handful of sizes, whose fit has a correction

Results = Mapping[str, Estimate]


@dataclass(frozen=True)
class FitWindow:
    """The window that is reported. Its `results` include the systematic error of the choice."""

    start: float
    solution: Solution
    results: dict[str, Estimate]
    settled: bool  # whether a later window confirmed it, or there was none to try


def window_starts(
    positions: np.ndarray, enough: Callable[[np.ndarray], bool], step: float = _STEP
) -> list[float]:
    """Where windows may start, each well past the last, while `enough` points remain."""
    starts: list[float] = []
    candidates = np.unique(positions)
    while candidates.size and enough(positions >= candidates[0]):
        starts.append(float(candidates[0]))
        candidates = candidates[candidates >= step * candidates[0]]
    return starts


def choose_window(
    fit: Callable[[float], Solution],
    results_of: Callable[[Solution], Results],
    starts: Sequence[float],
    margin: float = MARGIN,
    usable: Callable[[Solution], bool] = lambda _: True,
    bias_power: float = 1.0,
    noise_errors: float = 1.0,
) -> FitWindow:
    """Apply the rule to ``fit(start)``, which fits the points from `start` on.

    1. Find the first window whose fit is acceptable, and whose results no later window moves.
    2. Report the one that starts `margin` times later. The last window is kept for comparison,
       and one whose fit is not `usable` gives way to an earlier one.
    3. Add a systematic error: the bias that is left, if it falls as ``start**-bias_power`` and
       caused the whole change between those two windows. If they are one window, it is the shift
       to the next, as far as that exceeds `noise_errors` standard errors. If only the last window
       is good, it is the shift from one that starts half as late.
    """
    fit = cache(fit)
    # The fit of each window is kept, with the replicas of its points and of its residuals.
    require_room(len(fit(starts[0]).fitted), copies=2 * len(starts))
    results = cache(lambda start: results_of(fit(start)))

    def is_steady(start: float) -> bool:
        later = (other for other in starts if other >= TWICE * start and usable(fit(other)))
        # In a strong transient, the priors alone can make the earliest windows seem acceptable.
        reported = next((other for other in starts if other >= margin * start), start)
        acceptable = fit(start).goodness.acceptable and fit(reported).goodness.acceptable
        return acceptable and not any(
            results(other)[name].distance(result) > _STEADY
            for other in later
            for name, result in results(start).items()
        )

    first = next((start for start in starts if is_steady(start)), starts[-1])
    reportable = [start for start in starts[:-1] if start >= first] or [first]
    aim = next((start for start in reportable if start >= margin * first), reportable[-1])
    start = next((s for s in reversed(reportable) if s <= aim and usable(fit(s))), aim)

    reported, settled = results(start), len(starts) == 1 or start != starts[-1]
    if start > first:
        share = min(1 / ((start / first) ** bias_power - 1), 1)
        shifts = [share * (x.value - results(first)[name].value) for name, x in reported.items()]
    elif settled:
        later = next((other for other in starts if other > start and usable(fit(other))), start)
        shifts = [beyond_noise(x - results(later)[n], noise_errors) for n, x in reported.items()]
    else:
        earlier = max((other for other in starts if other <= start / TWICE), default=starts[0])
        shifts = [x.value - results(earlier)[name].value for name, x in reported.items()]
    widened = with_systematic(list(reported.values()), shifts)
    return FitWindow(start, fit(start), dict(zip(reported, widened, strict=True)), settled)


def fit_diagnostic(goodness: Goodness, remedy: str) -> Diagnostic:
    return check(
        "fit",
        goodness.acceptable,
        "the residuals are no larger than the noise allows",
        f"chi-square is {goodness.reduced_chi_square:.3g} times what noise would give, so the data "
        f"do not follow this form: {remedy}",
    )


def slopes_diagnostic(
    solution: Solution, bend: np.ndarray, remedy: str, settled: bool = True
) -> Diagnostic:
    """Whether the residuals hold the shape `bend`, or the results moved up to the last window."""
    return check(
        "local slopes",
        settled and abs(solution.significance(bend)) < SIGNIFICANT * solution.inflation,
        "they agree with the fit",
        f"they drift away from the fit, so this is no power law yet: {remedy}",
    )
