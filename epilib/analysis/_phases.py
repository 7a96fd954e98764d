"""On which side of a transition each curve lies, judged by its shape and with no fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epilib.analysis._diagnostics import SIGNIFICANT
from epilib.analysis._replicas import spread
from epilib.analysis.curves import Curve, logarithm

#: A decay exponent below this is a plateau. Tricritical directed percolation has twice as much.
PLATEAU = 0.04
_LAST_DECADE = 10  # a curve is judged over the last decade of its scale


@dataclass(frozen=True)
class Phases:
    """Curves of a quantity that falls as a power at the threshold, in order of their height.

    The first `bent_down` of the `values` bend down, and the others level off. `names` are the
    phases to which those two shapes belong.
    """

    values: list[float]
    bent_down: int
    clear: bool  # whether noise cannot have given the curves at the border their shapes
    names: tuple[str, str] = ("absorbing", "active")

    @staticmethod
    def of(family: Mapping[float, Curve], values: list[float] | None = None) -> Phases:
        values = values or by_height({value: curve.y for value, curve in family.items()})
        level, clear = np.transpose([_shape(family[value]) for value in values])
        # Noise can misjudge a curve, so cut where the fewest verdicts are contradicted.
        contradicted = [level[:k].sum() + (~level[k:]).sum() for k in range(len(values) + 1)]
        bent_down = int(np.argmin(contradicted))
        return Phases(values, bent_down, bool(clear[max(bent_down - 1, 0) : bent_down + 1].all()))

    @property
    def both(self) -> bool:
        return 0 < self.bent_down < len(self.values)

    @property
    def border(self) -> list[float]:
        """The values on either side of the transition, or the one that is nearest to it."""
        return self.values[max(self.bent_down - 1, 0) : self.bent_down + 1]

    @property
    def shape(self) -> str:
        return "bends down" if self.bent_down else "levels off"

    def one_sided(self) -> str:
        """What to tell a user whose curves are not in `both` phases."""
        low, high = min(self.values), max(self.values)
        phase = self.names[self.bent_down == 0]
        return f"every curve from {low:g} to {high:g} {self.shape}, as in the {phase} phase"

    def further(self) -> np.ndarray:
        """Three values that begin at the `border` and span twice the present range."""
        (edge,), width = self.border, np.ptp(self.values)
        if edge == max(self.values):
            return edge + width * np.arange(3)
        if edge > 0:  # a rate must stay positive
            width = min(width, edge / 3)
        return edge - width * np.arange(3)[::-1]


def by_height(heights: Mapping[float, np.ndarray]) -> list[float]:
    """The values in order, starting from the end at which the curves are lower."""
    values = sorted(heights)
    first, last = heights[values[0]], heights[values[-1]]
    shared = min(len(first), len(last))
    return values if first[:shared].sum() <= last[:shared].sum() else values[::-1]


def logarithm_if_alive(curve: Curve) -> Curve | None:
    """ln y at positive x, or None if the curve sinks into its noise."""
    positive = curve._where(curve.x > 0)
    logs = logarithm(positive)
    return logs if len(logs) == len(positive) > 0 else None


def _shape(curve: Curve) -> tuple[bool, bool]:
    """Whether, towards its end, the curve bends upwards or hardly falls; and whether clearly so."""
    logs = logarithm_if_alive(curve)
    if logs is None or len(logs) < 3:
        return False, logs is None
    late = logs.between(min(logs.x[-1] / _LAST_DECADE, logs.x[-4:][0]))
    log_scale = np.log(late.x / late.x[-1])
    bend, last_slope, _ = np.polyfit(log_scale, late.y, 2)
    slope, by_chance = (np.polyfit(log_scale, y, 1)[0] for y in (late.y, late._noise.T))
    is_flat = slope + SIGNIFICANT * spread(by_chance) > -PLATEAU
    is_bent = abs(bend) > 2 * spread(np.polyfit(log_scale, late._noise.T, 2)[0])
    return bend > 0 or last_slope > -PLATEAU or is_flat, is_bent or is_flat
