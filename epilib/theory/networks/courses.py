"""Time courses of the equations on a graph, and the state in which they end."""

import warnings
from collections.abc import Callable, Collection

import numpy as np
from scipy import integrate

from epilib.theory.networks.equations import NetworkEquations

_TOLERANCE = 1e-9  # of a step, relative to the density or to the highest density of a carrier
_SETTLED = 1e-6  # the relative change, while the time doubles, of a state that has settled
# An implicit method takes long steps among unequal rates, but holds a dense matrix of this side.
_MOST_IMPLICIT = 600
_MOST_STEPS = 50_000  # from one observation to the next
_MOST_DOUBLINGS = 60
_RESCALE = 30.0  # the factor by which the carriers may change before their tolerance follows
_COMPLEX_STEP = 1e-150  # of a derivative that has no rounding error to fear
_DEEPEST = 1e-100  # a trough of the carriers is followed down to this density


class Course:
    """The densities `x` at a `time`, which can be moved on."""

    def __init__(
        self, equations: NetworkEquations, x: np.ndarray, carriers: Collection[str]
    ) -> None:
        self.x, self.time = x, 0.0
        self._equations = equations
        self._carries = np.isin(equations.model.states, list(carriers))
        # With the healthy first, elimination mixes none of their rounding into the carriers.
        self._order = np.argsort(self._carries, kind="stable")

    @property
    def level(self) -> float:
        """The highest density of a carrier in any class."""
        return float(abs(self.x[self._carries]).max(initial=0))

    def advance(self, rates: np.ndarray, times: np.ndarray, observe: Callable) -> None:
        """Move on to the last of the `times`, and call ``observe(x)`` at each of them."""
        waiting, steps = times.tolist()[::-1], 0
        while waiting and waiting[-1] <= self.time:
            waiting.pop()
            observe(self.x)
        while waiting:
            level = self._unit()
            solver = self._solver(rates, times[-1])
            while waiting and 1 / _RESCALE < self._unit() / level < _RESCALE:
                with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                    solver.step()
                steps += 1
                if solver.status == "failed" or steps > _MOST_STEPS or np.isnan(solver.y).any():
                    raise ValueError(
                        f"the equations cannot be followed beyond time {self.time:.3g}: on a large "
                        "graph each step is as short as the fastest reaction. Give more times, an "
                        "earlier last one, or rates that differ less"
                    )
                self.x, self.time = self._unpacked(solver.y), solver.t
                if waiting[-1] <= self.time:
                    between, steps = solver.dense_output(), 0
                while waiting and waiting[-1] <= self.time:
                    observe(self._unpacked(between(waiting.pop())))

    def settle(self, rates: np.ndarray, is_over: Callable[[], bool] = lambda: False) -> bool:
        """Move on until the densities no longer change, or `is_over`; say whether that happened."""
        if not rates.any():
            return True
        slowest = self._equations.slowest_exit(rates)  # it must get its time
        for doubling in range(_MOST_DOUBLINGS):
            before = self.x
            try:
                self.advance(rates, np.array([2**doubling / slowest]), lambda _: None)
            except ValueError:
                return False
            if is_over() or (abs(self.x - before) <= _SETTLED * self._units()).all():
                return True
        return False

    def _unit(self) -> float:
        return max(self.level, _DEEPEST) if self.level else 1.0

    def _units(self) -> np.ndarray:
        return np.where(self._carries, self._unit(), 1.0)[:, None] * np.ones_like(self.x)

    def _packed(self, x: np.ndarray) -> np.ndarray:
        return x[self._order].reshape(-1, *x.shape[2:])

    def _unpacked(self, y: np.ndarray) -> np.ndarray:
        return y.reshape(*self.x.shape, *y.shape[1:])[self._order.argsort()]

    def _solver(self, rates: np.ndarray, until: float) -> integrate.OdeSolver:
        def change(_: float, y: np.ndarray) -> np.ndarray:
            return self._packed(self._equations.change(self._unpacked(y), rates))

        def jacobian(time: float, y: np.ndarray) -> np.ndarray:
            shifted = y[:, None] + 1j * _COMPLEX_STEP * np.eye(len(y))
            return change(time, shifted).imag / _COMPLEX_STEP

        problem = change, self.time, self._packed(self.x), until
        least = self._packed(_TOLERANCE / _RESCALE * self._units())
        if self.x.size <= _MOST_IMPLICIT:
            return integrate.LSODA(*problem, rtol=_TOLERANCE, atol=least, jac=jacobian)
        return integrate.RK45(*problem, rtol=_TOLERANCE, atol=least)
