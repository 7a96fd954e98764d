"""The tests of whether a system is large enough."""

from collections.abc import Collection

import numpy as np

from epilib.analysis._diagnostics import Diagnostic, check
from epilib.analysis.curves import Curve

# On the square lattice the mean decay leaves its power law once single runs scatter by this share
# of the mean, which is also when the first of them die out.
_MOST_SCATTER = 0.8
_MOST_EXTINCT = 0.1
_LEAST_SIZE = 12  # for the largest; with sides up to 8, percolation is often three errors off


def sizes_diagnostic(sizes: Collection[float]) -> list[Diagnostic]:
    """Among tiny systems corrections rule, and a few of them cannot show how much."""
    if min(sizes) <= 1:  # such labels are ratios of sizes
        return []
    failure = (
        f"the largest size, {max(sizes):g}, is too small: corrections to scaling are then as large "
        "as what is measured, and the error cannot hold them. Add larger sizes"
    )
    return [check("size", max(sizes) >= _LEAST_SIZE, f"the largest is {max(sizes):g}", failure)]


def is_a_decay(curve: Curve) -> bool:
    """Whether its runs start alike and fall, as those of a density from a full start do."""
    if curve._runs is None or curve.y[0] <= curve.y[-1]:
        return False
    return np.nanstd(curve._runs[:, 0]) < _MOST_SCATTER / 2 * curve.y[0]


def size_diagnostic(family: dict[float, Curve], critical: float) -> list[Diagnostic]:
    """Whether the runs next to the threshold still average over many clusters at their end.

    It needs single runs, and of a density. A count of cases, or a survival, tells nothing of size.
    """
    values = sorted(sorted(family, key=lambda value: abs(value - critical))[:2])
    ends = {}  # by value: the relative scatter of the runs at the last time, and the extinct share
    for value in values:
        runs = family[value]._runs
        if runs is None or np.nanmax(runs) > 1 or np.isin(runs, (0, 1)).all():
            return []
        last = runs[~np.isnan(runs[:, -1]), -1]
        if last.any():  # otherwise the value is far below the threshold
            ends[value] = last.std(ddof=1) / last.mean(), np.mean(last == 0)
    scatter, extinct = np.inf, 1.0
    if ends:  # their square roots are more nearly linear in the parameter
        roots = np.sqrt(list(ends.values())).T
        scatter, extinct = (np.interp(critical, list(ends), root) ** 2 for root in roots)
    return [
        check(
            "size",
            scatter < _MOST_SCATTER and extinct < _MOST_EXTINCT,
            f"at the last time the critical runs scatter by {scatter:.0%} of their mean",
            f"the system is too small: by the last time {extinct:.0%} of the critical runs have "
            f"died out, and they scatter by {scatter:.0%} of their mean. Its size cuts the "
            "decay off, which moves a threshold into the active phase: take a larger graph, or "
            "stop earlier",
        )
    ]
