"""The points of several curves in flat arrays, as the scaling fits take them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epilib.analysis._replicas import Sources, spread
from epilib.analysis._solver import Data
from epilib.analysis.curves import Curve, fittable
from epilib.analysis.estimate import sources_of

_LEAST_STEP = 1.35  # between fitted times: closer ones add little but short-lived fluctuations
_MOST_UNDERESTIMATE = 1.5  # a smoothed error may lie this far below the measured one
_ARRAYS = "name", "x", "scale", "from_scale", "y", "noise"


@dataclass(frozen=True)
class Points:
    """Values `y` of the observable `name`, at a parameter `x` and a `scale` (a time or a size).

    Where `from_scale` is a smaller scale, `y` is the change from that scale.
    """

    name: np.ndarray
    x: np.ndarray
    scale: np.ndarray
    from_scale: np.ndarray
    y: np.ndarray
    noise: np.ndarray  # replica by point
    _sources: Sources

    @staticmethod
    def at_size(name: str, size: float, curve: Curve) -> Points:
        """From a curve against the parameter."""
        curve = fittable(curve)
        names, sizes = np.full(len(curve), name), np.full(len(curve), size)
        return Points(names, curve.x, sizes, sizes, curve.y, curve._noise, curve._sources)

    @staticmethod
    def at_value(name: str, value: float, curve: Curve) -> Points:
        """From a curve against the scale."""
        points = Points.at_size(name, value, curve)
        return replace(points, x=points.scale, scale=points.x, from_scale=points.x)

    @staticmethod
    def changes(name: str, value: float, curve: Curve) -> Points:
        """The changes of a curve between times. Unlike its values, they are nearly independent."""
        kept: list[int] = []
        for k in reversed(range(len(curve))):
            if not kept or curve.x[kept[0]] >= _LEAST_STEP * curve.x[k]:
                kept.insert(0, k)
        t, y, noise = curve.x[kept], np.diff(curve.y[kept]), np.diff(curve._noise[:, kept])
        names, values = np.full(len(y), name), np.full(len(y), value)
        points = Points(names, values, t[1:], t[:-1], y, noise, curve._sources)
        return points.where(spread(noise) > 1e-13)

    @staticmethod
    def joined(parts: list[Points]) -> Points:
        arrays = {n: np.concatenate([getattr(part, n) for part in parts], -1) for n in _ARRAYS}
        return Points(**arrays, _sources=sources_of(*parts))

    def where(self, keep: np.ndarray) -> Points:
        return replace(self, **{name: getattr(self, name)[..., keep] for name in _ARRAYS})

    def __len__(self) -> int:
        return len(self.y)

    def both_scales(self) -> np.ndarray:
        return np.array([self.scale, self.from_scale])

    def as_fitted(self, at_both_scales: np.ndarray) -> np.ndarray:
        """A function of the scale in the way that `y` holds it: its value, or its change."""
        is_change = self.from_scale < self.scale
        return at_both_scales[..., 0, :] - is_change * at_both_scales[..., 1, :]

    def mean_slope(self) -> float:
        """Of y against ln s, with no regard to the parameter."""
        if (self.from_scale < self.scale).all():
            return self.y.sum() / np.log(self.scale / self.from_scale).sum()
        return np.polyfit(np.log(self.scale), self.y, 1)[0]

    def data(self, most_precision: float = np.inf) -> Data:
        """No point is weighted as if its error were under the median over `most_precision`."""
        error = spread(self.noise)
        floor = np.median(error) / most_precision
        return Data(self.y, np.maximum(error, floor), self.noise, self._sources)

    def smoothly_weighted(self) -> Data:
        """With smoothed errors. As measured, they would favour points that strayed to one side."""
        measured, log_scale = spread(self.noise), np.log(self.scale / self.scale.max())
        x = (self.x - self.x.mean()) / (np.ptp(self.x) or 1)
        trends = np.column_stack([x**0, log_scale, log_scale**2, x, x * np.exp(log_scale)])
        smooth = np.empty_like(measured)
        for own in self.name == np.unique(self.name)[:, None]:
            smooth[own] = trends[own] @ np.linalg.lstsq(trends[own], np.log(measured[own]))[0]
        error = np.maximum(np.exp(smooth), measured / _MOST_UNDERESTIMATE)
        return replace(self.data(), error=error)
