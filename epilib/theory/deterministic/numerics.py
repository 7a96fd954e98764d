"""A flow in floating point: time courses, the growth of a rare disease, and steady states.

Throughout, `p` holds the parameters' values in order, and a `point` holds the scaled variables
of `Flow` followed by rho.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import chain, pairwise, permutations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import linalg

from epilib.model.carriers import groups_of, occupied
from epilib.model.moves import Move
from epilib.starts.fractions import jump_rates, limit_of
from epilib.theory.algebra import for_numpy
from epilib.theory.deterministic.courses import (
    Function,
    Monomials,
    in_periods,
    in_units_of,
    solved,
)
from epilib.theory.deterministic.flow import Flow

_TINY = 1e-60  # a density that stands in for zero
_STEP = 1e-100  # of the complex-step derivative, which has no rounding error to fear
# Newton's method finds a small coordinate to the rounding error of this fraction of its unit.
_SMALL = 1e-3
# Beside a rate this many times faster, rounding leaves a slow one about six digits.
_WIDEST_RATIO = 1e10
_NO_GROWTH = 1e-6  # relative: a rare mode's shares, and so its rate, are no more accurate


@cache
def _imaginary_steps(size: int) -> np.ndarray:
    return 1j * _STEP * np.eye(size)


def linearised(function: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the Jacobian matrix, exact to rounding, from one complex evaluation."""
    shifted = function(x[:, None] + _imaginary_steps(len(x)))
    if shifted.ndim == 1:  # a constant
        return shifted.real, np.zeros((len(shifted), len(x)))
    return shifted[:, 0].real, shifted.imag / _STEP


def row_sizes(matrix: np.ndarray, units: np.ndarray) -> np.ndarray:
    """What to divide each equation by, so that solving does not depend on the unit of time."""
    return abs(matrix * units).max(axis=1) + 1e-300


def newton(
    function: Function, x: np.ndarray, units: np.ndarray, steps: int = 30
) -> np.ndarray | None:
    """The root that Newton's method finds from `x`, whose entries have these typical sizes."""
    for _ in range(steps):
        value, jacobian = linearised(function, x)
        rows = row_sizes(jacobian, units)
        if not np.isfinite(rows @ value):
            return None
        if _is_rounding(value, jacobian, x, units):
            return x
        try:
            x = x - np.linalg.solve(jacobian / rows[:, None], value / rows)
        except np.linalg.LinAlgError:
            x = x - np.linalg.lstsq(jacobian / rows[:, None], value / rows)[0]
    return None


def _is_rounding(
    value: np.ndarray, jacobian: np.ndarray, x: np.ndarray, units: np.ndarray, noise: float = 1e-14
) -> bool:
    """Whether each value is lost in the rounding of its own terms."""
    return bool((abs(value) <= noise * (abs(jacobian) @ (abs(x) + _SMALL * units))).all())


def _roughly(change: Function, start: np.ndarray, times: Any, atol: float) -> np.ndarray | None:
    """A quick time course, good enough for a first guess."""
    return solved(
        change, start, times, Dfun=lambda x, _: linearised(change, x)[1], rtol=1e-4, atol=atol
    )


class Period(NamedTuple):
    """The equations and the parameters that hold from the time `begin` on."""

    begin: float
    numerics: "Numerics"
    p: np.ndarray


