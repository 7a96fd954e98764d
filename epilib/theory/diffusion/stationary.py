"""Normalise a density that is known through the slope of its logarithm.

The domain is stretched onto the whole line, where a power law at either end becomes an
exponential tail, and the logarithm is integrated outwards from its highest point. Nothing is
exponentiated until that maximum has been taken off, so nothing overflows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epilib.theory.diffusion.one_variable import Domain, Stretch, signs

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_REACH = 80.0  # the panels stop exp(-80) from a finite end; the tails beyond are added exactly
_FLAT = 1e-9  # a tail's exponent below this is taken for zero
_MOST_PANELS = 100_000


class Extremum(NamedTuple):
    """A peak or a valley of a density, as a named tuple.

    Attributes
    ----------
    position : float
        The value of the variable.
    kind : str
        ``"maximum"`` or ``"minimum"``.

    Examples
    --------
    >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
    >>> normal.extrema()[0].kind
    'maximum'
    """

    position: float
    kind: str


class NotNormalisable(ValueError):
    """The density's integral diverges at `end`."""

    def __init__(self, end: float) -> None:
        super().__init__(end)
        self.end = end


class Density:
    """A normalised probability density of one variable.

    Make one with `Diffusion.stationary`. Its methods are named as in `scipy.stats`.

    Examples
    --------
    >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
    >>> round(normal.mean(), 6), round(normal.std(), 6)
    (1.0, 2.0)
    """

    def __init__(self, log_slope: sp.Expr, variable: sp.Symbol, domain: Domain) -> None:
        self._name = variable.name
        self._definition = log_slope, variable, domain
        self._stretch = Stretch(domain)
        self._log_slope = self._stretch.of_u(log_slope, variable)
        edges = self._finite_edges()
        self._decay = self._slope(edges[[0, -1]]) * [1, -1]
        # Several points, so that a slope that oscillates for ever does not pass by chance.
        for end, edge, inwards in zip(domain, edges[[0, -1]], (1, -1), strict=True):
            outer = edge + inwards * np.linspace(0, 0.1, 30)
            if np.any(inwards * self._slope(outer) < _FLAT):
                raise NotNormalisable(float(end))

        self._edges, self._levels = self._refined(edges)
        widths = np.diff(self._edges)[:, None]
        self._nodes = self._edges[:-1, None] + widths * _NODES
        masses = np.exp(self._level(self._nodes)) * widths * _WEIGHTS
        tails = np.exp(self._levels[[0, -1]]) / self._decay
        total = masses.sum() + tails.sum()
        self._levels -= np.log(total)
        self._masses, self._tails = masses / total, tails / total
        self._below = np.cumsum(np.append(self._tails[0], self._masses.sum(axis=1)))

    def __repr__(self) -> str:
        return f"<density of {self._name} on ({self._stretch.low:g}, {self._stretch.high:g})>"

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """The logarithm of the density, which is finite where the density itself underflows.

        Parameters
        ----------
        x : array_like
            Values of the variable.

        Returns
        -------
        numpy.ndarray
            Of the shape of `x`; minus infinity outside the domain.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> round(float(normal.logpdf(101)), 2)
        -1251.61
        """
        x = np.asarray(x, dtype=float)
        u = self._stretch.u(x)
        inner = np.clip(u, self._edges[0], self._edges[-1])
        jacobian, bend = self._stretch.jacobian(inner)
        tail_slope = self._slope(inner) - bend
        beyond = np.where((u == inner) | (np.abs(tail_slope) < _FLAT), 0.0, u - inner)
        result = self._level(inner) - np.log(jacobian) + tail_slope * beyond
        return np.where((x < self._stretch.low) | (x > self._stretch.high), -np.inf, result)[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The probability density.

        Parameters
        ----------
        x : array_like
            Values of the variable.

        Returns
        -------
        numpy.ndarray
            Of the shape of `x`; zero outside the domain.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> normal.pdf([1, 3]).round(4).tolist()
        [0.1995, 0.121]
        """
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """The probability of a value below `x`.

        Parameters
        ----------
        x : array_like
            Values of the variable.

        Returns
        -------
        numpy.ndarray
            Of the shape of `x`.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> normal.cdf([1, 3]).round(4).tolist()
        [0.5, 0.8413]
        """
        return self._cumulative(self._stretch.u(np.asarray(x, dtype=float)))[()]

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """The quantile: the value below which the probability is `q`.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            Of the shape of `q`.

        Raises
        ------
        ValueError
            If a probability is not between 0 and 1.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> normal.ppf([0.5, 0.975]).round(2).tolist()
        [1.0, 4.92]
        """
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise ValueError(f"q must hold probabilities between 0 and 1, not {q}")
        low, high = np.full_like(q, -700.0), np.full_like(q, 700.0)
        for _ in range(60):
            middle = (low + high) / 2
            short = self._cumulative(middle) < q
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        ends = [self._stretch.low, self._stretch.high]
        return np.select([q == 0, q == 1], ends, self._stretch.x(high))[()]

    def expect(self, function: Callable[[np.ndarray], ArrayLike]) -> float:
        """The mean of a function of the variable.

        Parameters
        ----------
        function : callable
            A smooth function that takes and returns arrays.

        Returns
        -------
        float
            Its mean.

        Raises
        ------
        ValueError
            If it is not finite, because a tail is too heavy.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> round(normal.expect(lambda x: x**2), 6)
        5.0
        """
        held = self._masses > 0
        mean = np.sum(self._masses[held] * function(self._stretch.x(self._nodes[held])))
        for side, inwards in ((0, 1.0), (-1, -1.0)):
            if self._tails[side] > 0:
                x = self._stretch.x(self._edges[side] + np.array([0.0, inwards]))
                outer, inner = np.broadcast_to(function(x), 2)
                growth = math.log(abs(outer / inner)) if outer and inner else 0.0
                left = self._decay[side] - growth
                mean += outer * np.exp(self._levels[side]) / left if left > _FLAT else np.inf
        if not np.isfinite(mean):
            raise ValueError(
                f"this mean is not finite: the density of {self._name} has too heavy a tail. "
                "Describe it by quantiles, with ppf"
            )
        return float(mean)

    def mean(self) -> float:
        """The mean of the variable.

        Returns
        -------
        float
            The mean.

        Raises
        ------
        ValueError
            If it is not finite, because a tail is too heavy.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> round(normal.mean(), 6)
        1.0
        """
        return self.expect(lambda x: x)

    def std(self) -> float:
        """The standard deviation of the variable.

        Returns
        -------
        float
            The standard deviation.

        Raises
        ------
        ValueError
            If it is not finite, because a tail is too heavy.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> round(normal.std(), 6)
        2.0
        """
        mean = self.mean()
        return math.sqrt(self.expect(lambda x: (x - mean) ** 2))

    def extrema(self) -> list[Extremum]:
        """The peaks and valleys.

        Returns
        -------
        list of Extremum
            From left to right. An end towards which the density rises counts as a peak.

        Examples
        --------
        >>> normal = ep.diffusion(drift="1 - x", variance=8).stationary()
        >>> normal.extrema()
        [Extremum(position=1.0, kind='maximum')]
        """
        zeros, slopes = signs(*self._definition)
        inner = zip(zeros, slopes, slopes[1:], strict=False)
        found = [
            Extremum(zero, "maximum" if before > 0 else "minimum")
            for zero, before, after in inner
            if before != after
        ]
        first = [Extremum(self._stretch.low, "maximum")] if slopes[0] < 0 else []
        last = [Extremum(self._stretch.high, "maximum")] if slopes[-1] > 0 else []
        return first + found + last

    def _slope(self, u: np.ndarray) -> np.ndarray:
        """The slope of the level, which is the logarithm of the density of u."""
        jacobian, bend = self._stretch.jacobian(u)
        with np.errstate(all="ignore"):
            return self._log_slope(u) * jacobian + bend

    def _rise(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        width = np.asarray(stop - start)
        return width * (self._slope(start[..., None] + width[..., None] * _NODES) @ _WEIGHTS)

    def _panel(self, u: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self._edges, u) - 1, 0, len(self._edges) - 2)

    def _level(self, u: np.ndarray) -> np.ndarray:
        panel = self._panel(u)
        # From the higher edge: the lower one may be so deep that it has no digits to spare.
        edge = panel + (self._levels[panel + 1] > self._levels[panel])
        return self._levels[edge] + self._rise(np.asarray(self._edges[edge]), u)

    def _cumulative(self, u: np.ndarray) -> np.ndarray:
        first, last = self._edges[[0, -1]]
        inner = np.clip(u, first, last)
        panel = self._panel(inner)
        start = np.asarray(self._edges[panel])
        width = np.asarray(inner - start)
        part = width * (
            np.exp(self._level(start[..., None] + width[..., None] * _NODES)) @ _WEIGHTS
        )
        left = self._tails[0] * np.expm1(self._decay[0] * np.minimum(u - first, 0))
        right = self._tails[1] * np.expm1(self._decay[1] * np.minimum(last - u, 0))
        return np.clip(self._below[panel] + part + left - right, 0, 1)

    def _finite_edges(self) -> np.ndarray:
        """Even panels over the stretch on which floating point can hold the slope."""
        edges = np.arange(-_REACH, _REACH + 0.25, 0.5)
        usable = np.flatnonzero(np.abs(self._slope(edges)) < 1e280)
        if len(usable) < 2:
            raise ValueError(
                f"the drift and variance are not finite real functions of {self._name}"
            )
        return edges[usable[0] : usable[-1] + 1]

    def _refined(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve panels until both the level and its exponential are resolved where they matter."""
        for _ in range(200):
            start, stop = edges[:-1], edges[1:]
            middle, width = (start + stop) / 2, stop - start
            slopes = self._slope(start[:, None] + width[:, None] * _NODES)
            rises = self._rise(start, middle) + self._rise(middle, stop)
            if not np.isfinite(rises).all() or len(edges) > _MOST_PANELS:
                break
            variation = width * (np.abs(slopes) @ _WEIGHTS)
            levels = _levels_below_peak(rises)
            ceiling = (
                np.maximum(levels[:-1], levels[1:]) + np.maximum(variation - abs(rises), 0) / 2
            )
            coarse = (ceiling > -100) & (variation > 2)
            # A valley counts however deep it is, for it sets the weights of the peaks beside it.
            held = np.flatnonzero(ceiling > -800)
            span = slice(held[0], held[-1] + 1)
            error = np.abs(rises - width * (slopes @ _WEIGHTS))
            coarse[span] |= (error > 1e-10 * (1 + variation))[span]
            if not coarse.any():
                return edges, levels
            edges = np.sort(np.append(edges, middle[coarse]))
        raise ValueError(
            f"the density of {self._name} cannot be resolved: drift/variance is singular or too "
            "rough inside the domain. Give a domain on which it is finite"
        )


def _levels_below_peak(rises: np.ndarray) -> np.ndarray:
    """Sum the rises outwards from the highest edge, so that no large terms cancel."""
    peak = len(rises) // 2
    for _ in range(20):  # each pass gains some fifteen digits
        left = -np.cumsum(rises[:peak][::-1])[::-1]
        levels = np.concatenate([left, [0.0], np.cumsum(rises[peak:])])
        if levels.max() < 1:
            break
        peak = int(levels.argmax())
    return levels
