"""Thresholds, folds and tricritical points as formulas.

Algebra only proposes: its equations have roots that are negative, complex, or belong to some
other eigenvalue. Each root is tried in floating point, at parameters drawn from a fixed stream,
and the one that describes the transition is returned.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from epilib.model.rates import substituted
from epilib.starts.fractions import jump_rates
from epilib.theory import algebra
from epilib.theory.algebra import NoClosedForm, bounded, for_numpy, tidy
from epilib.theory.deterministic.continuation import Line, typical_rates
from epilib.theory.deterministic.next_generation import NextGeneration, radius
from epilib.theory.deterministic.numerics import Numerics

Candidate = dict[sp.Symbol, sp.Expr]

_DRAWS, _TRIALS, _WITNESSES = 2000, 60, 6
_MODERATE_RATIO = 1e6  # of rates, up to which rounding does not disturb the trial of a formula


class Formula(NamedTuple):
    """Formulas for some parameters, and columns of values at which they were seen to hold."""

    values: Candidate
    witnesses: np.ndarray


class ClosedForms:
    """The formulas for a flow. Each method returns all that it confirms, lowest first."""

    def __init__(self, numerics: Numerics) -> None:
        self._numerics = numerics
        self._flow = numerics.flow
        self._thresholds: dict[sp.Symbol, list[Formula]] = {}
        self._folds: dict[sp.Symbol, list[Formula]] = {}

    @cached_property
    def disease_free(self) -> dict[sp.Symbol, sp.Expr]:
        flow, states = self._flow, self._flow.model.states
        flow.require_disease_free_state()
        if flow.has_healthy_contacts:
            raise NoClosedForm("healthy nodes change by contact")
        jumps = jump_rates(states, ((move, move.rate) for move in flow.healthy_reactions), object)
        generator = sp.Matrix(jumps.T - np.diag(jumps.sum(axis=1)))
        # The limit differs from the start by the net flux over all time, and no longer changes.
        start = sp.Matrix([flow.population.get(state, 0) for state in states])
        with bounded(*generator):
            system = DomainMatrix.from_Matrix((generator**2).row_join(-generator * start))
            reduced, pivots = system.to_field().rref()
            dwell = sp.zeros(len(states), 1)
            for row, column in enumerate(pivots):
                dwell[column] = reduced.to_Matrix()[row, -1]
            limit = dict(zip(states, map(tidy, start + generator * dwell), strict=True))
        return dict(zip(flow.variables, map(sp.S, flow.uncorrelated(limit)), strict=True))

    def endemic(self, values: Candidate) -> list[sp.Expr]:
        """The irreducible factors of the steady-state polynomial, but for the factor rho."""
        flow = self._flow
        if not flow.can_persist:
            return []
        equations = [substituted(condition, values) for condition in flow.stationary]
        nonzero = [flow.density, *sorted(flow.divisors, key=str)]
        with bounded(*equations):
            return algebra.eliminate(equations, flow.variables, flow.density, nonzero)

    @cached_property
    def factors(self) -> list[sp.Expr]:
        return self.endemic({})

    def polynomial(self, values: Candidate) -> sp.Expr:
        rho = self._flow.density
        collected = [rho] if self._flow.has_disease_free_state else []
        for factor in self.endemic(values) if values else self.factors:
            terms = sp.Poly(factor, rho).terms()
            typical = self._columns([p for trial in self._trials([{}]) for p in trial.values()])
            sign = -1 if np.sign(self._evaluated(terms[0][1], typical).real).sum() < 0 else 1
            with bounded():
                collected.append(sp.Add(*(tidy(sign * c) * rho**power for (power,), c in terms)))
        return sp.Mul(*collected)

    def reproduction_number(self) -> sp.Expr:
        """The largest of the spectral radii of the strains, which do not infect one another."""
        generations = NextGeneration(self._numerics)
        blocks = generations.irreducible_blocks(self.disease_free)
        radii = [self._spectral_radius(block) for block in blocks]
        with bounded(*radii):
            return sp.Max(*radii) if radii else sp.S.Zero

    def _spectral_radius(self, block: sp.Matrix) -> sp.Expr:
        """An irreducible block's largest eigenvalue is simple, so it is always the same root."""
        if len(block) == 1:
            return block[0]
        with bounded(*block):
            candidates = algebra.eigenvalues(block)
        allowed = (p for trial in self._trials([{}]) for p in trial.values())
        witnesses, matrix = self._columns(list(islice(allowed, _WITNESSES))), self._compiled(block)
        radii = [radius(matrix(*p)) for p in witnesses.T]
        for candidate in candidates:
            if radii and np.allclose(self._evaluated(candidate, witnesses), radii, 1e-7, 0):
                return candidate
        raise NoClosedForm("it solves an equation that needs more than square roots")

    def thresholds(self, parameter: sp.Symbol) -> list[Formula]:
        def holds(p: np.ndarray) -> bool:
            below, above = (self._numerics.growth(q)[0] for q in self._either_side(p, parameter))
            return below * above < 0

        if parameter not in self._thresholds:
            roots, complete = self._marginal(parameter)
            self._numerics.require_resolved(self._draws[:, 0], rare_disease=True)
            candidates = [{parameter: root} for root in roots]
            self._thresholds[parameter] = self._confirmed(candidates, complete, holds)
        return self._thresholds[parameter]

    def _marginal(self, parameter: sp.Symbol) -> tuple[list[sp.Expr], bool]:
        """The values at which some mode of a rare disease neither grows nor decays."""
        flow = self._flow
        flow.require_threshold()
        flow.require_lone_cases_to_decide()
        background = {x: value for x, value in self.disease_free.items() if x not in flow.small}
        equations = [change.xreplace(background) for change in flow.invasion.values()]
        unknowns = list(flow.invasion)
        with bounded(*equations):
            if divisors := sorted(flow.divisors.intersection(unknowns), key=str):
                equations.append(sp.Add(*flow.infected) - 1)
                conditions = algebra.eliminate(equations, unknowns, parameter, divisors)
            else:
                rows = [sp.Matrix([algebra.numerator(e)]).jacobian(unknowns) for e in equations]
                matrix = DomainMatrix.from_Matrix(sp.Matrix.vstack(*rows).expand())
                determinant = next(each for each in matrix.charpoly()[::-1] if each)
                conditions = [matrix.domain.to_sympy(determinant)]
            return algebra.roots(conditions, parameter)

    def _slopes(self, parameter: sp.Symbol, threshold: Formula) -> list[sp.Expr]:
        """d(parameter)/d(rho) for each endemic branch that starts at the threshold."""

        def vanishes(polynomial: sp.Expr) -> bool:
            size = sp.Add(*map(abs, sp.Add.make_args(polynomial))) or 1
            return bool(np.all(abs(self._evaluated(polynomial / size, threshold.witnesses)) < 1e-9))

        slopes = []
        for factor in self.factors:
            constant, linear = (factor.coeff(self._flow.density, power) for power in (0, 1))
            if vanishes(constant):
                if vanishes(constant.diff(parameter)):
                    raise NoClosedForm("several branches of one equation start at the threshold")
                slopes.append((-linear / constant.diff(parameter)).xreplace(threshold.values))
        return slopes

    def continuity(self, parameter: sp.Symbol) -> sp.Basic | bool | None:
        """The condition for a continuous transition; None if no endemic branch starts there."""
        threshold = self.thresholds(parameter)[0]
        if not (slopes := self._slopes(parameter, threshold)):
            return None
        allowed = [p for trial in self._trials([threshold.values]) for p in trial.values()]
        forward = sp.And(*(self._forward(x, parameter, threshold, allowed) for x in slopes))
        # Of several branches, one may have negative densities, and so no say.
        for p in allowed[:_TRIALS] if len(slopes) > 1 else ():
            holds = forward.xreplace(dict(zip(self._numerics.parameters, p, strict=True)))
            if bool(holds) == (self._slope(p, parameter) < 0):
                raise NoClosedForm("different branches decide it at different parameters")
        return forward if forward.free_symbols else bool(forward)

    def _forward(
        self, slope: sp.Expr, parameter: sp.Symbol, threshold: Formula, allowed: list[np.ndarray]
    ) -> sp.Basic:
        """The condition on which a branch heads for the side where the disease can invade."""
        if sp.cancel(slope) == 0:
            return sp.true
        rates = [substituted(reaction.rate, threshold.values) for reaction in self._flow.reactions]
        with bounded(*rates, slope):
            in_rates = {base for rate in rates for base in algebra.powers_of(rate)[1]}
            odd = [base for base, power in algebra.powers_of(slope)[1].items() if power % 2]
        positive = {x: sp.Dummy(positive=True) for x in self._numerics.parameters}

        def has_one_sign(base: sp.Expr) -> bool:
            if base not in in_rates:
                return bool(base.xreplace(positive).is_positive)
            return not np.ptp(np.sign(self._evaluated(base, self._columns(allowed)).real))

        condition = sp.Mul(*(base for base in odd if not has_one_sign(base)))
        witness = threshold.witnesses[:, :1]
        below, above = (
            self._numerics.growth(p)[0] for p in self._either_side(witness[:, 0], parameter)
        )
        favour = (above - below) * self._evaluated(parameter, witness).real[0]
        if self._evaluated(condition * slope, witness).real[0] * favour < 0:
            condition = -condition
        return sp.Gt(condition, 0)

    def folds(self, parameter: sp.Symbol) -> list[Formula]:
        if parameter not in self._folds:
            self._folds[parameter] = self._sought_folds(parameter)
        return self._folds[parameter]

    def _sought_folds(self, parameter: sp.Symbol) -> list[Formula]:
        rho = self._flow.density
        curved = [sp.Poly(factor, rho) for factor in self.factors if sp.degree(factor, rho) > 1]
        with bounded():
            roots, complete = algebra.roots([algebra.discriminant(f) for f in curved], parameter)
        if roots:
            self._numerics.require_resolved(self._draws[:, 0])
        coefficients = [self._compiled(sp.Tuple(*each.all_coeffs())) for each in curved]

        def has_double_root(p: np.ndarray) -> bool:
            zeros = np.concatenate([np.roots(each(*p)) for each in coefficients])
            zeros = np.sort(zeros[(abs(zeros.imag) < 1e-6) & (abs(zeros - 0.5) < 0.4999)].real)
            return bool(np.any(np.diff(zeros) < 1e-6))

        def holds(p: np.ndarray) -> bool:
            below, above = (len(self._numerics.endemic(q)) for q in self._either_side(p, parameter))
            return abs(above - below) == 2

        return self._confirmed([{parameter: x} for x in roots], complete, holds, has_double_root)

    def tricritical_points(self, first: sp.Symbol, second: sp.Symbol) -> list[Formula]:
        candidates, complete = [], True
        for threshold in self.thresholds(first):
            slopes = self._slopes(first, threshold)
            with bounded(*slopes):
                roots, all_found = algebra.roots(slopes, second)
                for root in roots:
                    value = substituted(threshold.values[first], {second: root})
                    algebra.require_expandable(value)
                    if not value.has(sp.zoo, sp.nan):
                        candidates.append({first: tidy(value), second: root})
            complete &= all_found
        if candidates:
            self._numerics.require_resolved(self._draws[:, 0])
        return self._confirmed(candidates, complete, lambda p: abs(self._slope(p, first)) < 1e-7)

    def _slope(self, p: np.ndarray, parameter: sp.Symbol) -> float:
        index = self._numerics.parameters.index(parameter)
        onsets = Line(self._numerics, p, index).onsets(p[index])
        return onsets[0].slope if onsets else np.nan

    def _either_side(self, p: np.ndarray, parameter: sp.Symbol) -> list[np.ndarray]:
        nudge = 1e-6 * np.array([x == parameter for x in self._numerics.parameters])
        return [p * (1 - nudge), p * (1 + nudge)]

    @cached_property
    def _draws(self) -> np.ndarray:
        """Parameter values, a column to a draw, beginning with those that suit floating point.

        Half of the values are below one, as probabilities must be. The others are spread widely,
        about one or else about the size of a rate that is far from one.
        """
        count = len(self._numerics.parameters)
        generator = np.random.default_rng(0)
        uniform = generator.random((count, _DRAWS))
        is_probability = generator.random((count, _DRAWS)) < 0.5
        sizes = typical_rates(self._numerics, np.full(count, np.nan))
        far = sizes[np.maximum(sizes, 1 / sizes) ** 2 > _MODERATE_RATIO]
        units = generator.choice([1, *far], _DRAWS)
        draws = np.where(is_probability, uniform, units * 10 ** (4.5 * uniform - 2.5))
        rates = abs(self._rates(draws)[:, : len(self._flow.reactions)])
        ratios = rates.max(axis=1, initial=0) / rates.min(axis=1, initial=np.inf)
        return draws[:, np.argsort(ratios.clip(min=_MODERATE_RATIO), kind="stable")]

    def _rates(self, draws: np.ndarray) -> np.ndarray:
        """All that must stay positive, a row to a draw."""
        rates = self._numerics.rates(draws).T
        return np.broadcast_to(rates, (_DRAWS, len(self._numerics.positive)))

    def _columns(self, draws: Sequence[np.ndarray]) -> np.ndarray:
        return np.reshape(draws, (len(draws), len(self._numerics.parameters))).T

    def _compiled(self, expression: sp.Basic) -> Callable[..., Any]:
        return sp.lambdify(self._numerics.parameters, for_numpy(expression), "numpy", dummify=True)

    def _evaluated(self, expression: sp.Expr, draws: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self._compiled(expression)(*(draws + 0j)), draws.shape[1])

    def _trials(
        self, candidates: Sequence[Candidate], least: float = 0
    ) -> Iterator[dict[int, np.ndarray]]:
        """For each draw, the parameters that each candidate makes of it, if they are allowed."""
        tables = []
        for candidate in candidates:
            table = self._draws + 0j
            for parameter, formula in candidate.items():
                row = self._numerics.parameters.index(parameter)
                table[row] = self._evaluated(formula, self._draws)
            rates = self._rates(table.real)
            real = (abs(table.imag) <= 1e-12 * abs(table.real)) & (table.real > least)
            positive = np.all(np.isfinite(rates) & (rates > 0), axis=1)
            tables.append((table.real, real.all(axis=0) & positive))
        for draw in range(_DRAWS):
            yield {i: table[:, draw] for i, (table, allowed) in enumerate(tables) if allowed[draw]}

    def _is_degenerate(self, candidate: Candidate) -> bool:
        """Whether it makes a rate zero or infinite, which rounding could not tell from small."""
        affected = [rate for rate in self._numerics.positive if rate.has(*candidate)]
        rates = [substituted(rate, candidate) for rate in affected]
        with bounded(*rates):
            parts = (part for rate in rates for part in sp.together(rate).as_numer_denom())
            return any(part.expand() == 0 for part in parts)

    def _confirmed(
        self,
        candidates: list[Candidate],
        complete: bool,
        holds: Callable[[np.ndarray], bool],
        plausible: Callable[[np.ndarray], bool] = lambda p: True,
    ) -> list[Formula]:
        """The candidates that hold with positive parameters or, failing that, with any."""
        candidates = [each for each in candidates if not self._is_degenerate(each)]
        for least in 0, -np.inf:
            trials = self._trials(candidates, least)
            trials = ({i: p for i, p in trial.items() if plausible(p)} for trial in trials)
            trials = islice(filter(None, trials), _TRIALS)
            trials = ({i: p for i, p in trial.items() if holds(p)} for trial in trials)
            if passed := list(islice(filter(None, trials), _WITNESSES)):
                break
        else:
            if complete:
                return []
            raise NoClosedForm("it solves an equation that needs more than square roots")
        fullest = max(passed, key=len)
        if len(fullest) < len(set().union(*passed)):
            raise NoClosedForm("different formulas hold at different parameters")
        last = self._numerics.parameters.index(list(candidates[0])[-1])
        return [
            Formula(candidates[i], self._columns([trial[i] for trial in passed if i in trial]))
            for i in sorted(fullest, key=lambda i: fullest[i][last])
        ]
