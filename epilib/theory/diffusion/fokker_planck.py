"""The diffusion approximation to the master equation, and its reduction to one slow variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from scipy.linalg import solve_continuous_lyapunov
from sympy.matrices.exceptions import NonInvertibleMatrixError

from epilib._common.checks import (
    checked_times,
    probability,
    require_memory,
    suggestion,
    whole_number,
)
from epilib.model import Model, checked_model
from epilib.model.rates import exact, substituted, vanishes
from epilib.model.typeset import latex
from epilib.starts.nodes import checked_start, require_one_group
from epilib.theory.algebra import bounded, closed_form, for_numpy, require_factorable
from epilib.theory.deterministic.courses import solved
from epilib.theory.deterministic.mean_field import mean_field
from epilib.theory.diffusion.ratios import factored
from epilib.theory.diffusion.slow_variable import SIZE, SlowVariable
from epilib.theory.mass_action import mean_flux, on_regular_graph, stoichiometry


class FokkerPlanck:
    """The equation dP/dt = -d_i (A_i P) + d_i d_j (B_ij P) / 2N for the densities of N nodes.

    Make one with `fokker_planck`.

    Attributes
    ----------
    model : Model
        The model that it describes.
    variables : tuple of sympy.Symbol
        The densities: a plain symbol for each of the model's states, in their order.
    drift : sympy.Matrix
        The column A.
    diffusion : sympy.Matrix
        The matrix B. The densities add up to one, so A and every column of B add up to zero.
    size : sympy.Symbol
        The symbol N. A and B contain it only under the contact rule "edge".

    Examples
    --------
    >>> fp = ep.fokker_planck(ep.models.sis)
    >>> fp.drift[1], fp.diffusion[1, 1]
    (I*S*lam - I*gamma, I*S*lam + I*gamma)
    """

    size = SIZE

    def __init__(self, model: Model) -> None:
        self.model = checked_model(model)
        self.variables = tuple(sp.Symbol(state) for state in model.states)
        self.drift = sp.zeros(len(model.states), 1)
        self.diffusion = sp.zeros(len(model.states))
        for move in on_regular_graph(model, degree=SIZE):
            flux, jump = mean_flux(move), sp.Matrix(stoichiometry(model.states, move))
            self.drift += flux * jump
            self.diffusion += flux * jump * jump.T

    @property
    def equation(self) -> sp.Eq:
        """The partial differential equation, in the densities of all states but the first.

        Examples
        --------
        >>> ep.fokker_planck(ep.models.sis).equation.lhs
        Derivative(P(I, t), t)
        """
        first, *free = self.variables
        time = sp.Symbol("t", real=True)
        law = sp.Function("P")(*free, time)
        drift, diffusion = (m.subs(first, 1 - sum(free)) for m in (self.drift, self.diffusion))
        terms = [-sp.Derivative(drift[i] * law, x) for i, x in enumerate(free, 1) if drift[i] != 0]
        terms += [
            sp.Derivative(diffusion[i, j] * law, x, y) / (2 * SIZE if i == j else SIZE)
            for i, x in enumerate(free, 1)
            for j, y in enumerate(free, 1)
            if i <= j and diffusion[i, j] != 0
        ]
        return sp.Eq(sp.Derivative(law, time), sp.Add(*terms), evaluate=False)

    def linear_noise(
        self,
        n: int,
        params: Mapping[str, Any],
        *,
        near: float = 1.0,
        initial: Mapping[str, Any] | None = None,
        times: Any = None,
    ) -> xr.Dataset:
        """The linear-noise approximation: Gaussian fluctuations about the mean field.

        It is taken about a stable steady state or, given `initial` and `times`, about a path.

        Parameters
        ----------
        n : int
            The number of nodes.
        params : dict
            A value for every parameter.
        near : float, default 1.0
            Of several stable states, the one whose infected density is closest to this is taken.
        initial : dict, optional
            The start of a path, as for `simulate`.
        times : array_like, optional
            When to observe that path, in order and from 0 on.

        Returns
        -------
        xarray.Dataset
            The mean ``density`` over ``state``, and the ``covariance`` of the densities over
            ``state`` and ``other``. For a path, both are over ``time`` too.

        Raises
        ------
        ValueError
            If only one of `initial` and `times` is given, no steady state is stable, or the path
            passes through a trough that is too deep to follow. Inert states need a path.

        Examples
        --------
        >>> noise = ep.fokker_planck(ep.models.sis).linear_noise(100, {"lam": 2, "gamma": 1})
        >>> round(float(noise.covariance.loc["I", "I"]), 9)
        0.005
        """
        n, near = whole_number("n, the number of nodes,", n), probability("near", near)
        if (initial is None) != (times is None):
            raise ValueError(
                "give both initial and times for a path, or neither for a steady state"
            )
        values = self.model.values(params) | {SIZE: n}
        terms = (self.drift, self.drift.jacobian(self.variables), self.diffusion)
        local = sp.lambdify(
            [self.variables], [for_numpy(term.subs(values)) for term in terms], dummify=True
        )
        states = list(self.model.states)
        coords: dict[str, Any] = {"state": states, "other": states}
        if initial is None:
            density = self._stable_state(n, params, near)
            covariance = _steady_covariance(*local(density)[1:])
        else:
            start = checked_start([self._at(params)], initial, n).counts(n) / n
            coords["time"] = times = checked_times(times)
            shares = dict(zip(states, start, strict=True))
            path = mean_field(self.model, degree=n).integrate(params, initial=shares, times=times)
            density = path.to_dataarray().values.T
            covariance = _covariance_along(density, local, start, times)
        dims = ("state",) if initial is None else ("time", "state")
        variables = {"density": (dims, density), "covariance": ((*dims, "other"), covariance / n)}
        return xr.Dataset(variables, coords)

    def reduce(self, state: str | None = None) -> SlowVariable:
        """The diffusion of one state's density, by adiabatic elimination of the others.

        The other densities are set to their steady values, and drift and noise are projected along
        the directions in which they relax. This is exact for two states. Otherwise it holds where
        that relaxation is fast: near a threshold, a fold or a tricritical point.

        Parameters
        ----------
        state : str, optional
            The state to keep; by default the infected one, if there is only one.

        Returns
        -------
        SlowVariable
            The equation of that density. If it is the infected density, it is called rho. The
            constant density of an inert state is one more parameter, with that state's name.

        Raises
        ------
        ValueError
            If the state is unknown, inert or must be named, the steady values do not follow from
            linear equations one at a time, or the algebra grows too large.

        Examples
        --------
        >>> ep.fokker_planck(ep.models.sis).reduce().drift
        -rho*(gamma + lam*rho - lam)
        """
        states = self.model.states
        if state is None and len(self.model.infected) != 1:
            raise ValueError(f"name the state to keep, one of {', '.join(states)}")
        state = self.model.infected[0] if state is None else state
        if state not in states:
            raise ValueError(f"unknown state {state!r}: {suggestion(state, states)}")
        if state in self.model.inert:
            raise ValueError(
                f"{state!r} is inert, so its density never changes: keep another state"
            )
        advice = "give numbers for some parameters with model.subs, or use normal_form with at="
        with closed_form("the slow variable", advice):
            require_factorable(*self.drift)
            return self._reduced(state)

    def _reduced(self, state: str) -> SlowVariable:
        states = self.model.states
        slow = states.index(state)
        rest, *fast = (i for i, x in enumerate(states) if x not in (state, *self.model.inert))
        free = [self.variables[index] for index in (slow, *fast)]
        conserved = {self.variables[rest]: 1 - sum(self.variables) + self.variables[rest]}
        drift = self.drift.subs(conserved)[[slow, *fast], :]
        steady = _eliminated(list(drift[1:]), free[1:])
        point = sp.Matrix(self.variables).subs(conserved).subs(steady).applyfunc(factored)
        jacobian = drift.jacobian(free).subs(steady)
        weights = sp.ones(1, 1)
        if fast:
            weights = weights.row_join(-jacobian[:1, 1:] * _inverse(jacobian[1:, 1:]))
        weights /= factored((weights * point[[slow, *fast], :].diff(free[0]))[0])
        noise = self.diffusion.extract([slow, *fast], [slow, *fast]).subs(conserved).subs(steady)
        variable = self._density() if self.model.infected == (state,) else free[0]
        speed, variance, *manifold = (
            factored(term).subs(free[0], variable)
            for term in (
                weights[0] * drift[0].subs(steady),
                (weights * noise * weights.T)[0],
                *point,
            )
        )
        on_manifold = dict(zip(states, manifold, strict=True))
        return SlowVariable(variable, speed, variance, on_manifold, self.model)

    def normal_form(
        self, control: str, at: Mapping[str, Any] | None = None, order: int = 3
    ) -> SlowVariable:
        """The diffusion of the infected density near a threshold, as a series.

        On the centre manifold the drift is r (control - threshold) rho + u rho^2 + ..., and the
        variance is D rho. At a tricritical point u vanishes.

        Parameters
        ----------
        control : str
            The parameter whose threshold is meant.
        at : dict, optional
            Values of the other parameters. The coefficients are then numbers, and the result's
            methods need a value only for `control`. Without it they are formulas.
        order : int, default 3
            The highest power of rho in the drift, at least 2.

        Returns
        -------
        SlowVariable
            The equation of rho, the sum of the model's `infected` states.

        Raises
        ------
        ValueError
            If there is no linear threshold, the model has more than one slow variable there (as
            SIR and models of hosts and vectors have), it has an inert state or the contact rule
            "edge", or the algebra grows too large.

        Examples
        --------
        >>> ep.fokker_planck(ep.models.sis).normal_form("lam").drift
        -gamma*rho**2 + rho*(-gamma + lam)
        """
        control, order = str(control), whole_number("order", order, minimum=2)
        if self.model.contact == "edge":
            raise ValueError(
                "under contact='edge' the threshold of a complete graph moves with N: use "
                "contact='fraction', whose contact rates are N times as large"
            )
        self._refuse_inert("use reduce(), which keeps it as a parameter")
        threshold, values, origin = self._critical_point(control, at)
        inputs = [substituted(term, values) for term in self.drift]
        advice = "give at= to find its coefficients as numbers, or lower the order"
        with closed_form("the normal form", advice):
            require_factorable(*inputs)
            return self._series(control, at, order, threshold, values, origin)

    def _series(
        self,
        control: str,
        at: Mapping[str, Any] | None,
        order: int,
        threshold: sp.Expr,
        values: dict[sp.Symbol, sp.Expr],
        origin: sp.Matrix,
    ) -> SlowVariable:
        """The expansion about the critical point, on the centre manifold."""
        model = self._at(at, control)
        parameter, rho = self.model.symbols[control], self._density()
        jacobian = self.drift.jacobian(self.variables)

        def critical(term: sp.Matrix, point: sp.Matrix = origin) -> sp.Matrix:
            place = values | dict(zip(self.variables, point, strict=True))
            return term.applyfunc(lambda entry: substituted(entry, place))

        mode, weights, inverse = self._null_space(critical(jacobian), model)
        known: dict[sp.Dummy, sp.Expr] = {}

        def named(coefficient: sp.Expr) -> sp.Dummy:
            """A symbol for a long coefficient, which would be slow to differentiate."""
            known[symbol := sp.Dummy()] = factored(coefficient.xreplace(known))
            return symbol

        path, speed = origin.applyfunc(named) + mode.applyfunc(named) * rho, sp.S.Zero
        for power in range(2, order + 1):
            with bounded():
                error = critical(self.drift, path) - path.diff(rho) * speed
                leading = error.diff(rho, power).subs(rho, 0) / sp.factorial(power)
            mismatch = leading.applyfunc(named)
            coefficient = named((weights * mismatch)[0])
            speed += coefficient * rho**power
            path += (inverse * (coefficient * mode - mismatch)).applyfunc(named) * rho**power
        path, speed = path.xreplace(known), speed.xreplace(known)
        # The control moves the growth rate directly, and by shifting the disease-free state.
        shift = -inverse * critical(self.drift.diff(parameter))
        tilt = critical(jacobian.diff(parameter)) * mode
        tilt += critical((jacobian * mode).jacobian(self.variables)) * shift
        growth = factored((weights * tilt)[0])
        noise = (weights * critical(self.diffusion, origin + mode * rho) * weights.T)[0]
        amplitude = factored(noise.diff(rho).subs(rho, 0))
        if amplitude == 0:
            raise ValueError(
                "a lone case neither recovers nor infects, so the drift and the variance have no "
                "linear terms to expand about: use reduce()"
            )
        terms = [
            sp.Mul(growth, parameter - threshold, rho) + speed,
            amplitude * rho,
            *path,
        ]
        drift, variance, *manifold = terms if at is None else sp.nfloat(terms)
        on_manifold = dict(zip(self.model.states, manifold, strict=True))
        fixed = {x.name: float(value) for x, value in values.items() if x != parameter}
        return SlowVariable(rho, drift, variance, on_manifold, self.model, fixed)

    def _critical_point(
        self, control: str, at: Mapping[str, Any] | None
    ) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr], sp.Matrix]:
        """The threshold, the parameters there and the disease-free state, as exact expressions."""
        require_one_group(self._at(at, control), "normal_form needs a single group")
        theory = mean_field(self.model)
        threshold = theory.threshold(control, at=at)
        given = {} if at is None else self.model.values(at, free=[control])
        values = given | {self.model.symbols[control]: threshold}
        healthy = theory.disease_free_state(at=None if at is None else values)
        origin = sp.Matrix([exact(healthy[state]) for state in self.model.states])
        values = {symbol: exact(value) for symbol, value in values.items()}
        return exact(threshold), values, origin.applyfunc(lambda x: substituted(x, values))

    def _at(self, params: Mapping[str, Any] | None, *free: str) -> Model:
        """The model without the reactions that these values switch off."""
        values = {} if params is None else self.model.values(params, free)
        return self.model._switched(not vanishes(r.rate, values) for r in self.model.reactions)

    def _null_space(self, jacobian: sp.Matrix, model: Model) -> tuple[sp.Matrix, ...]:
        """The slow mode of unit infected density, its dual, and the inverse on the fast modes."""
        states, count = self.model.states, len(self.model.states)
        infected = self._indicator(*model.infected)
        healthy = next(state for state in states if state not in model.carriers)
        # The first equation follows from the others. One more unknown makes the system regular.
        infection = infected - sum(infected) * self._indicator(healthy)
        bordered = sp.Matrix.vstack(jacobian[1:, :], sp.ones(1, count), infected.T)
        bordered = bordered.row_join(sp.Matrix([*infection[1:], 0, 0])).applyfunc(factored)
        try:
            inverse = _inverse(bordered)
        except NonInvertibleMatrixError:
            raise ValueError(
                "this model has more than one slow variable at its threshold, as when immunity is "
                "permanent, so it has no normal form in the infected density alone"
            ) from None
        mode, on_rates = inverse[:-1, -1], sp.zeros(count + 1, 1).row_join(inverse[:, :-2])
        weights = on_rates[-1, :] / (on_rates[-1, :] * mode)[0]
        return mode, weights.applyfunc(factored), on_rates[:-1, :]

    def _refuse_inert(self, advice: str) -> None:
        if self.model.inert:
            raise ValueError(
                f"the answer depends on the density of the inert state {self.model.inert[0]!r}, "
                f"which no reaction fixes: {advice}"
            )

    def _stable_state(self, n: int, params: Mapping[str, Any], near: float) -> np.ndarray:
        self._refuse_inert("give initial and times")
        require_one_group(self._at(params), "give initial and times")
        theory = mean_field(self.model, degree=n)
        stable = [state for state in theory.steady_states(params) if state.stable]
        if not stable:
            raise ValueError(
                "no steady state is stable at these parameters: give initial and times instead"
            )
        nearest = min(stable, key=lambda state: abs(state.density - near))
        return np.array([nearest.densities[state] for state in self.model.states], dtype=float)

    def _indicator(self, *states: str) -> sp.Matrix:
        return sp.Matrix([int(state in states) for state in self.model.states])

    def _density(self) -> sp.Symbol:
        name = "rho"
        while name in self.model.parameters + self.model.states:
            name += "_I"
        return sp.Symbol(name)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle A = {latex(self.drift)}, \quad B = {latex(self.diffusion)}$"

    def __repr__(self) -> str:
        return f"<Fokker-Planck equation for the densities of {', '.join(self.model.states)}>"


def fokker_planck(model: Model) -> FokkerPlanck:
    """The Fokker-Planck equation of a model on a large complete graph, in SymPy.

    It is the master equation expanded to second order in the step 1/N of a density.

    Parameters
    ----------
    model : Model
        The reactions. Its mobility changes no count, and so nothing here.

    Returns
    -------
    FokkerPlanck
        The equation, with its linear-noise approximation and its reductions to one variable.

    Raises
    ------
    TypeError
        If `model` is not a `Model`.

    Examples
    --------
    >>> ep.fokker_planck(ep.models.sis).normal_form("lam").variance
    2*gamma*rho
    """
    return FokkerPlanck(model)


def _inverse(matrix: sp.Matrix) -> sp.Matrix:
    with bounded():
        inverse = matrix.inv()
    return inverse.applyfunc(factored)


def _eliminated(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Solves equations of which one, in turn, is linear in an unknown; this never hangs."""
    if not unknowns:
        return {}
    for index, equation in enumerate(equations):
        for unknown in unknowns:
            slope = factored(equation.diff(unknown))
            if slope != 0 and not slope.has(*unknowns):
                root = factored(-equation.subs(unknown, 0) / slope)
                others = [e.subs(unknown, root) for e in equations[:index] + equations[index + 1 :]]
                solved = _eliminated(others, [other for other in unknowns if other != unknown])
                return solved | {unknown: factored(root.subs(solved))}
    raise ValueError(
        f"the steady density of {', '.join(map(str, unknowns))} has no single closed form in the "
        "slow one: keep another state, or expand about a threshold with normal_form"
    )