class Numerics:
    """The equations of a flow, compiled for these parameters."""

    def __init__(self, flow: Flow, parameters: Sequence[sp.Symbol], bounds: list[sp.Expr]) -> None:
        self.flow = flow
        self.parameters = list(parameters)
        self.small = np.array([x in flow.small for x in flow.variables])
        swaps = dict.fromkeys(move.rate for move in flow.moves if move._is_swap)
        #: All that must stay positive: the rates of the reactions and of swaps, then the `bounds`.
        self.positive = [*(move.rate for move in flow.reactions), *swaps, *bounds]
        self.rates = self._compiled([], self.positive)
        self._healthy_rates = self._compiled([], [r.rate for r in flow.healthy_reactions])
        self._last_settled: dict[tuple[float, ...], np.ndarray] = {}
        self._last_invader: np.ndarray | None = None

    def _compiled(self, variables: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> Any:
        """A function of (variables, parameters). Any of them may be a row of many values."""
        # The closure's XY YZ / Y is at most Y, so it is zero where Y is.
        inverses = {y: y / (y**2 + _TINY**2) for y in self.flow.divisors}
        guarded = {y**-power: inverses[y] ** power for y in inverses for power in (1, 2)}
        names = {x: sp.Symbol(f"x{i}") for i, x in enumerate([*variables, *self.parameters])}
        body = [for_numpy(sp.S(each)).xreplace(guarded).xreplace(names) for each in expressions]
        compiled = sp.lambdify(list(names.values()), body, "numpy", cse=True, docstring_limit=0)

        def function(*arguments: Any) -> np.ndarray:
            values = compiled(*chain.from_iterable(arguments))
            try:
                return np.array(values)
            except ValueError:  # some are constants
                return np.array(np.broadcast_arrays(*values))

        return function

    @cached_property
    def change(self) -> Any:
        moments = self.flow.moments
        changes = [change.xreplace(moments.derived) for change in moments.change.values()]
        return self._compiled(self.flow.variables, changes)

    @cached_property
    def stationary(self) -> Any:
        return self._compiled([*self.flow.variables, self.flow.density], self.flow.stationary)

    @cached_property
    def _derived(self) -> Any:
        return self._compiled(self.flow.variables, list(self.flow.moments.derived.values()))

    @cached_property
    def _invasion(self) -> Any:
        flow = self.flow
        background = [x for x in flow.variables if x not in flow.small]
        return self._compiled([*flow.invasion, *background], list(flow.invasion.values()))

    def _slowest(self, p: np.ndarray) -> float:
        rates = self.rates(p)[: len(self.flow.reactions)]
        return min(rates[rates > 0], default=1.0)

    def _exit_rates(self, p: np.ndarray) -> list[tuple[float, float, Move]]:
        """Each spontaneous reaction, after its rate and the total rate of leaving its state.

        Those that depend on a parameter that has no value yet are left out.
        """
        with np.errstate(all="ignore"):
            rates = list(zip(self.flow.reactions, abs(self.rates(p)), strict=False))
        totals: dict[str, float] = defaultdict(float)
        for move, rate in rates:
            for old, _ in move._changes:
                totals[old] += rate
        return [
            (rate, totals[move.before[0]], move)
            for move, rate in rates
            if move._is_spontaneous and rate > 0
        ]

    def require_resolved(self, p: np.ndarray, rare_disease: bool = False) -> None:
        """Refuse rates so far apart that rounding the fast ones would hide the slow ones.

        A slow reaction does no harm if its state has another, faster exit. If only the growth of
        a `rare_disease` is wanted, it does none either unless its state is a carrier.
        """
        flow = self.flow
        may_be_fast = may_be_slow = set(flow.model.states)
        if rare_disease:
            may_be_fast = {state for x in flow.invasion for state in flow.moments.states[x]}
            may_be_slow = set(flow.model.carriers)
        for (fast, _, fast_move), (slow, total, slow_move) in permutations(self._exit_rates(p), 2):
            matters = fast_move.before[0] in may_be_fast and slow_move.before[0] in may_be_slow
            if matters and fast > _WIDEST_RATIO * total:
                raise ValueError(
                    f"the rates of '{slow_move}', {slow:g}, and of '{fast_move}', {fast:g}, are "
                    "too far apart for floating point: keep them within a factor of "
                    f"{_WIDEST_RATIO:g}, or make them parameters and ask for a formula, without at="
                )

    def units(self, p: np.ndarray) -> np.ndarray:
        """The typical size of each entry of a point.

        A state that is left far more slowly than the infected ones holds nearly all the nodes, and
        rho is then small in proportion.
        """
        leaving = {move.before[0]: total for _, total, move in self._exit_rates(p) if total > 0}
        recovery = min((leaving[x] for x in self.flow.model.infected if x in leaving), default=0)
        ratio = min(leaving.values()) / recovery if recovery else 1.0
        return np.append(np.ones(len(self.small)), min(1.0, ratio / _SMALL))

    @cached_property
    def _monomials(self) -> tuple[list[sp.Symbol], Monomials, Any]:
        moments, model = self.flow.moments, self.flow.model
        equations = {**moments.change, **(moments.like_pairs or {})}
        conserved = [
            sp.Add(*(x for x in equations if moments.states[x] in {(state,) for state in group}))
            for group in groups_of(model.states, model._live)
        ]
        conserved += [x - moments.derived[x] for x in moments.like_pairs or {}]
        monomials = Monomials(equations, conserved)
        return list(equations), monomials, self._compiled([], monomials.coefficients)

    def course(self, shares: Mapping[str, Any], times: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The variables at each time, from nodes placed at random at time 0."""
        return self.course_through([Period(0.0, self, p)], shares, times)

    def course_through(
        self, periods: Sequence[Period], shares: Mapping[str, Any], times: np.ndarray
    ) -> np.ndarray:
        """As `course`, through periods in each of which some of this flow's moves occur."""
        flow, ends = self.flow, self.flow.moments.states
        symbols, begins = self._monomials[0], [period.begin for period in periods]
        start = np.array([math.prod(float(shares.get(y, 0)) for y in ends[x]) for x in symbols])
        if flow.moments.like_pairs is not None:
            stages = [partial(numerics._log_course, p) for _, numerics, p in periods]
            course = np.exp(in_periods(begins, stages, np.log(start), times))
        else:
            ill = np.array([not set(ends[x]).isdisjoint(flow.model.carriers) for x in symbols])
            stages = [partial(numerics._scaled_course, p, ill) for _, numerics, p in periods]
            scaled = in_periods(begins, stages, np.append(start, 0), times)
            course = scaled[:, :-1] * np.exp(ill * scaled[:, -1:])
        course[times == 0] = start
        return course[:, : len(flow.variables)].clip(0, 1)

    def _log_course(self, p: np.ndarray, logs: np.ndarray, times: np.ndarray) -> np.ndarray | None:
        _, monomials, coefficients = self._monomials
        return monomials.course(coefficients(p).astype(float), logs, times)

    def _scaled_course(
        self, p: np.ndarray, rare: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> np.ndarray | None:
        return in_units_of(rare, lambda x: self.change(x, p), start, times)

    def disease_free(self, p: np.ndarray) -> np.ndarray:
        """The variables after the population has settled with no disease."""
        self.flow.require_disease_free_state()
        rates = tuple(self._healthy_rates(p))
        key = (*rates, *self.rates(p)[len(self.flow.reactions) :])
        if (settled := self._last_settled.get(key)) is None:
            settled = (
                self._integrated(p) if self.flow.has_healthy_contacts else self._relaxed(rates)
            )
            self._last_settled = {key: settled}
        return settled

    def _integrated(self, p: np.ndarray) -> np.ndarray:
        """Healthy nodes that change by contact: integrate until they settle."""
        flow = self.flow
        early, late = self.course(flow.population, np.array([1e6, 1e7]) / self._slowest(p), p)
        emptied = [x for x, value in zip(flow.variables, late, strict=True) if value < 1e-9]
        if abs(late - early).max() > 1e-6 or flow.divisors.intersection(emptied) - flow.small:
            raise ValueError(
                "contacts between healthy nodes leave no regular disease-free state at these "
                "parameters: follow the equations with integrate() instead"
            )
        return late * ~self.small

    def _relaxed(self, rates: tuple[float, ...]) -> np.ndarray:
        """Nodes that change on their own settle as a small Markov chain does."""
        states = self.flow.model.states
        jumps = jump_rates(states, zip(self.flow.healthy_reactions, rates, strict=True))
        shares = np.array([float(self.flow.population.get(x, 0)) for x in states]) @ limit_of(jumps)
        settled = self.flow.uncorrelated(dict(zip(states, shares, strict=True)))
        return np.array(settled) * ~self.small

    def growth(self, p: np.ndarray) -> tuple[float, np.ndarray]:
        """The growth rate of a rare disease, and the proportions in which it grows."""
        rate, shares = self._linear_growth(p)
        if self.flow.has_undecided_growth and rate < _NO_GROWTH * self._slowest(p):
            return np.nan, shares
        return rate, shares

    def _linear_growth(self, p: np.ndarray) -> tuple[float, np.ndarray]:
        """The equations are homogeneous, so they equal their Jacobian times the variables.

        The proportions are thus the leading eigenvector of the Jacobian at those very proportions.
        """
        flow = self.flow
        flow.require_threshold()
        background = self.disease_free(p)[~self.small]
        if not flow.invasion:
            return -np.inf, np.zeros(0)

        def change(u: np.ndarray) -> np.ndarray:
            return self._invasion(u, background, p)

        sizes = [len(flow.moments.states[x]) for x in flow.invasion]
        seed = float(len(flow.model.states)) ** -np.array(sizes)
        if not flow.divisors & flow.small:
            return _leading_mode(linearised(change, seed)[1])

        def possible(u: np.ndarray) -> bool:
            """Where a state dies out faster than the rest, rounding can give it excess pairs."""
            share = {flow.moments.states[x]: each for x, each in zip(flow.invasion, u, strict=True)}
            return all(share[ends] <= share.get((x,), 1) + 1e-7 for ends in share for x in ends)

        hint, slowest = self._last_invader, self._slowest(p)
        rate, shares, singled_out = _rare_mode(change, seed, hint, slowest, possible)
        if singled_out:
            self._last_invader = shares + 1e-9 * seed
        return rate, shares

    def onset(self, p: np.ndarray, mode: np.ndarray | None = None) -> np.ndarray:
        """A guess at the point where the branch of a `mode` leaves the disease-free state."""
        mode = self.growth(p)[1] if mode is None else mode
        shares = dict(zip(self.flow.invasion, mode, strict=True))
        infected = sum(shares[x] for x in self.flow.infected) + _TINY
        ratios = [shares.get(x, infected) / infected for x in self.flow.variables]
        return np.append(np.where(self.small, ratios, self.disease_free(p)), 0)

    def leading_modes(self, p: np.ndarray) -> int:
        """How many modes of a rare disease share the highest growth rate, as two diseases may."""
        if len(self.flow.infected) < 2:
            return 1
        background, shares = self.disease_free(p)[~self.small], self.growth(p)[1]
        jacobian = linearised(lambda u: self._invasion(u, background, p), shares.clip(1e-30))[1]
        rates = np.linalg.eigvals(np.nan_to_num(jacobian)).real
        return int((rates > rates.max() - 1e-6 * self._slowest(p)).sum())

    def blends(self, p: np.ndarray) -> np.ndarray:
        """Guesses at onsets: the mode that each infected state grows into, and blends of those."""
        flow, healthy = self.flow, self.disease_free(p)
        shares = {x.name: value for x, value in zip(flow.variables, healthy, strict=True)}
        invading, guesses = np.array([x in flow.invasion for x in flow.variables]), []
        for state in flow.model.infected:
            seed = np.array(flow.uncorrelated(shares | {state: 1}), dtype=float)[invading]
            times = [0, 30 / self._slowest(p)]
            mode = _roughly(lambda u: self._invasion(u, healthy[~self.small], p), seed, times, 1e-9)
            if mode is not None and mode[-1].sum() > 1e-6:
                guesses.append(self.onset(p, mode[-1]))
        weights = np.random.default_rng(0).dirichlet([2] * len(guesses), 3 * len(guesses))
        return np.vstack([guesses, weights @ guesses])

    def densities(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.small, point[-1], 1) * point[:-1]

    def physical(self, point: np.ndarray, p: np.ndarray) -> bool:
        x = self.densities(point)
        return point.min() > -1e-9 and self._derived(x, p).min(initial=0) > -1e-9

    def stability(self, x: np.ndarray, p: np.ndarray) -> float:
        """The largest growth rate of any disturbance that keeps the population's size."""
        flow, directions, rare = self.flow, self._directions, -np.inf
        density = dict(zip(flow.variables, x, strict=True))
        trace = 1e-12 * sum(density[y] for y in flow.infected)
        states = set(flow.model.states)
        common = states - {state for state in states if density[sp.Symbol(state)] < trace}
        # A state that is being fed is merely rare, as V is at an enormous rate of infection.
        empty = states - occupied(common, flow.model._live)
        if any(divisor.name in empty for divisor in flow.divisors):
            # The closure is 0/0 in an empty state, which therefore returns like a rare disease.
            absent = np.array([not empty.isdisjoint(flow.moments.states[y]) for y in density])
            x = np.where(absent, 0, x)
            directions = directions @ linalg.null_space(directions[absent], rcond=1e-9)
            rare = self._return_rate(x, p, absent & (abs(self._directions).max(axis=1) > 1e-9))
        jacobian = linearised(lambda x: self.change(x, p), x)[1]
        return np.linalg.eigvals(directions.T @ jacobian @ directions).real.max(initial=rare)

    def _return_rate(self, x: np.ndarray, p: np.ndarray, absent: np.ndarray) -> float:
        """The growth rate of a trace of the variables that are `absent` from the state `x`."""
        lift, trace = np.eye(len(x))[:, absent], np.sqrt(_TINY)

        def change(u: np.ndarray) -> np.ndarray:
            return self.change((x + trace * (lift @ u).T).T, p)[absent] / trace

        share = 1 / len(self.flow.model.states)
        seed = np.array(self.flow.uncorrelated(dict.fromkeys(self.flow.model.states, share)))
        return _rare_mode(change, seed[absent], None, self._slowest(p))[0]

    @cached_property
    def _directions(self) -> np.ndarray:
        sums = [[x in law for x in self.flow.variables] for law, _ in self.flow.conserved]
        return linalg.null_space(np.array(sums, dtype=float))

    def endemic(self, p: np.ndarray) -> list[np.ndarray]:
        """The points of all steady states with disease, by rising rho."""
        found: list[np.ndarray] = []
        units = self.units(p)
        least = 1e-12 * units[-1] if self.flow.has_disease_free_state else 0
        if self.flow.has_undecided_growth:  # then rho = 0 is a root, which rounding blurs
            least = _NO_GROWTH * units[-1]

        def conditions(point: np.ndarray) -> np.ndarray:
            return self.stationary(point, p)

        def same(point: np.ndarray, other: np.ndarray) -> bool:
            # Rounding blurs a multiple root into a short stretch of roots.
            middle = (point + 2 * other) / 3
            close = np.allclose(point, other, rtol=1e-3, atol=1e-9 * units)
            return close and _is_rounding(
                *linearised(conditions, middle), middle, units, noise=5e-14
            )

        def search(guess: np.ndarray) -> None:
            point = newton(conditions, guess, units)
            for _ in range(4):  # a trickle of imported cases is smaller than Newton's tolerance
                if point is not None and not least and abs(point[-1]) < 1e-9:
                    value, jacobian = linearised(conditions, point)
                    point = point - np.linalg.lstsq(jacobian, value)[0]
            if point is None or point[-1] <= least or not self.physical(point, p):
                return
            if not any(same(point, old) for old in found):
                found.append(point)

        for guess in self._guesses(p):
            search(guess)
        # Between two stable states there is an unstable one.
        for low, high in pairwise(sorted(found, key=lambda point: point[-1])):
            for share in 0.1, 0.3, 0.5, 0.7, 0.9:
                guess = low + share * (high - low)
                value, jacobian = linearised(conditions, guess)
                guess[:-1] -= np.linalg.lstsq(jacobian[:, :-1], value)[0]  # settle all but rho
                search(guess)
        singular = sum(np.linalg.cond(linearised(conditions, point)[1]) > 1e13 for point in found)
        # A few may be multiple roots, but idle carriers can come to rest at any density.
        if singular > (0 if self.flow.has_undecided_growth else 3):
            raise ValueError(
                "the steady states form a continuum, so the end depends on the start: "
                "follow the equations with integrate() instead"
            )
        return sorted(found, key=lambda point: point[-1])

    def _guesses(self, p: np.ndarray) -> Iterator[np.ndarray]:
        """Points along time courses, which run past the unstable states to the stable ones."""
        flow, infected = self.flow, self.flow.model.infected
        is_infected = np.array([x in flow.infected for x in flow.variables])
        seeds = [(infected, rho) for rho in (0.99, 0.6, 0.3, 0.1, 0.02, 1e-3, 1e-6)]
        seeds += [((state,), 0.5) for state in infected if len(infected) > 1]
        times = np.array([0, 0.03, 0.3, 1, 3, 10, 300]) / self._slowest(p)
        for states, rho in seeds if flow.can_persist else ():
            start = flow.seeded(states, rho)
            course = _roughly(lambda x: self.change(x, p), start, times, atol=1e-14)
            for x in [start] if course is None else course:
                if (rho := x[is_infected].sum()) > 1e-12:
                    yield np.append(x / np.where(self.small, rho, 1), rho)


def _leading_mode(jacobian: np.ndarray) -> tuple[float, np.ndarray]:
    if not np.isfinite(jacobian).all():
        return np.nan, np.full(len(jacobian), np.nan)
    rates, modes = np.linalg.eig(jacobian)
    leading = rates.real.argmax()
    mode = modes[:, leading].real
    return rates[leading].real, mode / (mode.sum() or 1)


def _rare_mode(
    change: Function,
    seed: np.ndarray,
    hint: np.ndarray | None,
    slowest: float,
    possible: Callable[[np.ndarray], bool] = lambda _: True,
) -> tuple[float, np.ndarray, bool]:
    """The growth rate of homogeneous equations, its shares, and whether they are an eigenvector."""

    def change_of_shares(u: np.ndarray) -> np.ndarray:
        rate = change(u)
        return rate - u * rate.sum(axis=0) / u.sum(axis=0)

    def guesses() -> Iterator[np.ndarray]:
        if hint is not None:
            yield hint
        fastest = abs(linearised(change, seed)[1]).max()
        for duration in 10 / fastest, 1e3 / fastest, 30 / slowest, 3e3 / slowest:
            course = _roughly(change_of_shares, seed, [0, duration], atol=1e-10)
            if course is not None:
                yield course[-1].clip(1e-30)

    guess = seed
    for guess in guesses():
        if (mode := _own_mode(change, guess)) and possible(mode[1]):
            return *mode, True
    # No eigenvector is singled out, so read the rate off the longest time course.
    drift = abs(change_of_shares(guess)).sum() / guess.sum()
    rate = change(guess).sum() / guess.sum()
    return rate if drift < 0.01 * abs(rate) else np.nan, guess, False


def _own_mode(change: Function, shares: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Shares that are the leading eigenvector of their own Jacobian, if these lead to such."""
    for _ in range(10):
        rate, mode = _leading_mode(linearised(change, shares)[1])
        if np.isnan(rate) or mode.min() < -1e-7:
            return None
        if np.allclose(mode, shares, rtol=1e-7, atol=1e-10):
            return rate, mode
        shares = mode.clip(1e-30)
    return None
