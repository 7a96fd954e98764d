"""A diffusion of one slow density that is absorbed at zero."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from scipy.special import exprel, logsumexp

from epilib._common.checks import probability, require_memory, whole_number
from epilib.model import Model
from epilib.model.rates import by_name, read_values
from epilib.model.typeset import latex
from epilib.theory.algebra import sign_inside

#: The number of nodes. Its assumption tells it apart from a parameter or a state named N.
SIZE = sp.Symbol("N", positive=True)
_MOST_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class SlowVariable:
    """The Itô equation d(variable) = drift dt + sqrt(variance/N) dW, for N nodes.

    Make one with `FokkerPlanck.reduce` or `FokkerPlanck.normal_form`.

    Attributes
    ----------
    variable : sympy.Symbol
        The slow density.
    drift : sympy.Expr
        Its mean rate of change.
    variance : sympy.Expr
        N times the rate at which its variance grows.
    manifold : dict of str to sympy.Expr
        Each state's density, as a function of the variable.

    Examples
    --------
    >>> slow = ep.fokker_planck(ep.models.sis).reduce()
    >>> slow.variable, slow.manifold
    (rho, {'S': 1 - rho, 'I': rho})
    """

    variable: sp.Symbol
    drift: sp.Expr
    variance: sp.Expr
    manifold: dict[str, sp.Expr]
    _model: Model
    #: The parameters whose values are already in the coefficients.
    _fixed: Mapping[str, float] = field(default_factory=dict)

    def quasi_stationary(self, n: int, params: Mapping[str, Any]) -> xr.DataArray:
        """The probability density of the variable at long times, given that it is not yet zero.

        Parameters
        ----------
        n : int
            The number of nodes.
        params : dict
            The density of each inert state, and a value for every parameter except those that a
            normal form was made at.

        Returns
        -------
        xarray.DataArray
            The density, on an uneven grid of the variable.

        Raises
        ------
        ValueError
            If zero is not absorbing or is never reached, the manifold lies outside the possible
            densities, or the density does not settle.

        Examples
        --------
        >>> slow = ep.fokker_planck(ep.models.sis).reduce()
        >>> density = slow.quasi_stationary(1000, {"lam": 2, "gamma": 1})
        >>> round(float(density.idxmax()), 2)
        0.5
        """
        grid = self._grid(n, params)
        log_weight = np.zeros(len(grid.points))
        law = np.zeros(len(grid.points))
        for _ in range(_MOST_ITERATIONS):
            log_weight = grid.log_integral_to_exit(log_weight)
            log_weight -= logsumexp(log_weight + grid.log_mass)
            previous, law = law, np.exp(log_weight + grid.log_mass)
            # Logarithms as large as the potential carry rounding errors in proportion.
            if np.abs(law - previous).sum() < 1e-10 + 1e-13 * np.abs(grid.log_mass).max():
                coords = [(self.variable.name, grid.points)]
                return xr.DataArray(law / grid.widths, coords, name="probability density")
        raise ValueError("the quasi-stationary density does not settle: use master_equation")

    def extinction_time(
        self, n: int, params: Mapping[str, Any], initial: float | None = None
    ) -> float:
        """The mean time for the variable to reach zero.

        Well above a threshold it is wrong by a factor exponential in `n`, since a diffusion
        misjudges rare events: use `master_equation` there.

        Parameters
        ----------
        n : int
            The number of nodes.
        params : dict
            The density of each inert state, and a value for every parameter except those that a
            normal form was made at.
        initial : float, optional
            The variable's value at the start; by default the largest on the manifold.

        Returns
        -------
        float
            The mean time.

        Raises
        ------
        ValueError
            If zero is not absorbing or is never reached, or `initial` lies beyond the manifold.
        OverflowError
            If the time is too long for floating point.

        Examples
        --------
        >>> slow = ep.fokker_planck(ep.models.sis).reduce()
        >>> round(slow.extinction_time(100, {"lam": 1, "gamma": 1}, initial=0.5), 1)
        18.1
        """
        grid = self._grid(n, params)
        start = grid.points[-1] if initial is None else probability("initial", initial)
        if start > grid.points[-1]:
            raise ValueError(
                f"initial is {start:g}, but the slow manifold ends at {grid.points[-1]:.4g}"
            )
        log_times = grid.log_integral_to_exit(np.zeros(len(grid.points)))
        if log_times[-1] > 700:
            raise OverflowError(
                f"the lifetime, about 1e{log_times[-1] / math.log(10):.0f}, is too long for "
                "floating point: take fewer nodes"
            )
        return float(np.interp(start, np.r_[0, grid.points], np.r_[0, np.exp(log_times)]))

    def _grid(self, n: int, params: Mapping[str, Any]) -> "_Grid":
        n = whole_number("n, the number of nodes,", n)
        model = self._model
        names = (*model.parameters, *model.inert)
        values = read_values(names, {**self._fixed, **by_name(names, params)})
        model.values({name: values[symbol] for name, symbol in model.symbols.items()})
        for state in model.inert:
            probability(f"the density of the inert state {state!r}", values[sp.Symbol(state)])
        for name, fixed in self._fixed.items():
            if not math.isclose(values[self._model.symbols[name]], fixed):
                raise ValueError(
                    f"this normal form was made at {name} = {fixed:g}: leave {name!r} out, or "
                    "make another with the new value"
                )
        values[SIZE] = n
        terms = [term.subs(values) for term in (self.drift, self.variance, *self.manifold.values())]
        if any(term.subs(self.variable, 0) != 0 for term in terms[:2]):
            raise ValueError(
                f"{self.variable} = 0 is not absorbing here, so nothing dies out: ep.diffusion "
                "gives the stationary density"
            )
        if terms[1] != 0 and terms[1].diff(self.variable).subs(self.variable, 0) == 0:
            raise ValueError(
                f"the variance vanishes faster than {self.variable}, as when cases only react in "
                "pairs, so this diffusion never reaches zero: use master_equation"
            )
        # The points crowd near zero, where the density can change within 1/N.
        cells = 4000 + 40 * math.isqrt(n)
        require_memory(200 * cells, f"a grid for {n:,} nodes", "take fewer nodes")
        points = np.linspace(0, 1, 2 * cells + 1)[1:] ** 2
        drift, variance, *densities = (
            np.broadcast_to(sp.lambdify(self.variable, term, dummify=True)(points), points.shape)
            for term in terms
        )
        physical = np.isfinite(drift + variance) & (variance > 0)
        physical &= np.min(densities, axis=0) > -1e-12
        end = np.logical_and.accumulate(physical).sum() // 2 * 2
        if end < 4:
            raise ValueError(
                "at these parameters the slow variable has no noise, or its manifold lies outside "
                "the possible densities: use master_equation"
            )
        return _Grid(points[:end], drift[:end], variance[:end] / n)

    def _repr_latex_(self) -> str:
        variable = latex(self.variable)
        drift, variance = (latex(sign_inside(term)) for term in (self.drift, self.variance))
        return (
            rf"$\displaystyle \begin{{aligned}} d{variable} &= \left[{drift}\right] dt \\ "
            rf"&\quad + \sqrt{{\frac{{1}}{{N}} \left[{variance}\right]}}\, dW \end{{aligned}}$"
        )

    def __repr__(self) -> str:
        return f"d{self.variable} = ({self.drift}) dt + sqrt(({self.variance})/N) dW"


class _Grid:
    """Scale and speed of a diffusion that reflects at the top, in logarithms against overflow.

    The arguments alternate between the middle of a cell and its upper end.
    """

    def __init__(self, points: np.ndarray, drift: np.ndarray, variance: np.ndarray) -> None:
        self.points = points[1::2]
        steps = np.diff(self.points, prepend=0)
        self.widths = (steps + np.r_[steps[1:], 0]) / 2
        self.widths[0] += steps[0] / 2
        rise = 2 * steps * drift[::2] / variance[::2]
        potential = rise.cumsum()
        self.log_mass = potential + np.log(2 * self.widths / variance[1::2])
        # The integral of exp(-potential) over a cell, exact for any steepness.
        lowest = potential - rise.clip(min=0)
        self._log_resistance = np.log(steps * exprel(-np.abs(rise))) - lowest

    def log_integral_to_exit(self, log_source: np.ndarray) -> np.ndarray:
        """From each point, the mean integral of a function of the path until it reaches zero."""
        above = np.logaddexp.accumulate((self.log_mass + log_source)[::-1])[::-1]
        return np.logaddexp.accumulate(self._log_resistance + above)
