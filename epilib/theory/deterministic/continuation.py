"""Thresholds, folds and tricritical points in floating point, as one parameter moves.

No search starts from a given value of the parameter. Each scans all the values at which the
rates are positive, so the answer depends on the other parameters alone.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from epilib.theory.deterministic.numerics import Numerics, linearised, newton, row_sizes

Span = tuple[float, float]

# A scan is chosen from a logarithmic grid that reaches this far beyond the rates, in any unit.
_SCANNED_DECADES, _VALUES_PER_DECADE = 18, 20


class BranchPoint(NamedTuple):
    """Where an endemic branch leaves the disease-free state.

    `slope` is how fast it moves, as rho grows, to the side where the disease can invade: positive
    at a continuous transition, and zero at a tricritical point. It is traced from `start`.
    """

    knot: np.ndarray
    slope: float
    start: np.ndarray

    @property
    def continuous(self) -> bool:
        return bool(self.slope > -1e-8)


class Line:
    """A line through parameter space: parameter number `index` moves, the rest stay at `p`.

    A `knot` is a point of `Numerics` followed by the moving parameter's value.
    """

    def __init__(self, numerics: Numerics, p: np.ndarray, index: int) -> None:
        self.numerics = numerics
        self._p = p
        self._index = index
        self._units = numerics.units(p)
        self._thresholds: dict[Span | None, list[float]] = {}

    def at(self, value: np.ndarray | float) -> np.ndarray:
        """All the parameters, for one value or for a row of them."""
        p = np.multiply.outer(self._p, np.ones_like(value, dtype=np.result_type(value, float)))
        p[self._index] = value
        return p

    def _rates(self, values: np.ndarray) -> np.ndarray:
        rates = self.numerics.rates(self.at(values))
        return np.broadcast_to(rates.T, (len(values), len(rates))).T

    def allowed(self, values: np.ndarray) -> np.ndarray:
        rates = self._rates(values)
        return np.all((rates > 0) & np.isfinite(rates), axis=0)

    def scans(
        self, span: Span | None, reach: float = 1e6, stride: float = 0.5
    ) -> Iterator[np.ndarray]:
        """Values to try: those in `span`, or the positive ones and, failing that, the negative.

        The rates get up to `reach` times more unequal than they need be, and from one value to
        the next the logarithm of a rate changes by about `stride`.
        """
        decades = _SCANNED_DECADES + int(abs(np.log10(typical_rates(self.numerics, self._p))).max())
        sizes = np.logspace(-decades, decades, 2 * decades * _VALUES_PER_DECADE + 1)
        for low, high in [span] if span else [(0, np.inf), (-np.inf, 0)]:
            ends = [end for end in (low, high) if np.isfinite(end)]
            values = np.unique([*-sizes, *sizes, *ends])
            values = self._with_edges(values[(low <= values) & (values <= high)])
            if not len(values):
                continue
            rates = np.log(self._rates(values))
            spread = np.ptp(rates, axis=0) if len(rates) else np.zeros(len(values))
            moderate = spread <= spread.min() + np.log(reach)
            values, rates = values[moderate], rates[:, moderate]
            walked = np.cumsum(abs(np.diff(rates, prepend=rates[:, :1])).max(axis=0, initial=0))
            strides = np.unique(walked // stride, return_index=True)[1]
            yield np.unique([*values[strides], values[-1]])

    def _with_edges(self, values: np.ndarray) -> np.ndarray:
        """The allowed values, and more that creep up on each place where a rate reaches zero."""
        allowed = self.allowed(values)
        found = [values[allowed]]
        for i in np.flatnonzero(allowed[1:] != allowed[:-1]):
            inside, outside = values[[i, i + 1] if allowed[i] else [i + 1, i]]
            start = inside
            for _ in range(6):
                trials = np.linspace(inside, outside, 200)
                first_bad = max(1, int(self.allowed(trials).argmin()))
                inside, outside = trials[first_bad - 1 : first_bad + 1]
            found.append(inside + (start - inside) * np.geomspace(1e-12, 1, 241))
        values = np.unique(np.concatenate(found))
        return values[self.allowed(values)] if len(values) else values

    def growth(self, value: float) -> float:
        return self.numerics.growth(self.at(value))[0]

    def thresholds(self, span: Span | None = None) -> list[float]:
        """The values at which the disease-free state changes its stability."""
        if span not in self._thresholds:
            self._thresholds[span] = self._sought_thresholds(span)
        return self._thresholds[span]

    def _sought_thresholds(self, span: Span | None) -> list[float]:
        growth = cache(self.growth)
        found = _first_zeros(growth, self.scans(span))
        for scan in () if found else self.scans(span):
            for low, high in pairwise(x for x in scan if not np.isnan(growth(x))):
                if growth(low) * growth(high) < 0 and self.allowed(np.linspace(low, high)).all():
                    raise ValueError(
                        f"a threshold lies between {low:g} and {high:g}, but a rare disease has no "
                        "definite growth rate there: follow the equations with integrate()"
                    )
        return found

    def _conditions(self, knot: np.ndarray) -> np.ndarray:
        p = [*self._p[: self._index], knot[-1], *self._p[self._index + 1 :]]
        return self.numerics.stationary(knot[:-1], p)

    def _on_branch(
        self, guess: np.ndarray, normal: np.ndarray, steps: int = 10
    ) -> np.ndarray | None:
        """Where the endemic branch meets the plane through `guess` with this normal."""

        def conditions(knot: np.ndarray) -> np.ndarray:
            return np.vstack([self._conditions(knot), normal @ (knot - guess[:, None])])

        return newton(conditions, guess, self._knot_units(guess), steps)

    def _knot_units(self, knot: np.ndarray) -> np.ndarray:
        return np.append(self._units, abs(knot[-1]) or 1.0)

    def _tangent(self, knot: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The branch's direction, with a unit component along `normal`."""
        matrix = np.vstack([linearised(self._conditions, knot)[1], normal])
        rows = row_sizes(matrix, self._knot_units(knot))
        try:
            return np.linalg.solve(matrix / rows[:, None], np.eye(len(knot))[-1] / rows)
        except np.linalg.LinAlgError:
            return np.full(len(knot), np.nan)

    def onsets(self, threshold: float) -> list[BranchPoint]:
        """The endemic branches that start at a threshold, by rising slope: the first decides."""
        if (modes := self.numerics.leading_modes(self.at(threshold))) > 1:
            return self._joint_onsets(threshold, modes)
        guess = np.append(self.numerics.onset(self.at(threshold)), threshold)
        knot = self._on_branch(guess, _along_rho(guess))
        kept = np.append(~self.numerics.small, [False, True])
        tolerance = 1e-7 * self._knot_units(guess)[kept]
        if knot is None or not np.allclose(knot[kept], guess[kept], rtol=1e-5, atol=tolerance):
            return []
        knot[-2] = 0
        onset = self._single_onset(knot)
        finite = knot[:-1].max() < 1e10 / self._units[-1]
        return [onset] if finite and np.isfinite(onset.slope) else []

    def _single_onset(self, knot: np.ndarray) -> BranchPoint:
        return BranchPoint(
            knot, self._scale(knot[-1]) * self._tangent(knot, _along_rho(knot))[-1], knot
        )

    def _joint_onsets(self, threshold: float, modes: int) -> list[BranchPoint]:
        """Where diseases reach their threshold together, any blend of them is steady at rho = 0.

        Only a finite rho tells the branches apart, so each is extrapolated from three small ones.
        """
        rates = self.numerics.rates(self.at(threshold))[: len(self.numerics.flow.reactions)]
        rhos = 1e-3 * rates.min() / rates.max() * np.array([3, 2, 1])
        found: list[BranchPoint] = []
        for guess in self.numerics.blends(self.at(threshold)):
            knots = [self._settled(np.append(guess[:-1], [rhos[0], threshold]), modes - 1)]
            for rho in rhos:
                moved = np.concatenate([knots[-1][:-2], [rho], knots[-1][-1:]])
                knot = self._on_branch(moved, _along_rho(moved), steps=40)
                if knot is None or not self._physical(knot):
                    break
                knots.append(knot)
            else:
                limit = knots[1] - 3 * knots[2] + 3 * knots[3]
                slope = (np.array(knots)[1:, -1] - threshold) / rhos @ [1, -3, 3]
                new = not any(np.allclose(knots[1], old.start, atol=1e-4) for old in found)
                if (
                    new
                    and abs(limit[-1] - threshold) < rhos[-1] * (abs(threshold) + abs(slope)) / 10
                ):
                    limit[-2:] = 0, threshold
                    found.append(BranchPoint(limit, self._scale(threshold) * slope, knots[1]))
        return sorted(found, key=lambda onset: onset.slope)

    def _settled(self, knot: np.ndarray, slack: int) -> np.ndarray:
        """Newton's method at a fixed rho, but not along the `slack` softest directions."""
        moving = np.arange(len(knot)) != len(knot) - 2
        for _ in range(3):
            value, jacobian = linearised(self._conditions, knot)
            left, sizes, right = np.linalg.svd(np.nan_to_num(jacobian[:, moving]))
            knot[moving] -= (value @ left / sizes)[:-slack] @ right[:-slack]
        return knot

    def _scale(self, threshold: float) -> float:
        """Makes a change of the parameter relative, and positive where it favours the disease."""
        nudge = 1e-7 * abs(threshold)
        rise = self.growth(threshold + nudge) - self.growth(threshold - nudge)
        return np.sign(rise) / abs(threshold)

    def follow_onset(self, guess: np.ndarray | None) -> BranchPoint | None:
        """The onset near `guess`, or else the first at the lowest threshold."""
        knot = None if guess is None else self._on_branch(guess, _along_rho(guess))
        if knot is not None and knot[:-1].min() > -1e-9 and self.allowed(knot[-1:])[0]:
            nudge = 1e-5 * knot[-1]
            crosses = self.growth(knot[-1] + nudge) * self.growth(knot[-1] - nudge) < 0
            if crosses and self.numerics.leading_modes(self.at(knot[-1])) == 1:
                return self._single_onset(knot)
        thresholds = _first_zeros(self.growth, islice(self.scans(None, stride=2.5), 1))
        return next(iter(self.onsets(thresholds[0])), None) if thresholds else None

    def growth_along(self, knots: np.ndarray) -> np.ndarray:
        """The growth rate of the most persistent disturbance of each knot's steady state."""
        states = [self.numerics.densities(knot[:-1]).clip(0, 1) for knot in knots]
        return np.array([*map(self.numerics.stability, states, map(self.at, knots[:, -1]))])

    def branches(
        self, stride: float, span: Span = (-np.inf, np.inf)
    ) -> list[tuple[np.ndarray, list[float]]]:
        """The knots along each endemic branch, and the values at which it folds.

        A branch is followed only until it moves away from `span`.
        """
        scan = next(self.scans(None), None)
        if scan is None or not self.numerics.flow.can_persist:
            return []
        thresholds = self.thresholds() if self.numerics.flow.has_disease_free_state else []
        found: list[tuple[np.ndarray, list[float]]] = []
        for knot, _, start in (onset for value in thresholds for onset in self.onsets(value)):
            ends = [knots[-1] for knots, _ in found]
            if not any(np.allclose(knot, end, 1e-6, 1e-9 * self._knot_units(knot)) for end in ends):
                knots, folds = self._trace(start, _along_rho(start), scan, stride, span)
                found.append((knots if start is knot else np.vstack([knot, knots]), folds))
        if found:
            return found
        for value in sorted(
            scan[:: max(1, len(scan) // 8)], key=lambda x: abs(x - np.median(scan))
        ):
            for point in self.numerics.endemic(self.at(value))[-1:]:
                knot, rising = np.append(point, value), np.eye(len(point) + 1)[-1]
                (back, behind), (forth, ahead) = (
                    self._trace(knot, sign * rising, scan, stride, span) for sign in (-1, 1)
                )
                return [(np.vstack([back[:0:-1], forth]), behind + ahead)]
        return []

    def _trace(
        self, knot: np.ndarray, normal: np.ndarray, scan: np.ndarray, stride: float, span: Span
    ) -> tuple[np.ndarray, list[float]]:
        """Pseudo-arclength continuation, in steps that are relative to each coordinate's size."""
        low, high = min(scan[0], knot[-1]), max(scan[-1], knot[-1])
        floor = np.full(len(knot), 0.05)
        floor[-1] = abs(scan[1:-1]).min(initial=1.0)
        if not self.numerics.small.any():
            floor[:-1] = 1e-3
        floor[:-1] *= self._units
        knots, folds, step = [knot], [], stride
        tangent = self._tangent(knot, normal)
        while step > 1e-7 and len(knots) < 200 / stride and np.isfinite(tangent).all():
            size = abs(knot) + floor
            tangent = tangent / np.linalg.norm(tangent / size)
            normal = tangent / size**2
            new = self._on_branch(knot + step * tangent, normal)
            if new is None or np.linalg.norm((new - knot) / size) > 1.02 * step:
                step /= 2
                continue
            if returned := new[-2] < 0 and self.numerics.small.any():  # to a second threshold
                new = self._on_branch(knot - tangent * knot[-2] / tangent[-2], _along_rho(knot))
            if new is None or not low <= new[-1] <= high or not self._physical(new):
                step /= 4
                continue
            new_tangent = self._tangent(new, normal)
            # A branch that is vertical, as at a tricritical point, turns by rounding errors alone.
            slanted = min(abs(tangent[-1]), abs(new_tangent[-1])) > 1e-11 * size[-1]
            if slanted and tangent[-1] * new_tangent[-1] < 0:
                knots.append(self._fold_between(knot, new, normal))
                folds.append(float(knots[-1][-1]))
            knots.append(new)
            closed = len(knots) > 10 and np.linalg.norm((new - knots[0]) / size) < step / 2
            gone = new[-1] > max(knot[-1], span[1]) or new[-1] < min(knot[-1], span[0])
            if returned or closed or gone:
                break
            knot, tangent, step = new, new_tangent, min(stride, 2 * step)
        return np.array(knots), folds

    def _physical(self, knot: np.ndarray) -> bool:
        finite = knot[:-1].max() < 1e9 / self._units[-1]
        return finite and self.numerics.physical(knot[:-1], self.at(knot[-1]))

    def _fold_between(self, start: np.ndarray, end: np.ndarray, normal: np.ndarray) -> np.ndarray:
        def knot(share: float) -> np.ndarray:
            chord = start + share * (end - start)
            corrected = self._on_branch(chord, normal) if 0 < share < 1 else None
            return chord if corrected is None else corrected

        return knot(optimize.brentq(lambda x: self._tangent(knot(x), normal)[-1], 0, 1))


def tricritical_points(
    numerics: Numerics, p: np.ndarray, first: int, second: int, span: Span | None
) -> list[tuple[float, float]]:
    """Walk along the line of thresholds in `first`, moving `second`, to a slope of zero."""
    onsets: dict[float, np.ndarray] = {}

    def slope(value: float) -> float:
        line = Line(numerics, across.at(value), first)
        nearest = min(onsets, key=lambda known: abs(known - value), default=None)
        onset = line.follow_onset(None if nearest is None else onsets[nearest])
        if onset is None:
            return np.nan
        onsets[value] = onset.knot
        return onset.slope

    # Any allowed value of `first` will do to lay out the scan of `second`. If all the known rates
    # are far from one, so is the unit of time, and a rate like theirs is tried before the rest.
    known = typical_rates(numerics, p, unknown=np.nan)
    unit = np.clip(1, known.min() / 100, known.max() * 100)
    for trial in 0.5 * unit, 0.5, 1e-3, 2.0, 1e3, -0.5:
        across = Line(numerics, Line(numerics, p, first).at(trial), second)
        if scans := list(across.scans(span, reach=1e4)):
            zeros = _first_zeros(slope, scans)
            return [(float(onsets[zero][-1]), zero) for zero in zeros]
    return []


def typical_rates(numerics: Numerics, p: np.ndarray, unknown: float = 0.5) -> np.ndarray:
    """The sizes of the rates with `unknown` for each parameter that is NaN; never empty."""
    with np.errstate(all="ignore"):
        rates = abs(numerics.rates(np.nan_to_num(p, nan=unknown)))
    usable = rates[np.isfinite(rates) & (rates > 0)]
    return usable if usable.size else np.ones(1)


def has_room(numerics: Numerics, p: np.ndarray) -> bool:
    """Whether some positive values for the parameters that are NaN make all rates positive."""
    trials = 10 ** np.random.default_rng(0).normal(0, 2, (len(p), 500))
    with np.errstate(all="ignore"):
        rates = numerics.rates(np.where(np.isnan(p[:, None]), trials, p[:, None]))
    return bool(np.any(np.all(rates > 0, axis=0)))


def _along_rho(knot: np.ndarray) -> np.ndarray:
    return np.eye(len(knot))[-2]


def _first_zeros(function: Callable[[float], float], scans: Iterable[np.ndarray]) -> list[float]:
    return next(filter(None, (_zeros(function, scan) for scan in scans)), [])


def _zeros(function: Callable[[float], float], scan: np.ndarray) -> list[float]:
    """Where the function passes through zero. It may be NaN in places, and may have poles."""
    known = {x: function(x) for x in scan}
    for x, y in pairwise(scan):
        if np.isnan(known[x]) != np.isnan(known[y]):  # look closer at where it ceases to exist
            for _ in range(6):
                middle = (x + y) / 2
                known[middle] = function(middle)
                x, y = (middle, y) if np.isnan(known[middle]) == np.isnan(known[x]) else (x, middle)
    xs = sorted(known)
    for x, y, z in zip(xs, xs[1:], xs[2:], strict=False):
        sign, sides = np.sign(known[y]), np.array([known[x], known[z]])
        # Two zeros may hide in a sharp dip.
        if 0 < abs(known[y]) <= (sign * sides).min() and 2 * abs(known[y]) < abs(sides).max():
            dip = optimize.minimize_scalar(
                lambda v, sign=sign: sign * function(v),
                bounds=(x, z),
                options={"xatol": 1e-4 * (z - x)},
            )
            known[dip.x] = sign * dip.fun
    zeros = []
    for x, y in pairwise(x for x in sorted(known) if known[x] != 0):
        if known[x] * known[y] < 0:
            # A gap in the function stops the search, which then counts only if it is next to zero.
            tolerances = {"xtol": 1e-15 * abs(y - x), "rtol": 1e-15, "maxiter": 70, "disp": False}
            zero = optimize.brentq(lambda v: np.nan_to_num(function(v)), x, y, **tolerances)
            if np.isnan(rest := abs(function(zero))):
                rest = (
                    np.max([abs(function(zero + side * (y - x))) for side in (-1e-4, 1e-4)]) / 100
                )
            if rest < 1e-5 * max(abs(known[x]), abs(known[y])):
                zeros.append(float(zero))
    return zeros