def _steady_covariance(jacobian: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    if not diffusion.any():  # nothing ever happens, as in SIR with no cases
        return np.zeros(diffusion.shape)
    # Fluctuations add up to zero, so the first density follows from the others.
    lift = np.vstack([-np.ones(len(jacobian) - 1), np.eye(len(jacobian) - 1)])
    return lift @ solve_continuous_lyapunov(jacobian[1:] @ lift, -diffusion[1:, 1:]) @ lift.T


def _covariance_along(
    path: np.ndarray, local: Any, start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    count = len(start)

    def change(moments: np.ndarray) -> np.ndarray:
        drift, jacobian, diffusion = local(moments[:count])
        stretch = jacobian @ moments[count:].reshape(count, count)
        return np.r_[drift.ravel(), (stretch + stretch.T + diffusion).ravel()]

    require_memory(24 * len(times) * (count + count**2), f"{len(times):,} times")
    origin = np.r_[start, np.zeros(count**2)]
    moments = solved(change, origin, np.r_[0, times], rtol=1e-9, atol=1e-13, mxstep=50_000)
    if moments is None or abs(moments[1:, :count] - path).max() > 1e-5:
        raise ValueError(
            "the linear-noise equations cannot be followed to the last time, as when the disease "
            "comes back from far less than one case: give an earlier last time, or more times"
        )
    return moments[1:, count:].reshape(-1, count, count)
