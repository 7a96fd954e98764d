"""Time courses in the logarithms of the densities, so that no trough is too deep to follow."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import ODEintWarning, odeint

Function = Callable[[np.ndarray], np.ndarray]
#: From a state at time 0 to the states at some times, or to None if the solution is lost.
Stage = Callable[[np.ndarray, np.ndarray], np.ndarray | None]

_INSTANT = 1e-16  # of the fastest reaction's time


def solved(change: Function, start: np.ndarray, times: Any, **options: Any) -> np.ndarray | None:
    """The solution at `times`, of which the first is that of `start`; None if it is lost."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", ODEintWarning)
        try:
            course = odeint(lambda x, _: change(x), start, times, **options)
        except ODEintWarning:
            return None
    return course if np.isfinite(course[-1]).all() else None


def in_periods(
    begins: Sequence[float], stages: Sequence[Stage], start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The state at each of the sorted `times`. The solver starts anew where each stage begins."""
    ends = [*begins[1:], times[-1]]
    observed = np.split(times, np.searchsorted(times, begins[1:], side="right"))
    parts = []
    for stage, begin, end, within in zip(stages, begins, ends, observed, strict=True):
        states = stage(start, np.append(within, end) - begin)
        if states is None:
            raise ValueError(
                "the equations cannot be followed from one time to the next: give more times, an "
                "earlier last one, or rates that differ less"
            )
        parts.append(states[:-1])
        start = states[-1]
    return np.concatenate(parts)


def in_units_of(
    rare: np.ndarray, change: Function, start: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """For variables that may turn negative: the `rare` ones share one unit, kept as a logarithm.

    That logarithm is the last entry of `start`, and of each state that is returned.
    """
    size = abs(start[:-1][rare]).max(initial=0)

    def scaled(state: np.ndarray) -> np.ndarray:
        # Below this unit the equations are homogeneous in the rare variables, to rounding.
        y, unit = state[:-1], np.exp(rare * np.clip(state[-1], -60, 60))
        rates = change(y * unit) / unit
        growth = (rates * y) @ rare / (y**2 @ rare) if size else 0.0
        return np.append(rates - growth * rare * y, growth)

    shift = np.log(size or 1)
    origin = np.append(start[:-1] / np.exp(rare * shift), start[-1] + shift)
    found = solved(scaled, origin, np.append(0, times), rtol=1e-11, atol=1e-14, mxstep=200_000)
    return None if found is None else found[1:]


class Monomials:
    """Equations whose every term is a coefficient times powers of the variables.

    They keep the linear expressions `conserved` constant. A solver does so only in the variables
    themselves, so in their logarithms any drift is pulled back.
    """

    def __init__(
        self, equations: Mapping[sp.Symbol, sp.Expr], conserved: Sequence[sp.Expr]
    ) -> None:
        self._sums = np.array([[total.coeff(x) for x in equations] for total in conserved], float)
        self.coefficients: list[sp.Expr] = []
        rows, powers = [], []
        for row, change in enumerate(equations.values()):
            for term in sp.Add.make_args(change):
                coefficient, product = term.as_independent(*equations, as_Add=False)
                self.coefficients.append(coefficient)
                rows.append(row)
                powers.append([int(product.as_powers_dict().get(x, 0)) for x in equations])
        self._rows, self._powers = np.array(rows), np.array(powers, dtype=float)

    def course(
        self, coefficients: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> np.ndarray | None:
        """The logarithms at each time from those at 0; None if a variable turns negative."""
        logs = self._after_an_instant(coefficients, start)
        occupied = np.isfinite(logs)
        acting = self._acting(coefficients, occupied) & occupied[self._rows]
        owners = np.eye(len(start))[self._rows][acting][:, occupied]
        powers, coefficients = self._powers[acting][:, occupied] - owners, coefficients[acting]
        sums, totals = self._sums[:, occupied], self._sums @ np.exp(start)
        pull = abs(coefficients).max(initial=0) * sums

        def terms(u: np.ndarray) -> np.ndarray:
            return coefficients * np.exp(np.minimum(powers @ u, 300))  # a trial step may overshoot

        def values(u: np.ndarray) -> np.ndarray:
            return np.exp(np.minimum(u, 300))

        found = solved(
            lambda u: terms(u) @ owners - (sums @ values(u) - totals) @ pull,
            logs[occupied],
            np.append(0, times),
            Dfun=lambda u, _: (owners.T * terms(u)) @ powers - pull.T @ sums * values(u),
            rtol=1e-13,
            atol=1e-12,
            mxstep=200_000,
        )
        if found is None:
            return None
        course = np.full((len(times), len(start)), -np.inf)
        course[:, occupied] = found[1:]
        return course

    def _acting(self, coefficients: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        return (coefficients != 0) & ~self._powers[:, ~occupied].any(axis=1)

    def _after_an_instant(self, coefficients: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Zero has no logarithm, so each variable that is as good as empty gets a first inflow."""
        logs, instant = start.copy(), _INSTANT / (abs(coefficients).max() or 1)
        while True:
            occupied = np.isfinite(logs)
            feeds = self._acting(coefficients, occupied) & (coefficients > 0)
            products = self._powers[feeds][:, occupied] @ logs[occupied]
            rows, inflow = self._rows[feeds], products + np.log(instant * coefficients[feeds])
            empty = inflow > logs[rows]
            if not empty.any():
                return logs
            np.logaddexp.at(logs, rows[empty], inflow[empty])
