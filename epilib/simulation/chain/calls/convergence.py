"""Signs that quasi-stationary runs have not converged, from the histories of their batches."""

import warnings

import numpy as np
from scipy.special import stdtrit

_FALSE_ALARM = 1e-4
_BIAS_OVER_ERROR = 0.7
_FEWEST_SIGMAS = 6  # the batches' scatter has a longer tail than Student's distribution
_STEADY_SIGMAS = 5  # by which two batches of a run that has settled may differ
_FEWEST_ATTEMPTS = 20  # in a shorter batch, even a growing outbreak may look steady
_CALLER = 4  # the user's call, counted from here


def warn_if_too_short(histories: np.ndarray) -> None:
    """`histories` is over point, run and batch."""
    points, runs, _ = histories.shape
    if runs < 2:
        return
    halves = histories["area"].reshape(points, runs, 2, -1).sum(axis=-1)
    change, whole = np.diff(halves)[..., 0], halves.sum(axis=2)
    limit = -stdtrit(runs - 1, _FALSE_ALARM / points) * change.std(axis=1, ddof=1) / runs**0.5
    if (abs(change.mean(axis=1)) > limit + 1e-9 * halves.mean()).any():
        warnings.warn("the density is still drifting: give a longer relaxation", stacklevel=_CALLER)
    # Restarting from a short past biases a run by up to the square of its relative scatter.
    biased = whole.std(axis=1, ddof=1) * runs**0.5 > _BIAS_OVER_ERROR * whole.mean(axis=1)
    if (biased & histories["extinctions"].any(axis=(1, 2))).any():
        warnings.warn(
            "so many short runs have a bias near the error of their mean: take fewer, longer ones",
            stacklevel=_CALLER,
        )


def starts_disagree(
    ours: np.ndarray, theirs: np.ndarray, points: int, attempts: float, has_disorder: bool
) -> bool:
    """Whether a run from another start has settled on another law, which lives at least as long.

    The law at long times is the one that decays most slowly, so a law that dies sooner is no
    evidence against ours. `attempts` is how many the busiest node makes in one batch. Runs whose
    frozen disorder differs have laws of their own. Otherwise only the scatter within a run counts,
    since that between runs may come from the very fault that is sought.
    """

    def scatter_of(values: np.ndarray) -> float:
        return float(np.sqrt(values.var(axis=None if has_disorder else 1, ddof=1).mean()))

    limit = max(_FEWEST_SIGMAS, -stdtrit(ours.size - 1, _FALSE_ALARM / points))
    # The square root of a Poisson count scatters by one half, whatever its mean.
    deaths, their_deaths = np.sqrt(ours["extinctions"]), np.sqrt(theirs["extinctions"])
    more_deaths = (their_deaths.mean() - deaths.mean()) / max(scatter_of(deaths), 0.5)
    if more_deaths > 0:
        return False
    # Logarithms, since a part of the law may differ from the rest by orders of magnitude.
    floor = 1e-9 * (ours["area"].mean() or 1)
    density, their_density = np.log(ours["area"] + floor), np.log(theirs["area"] + floor)
    scatter = scatter_of(density) + 1e-9
    gap = np.hypot((their_density.mean() - density.mean()) / scatter, more_deaths)
    has_settled = attempts > _FEWEST_ATTEMPTS and np.ptp(their_density) < _STEADY_SIGMAS * scatter
    return bool(gap > limit and (more_deaths < 0 or has_settled))


def warn_of_disagreement(where: str, start: str, ours: float, theirs: float) -> None:
    warnings.warn(
        f"two starts disagree: {where}the runs have a density of {ours:.3g}, and one from {start} "
        f"has {theirs:.3g} and lives at least as long. The runs may have missed the slowest part "
        "of the law: give a longer relaxation, or another initial",
        stacklevel=_CALLER,
    )
