"""A claim, and the rules that turn evidence into its verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import special
from sympy.core.logic import fuzzy_and, fuzzy_or

from epilib.analysis.estimate import Estimate, values_and_errors
from epilib.model.typeset import latex
from epilib.publishing.scorecard import KINDS, Record

SIGMAS = 3
FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class Claim:
    """One checkable statement, declared before anything is computed.

    A study lists its claims in `CLAIMS`, and a `Chapter` judges them. A claim cannot be changed,
    and has each of its parameters as an attribute.

    Parameters
    ----------
    id : str
        A name that is unique in the book, such as ``"mve.lattice.lambda_c"``.
    source : str
        The paper and, after a comma, the place in it: ``"Pires et al., Table I"``.
    statement : str
        One sentence of Markdown. For a correction, it says what is true.
    published : Estimate, float, SymPy expression or str, optional
        What the paper prints.
    cap : float, optional
        The largest standard error of ours that can decide the claim. A measurement needs one, so
        that a wide error bar cannot pass.
    kind : {"reproduced", "corrected", "new"}, default "reproduced"
        The verdict if the check succeeds.
    tolerance : float, default 0
        The absolute difference allowed where numbers are exact or rounded.
    depends : tuple of str, optional
        The physical parameters whose change makes the claim "not applicable"; by default, all.
    full_cap : float, optional
        A stricter cap for the `full` profile.
    universal : Estimate or float, optional
        The value in the model's universality class, with which ours must agree as well.
    self_check : bool, default False
        Whether it checks our own code or a textbook fact. Those are counted apart.

    Raises
    ------
    ValueError
        If `kind` is unknown, a correction has no `published`, `published` has an infinite error, a
        cap is not positive, `full_cap` exceeds `cap`, or `tolerance` is negative.

    Examples
    --------
    >>> from epilib.publishing import Claim
    >>> claim = Claim(
    ...     "sis.density", "Author et al., Fig. 1", "Half are infected.",
    ...     published=ea.Estimate(0.5, 0.002), cap=0.01, full_cap=0.001,
    ... )
    >>> claim.kind, claim.for_profile("full").cap
    ('reproduced', 0.001)
    """

    id: str
    source: str
    statement: str
    published: Any = None
    cap: float | None = None
    kind: Literal["reproduced", "corrected", "new"] = "reproduced"
    tolerance: float = 0.0
    depends: tuple[str, ...] | None = None
    full_cap: float | None = None
    universal: Estimate | float | None = None
    self_check: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"claim {self.id}: kind must be one of {KINDS}, not {self.kind!r}")
        if self.kind == "corrected" and self.published is None:
            raise ValueError(f"claim {self.id}: give what the paper prints as published=")
        if isinstance(self.published, Estimate) and math.isinf(self.published.error):
            raise ValueError(f"claim {self.id}: an undetermined published value agrees with all")
        if self.cap is not None and not 0 < self.cap < math.inf:
            raise ValueError(f"claim {self.id}: cap must be positive and finite, not {self.cap}")
        if self.full_cap is not None and not 0 < self.full_cap <= (self.cap or 0):
            raise ValueError(
                f"claim {self.id}: full_cap must be positive, and needs a cap no smaller"
            )
        if not 0 <= self.tolerance < math.inf:
            raise ValueError(f"claim {self.id}: tolerance must be finite and not negative")

    def for_profile(self, profile: str) -> "Claim":
        """The claim as it is judged in one profile.

        Parameters
        ----------
        profile : str
            The name of the profile.

        Returns
        -------
        Claim
            For "full", a copy with `full_cap` as its cap, if it has one. Otherwise this claim.
        """
        return replace(self, cap=self.full_cap) if profile == "full" and self.full_cap else self

    def record(self, verdict: str, measured: Any = None, reason: str = "") -> Record:
        """This claim's entry in claims.json. A `Chapter` makes these as it judges the evidence.

        Parameters
        ----------
        verdict : str
            One of the verdicts of the scorecard.
        measured : object, optional
            What the chapter found.
        reason : str, default ""
            Why the claim did not pass.

        Returns
        -------
        dict
            The entry, of values that JSON can hold.
        """
        return {
            "id": self.id,
            "source": self.source,
            "statement": self.statement,
            "verdict": verdict,
            "published": _for_json(self.published),
            "measured": _for_json(measured),
            "published_text": printed_text(self.published),
            "measured_text": as_text(measured),
            "cap": self.cap,
            "reason": reason,
            "universal": _for_json(self.universal),
            "universal_text": printed_text(self.universal),
            "self_check": self.self_check,
            "resolution": None,
            "earlier": [],
        }


def judge_derivation(claim: Claim, ours: Any, check: Any = None) -> Record:
    """The verdict on a symbolic result."""
    _require_values_to_compare(claim, check)
    confirmed = check is None or equal(ours, check)
    as_printed = claim.kind != "new" and equal(ours, claim.published)
    if confirmed is False:
        return claim.record("differs", ours, f"our two derivations differ: {ours} and {check}")
    if confirmed is None or as_printed is None:
        return claim.record("inconclusive", ours, "SymPy cannot decide whether the forms are equal")
    if claim.kind == "reproduced" and not as_printed:
        return claim.record("differs", ours, f"we derive {ours}, not {claim.published}")
    if claim.kind == "corrected" and as_printed:
        return claim.record("differs", ours, "the printed form holds: nothing to correct")
    return claim.record(claim.kind, ours) | {"resolution": 0.0}


def judge_measurement(claim: Claim, ours: Any, check: Any = None) -> Record:
    """The verdict on a number, measured (an `Estimate`) or computed exactly (a float)."""
    _require_values_to_compare(claim, check)
    pooled = isinstance(check, tuple)
    methods = list(check) if pooled else [ours] if check is None else [ours, check]
    values, errors = zip(*map(_value_and_error, [ours] if pooled else methods), strict=True)
    _require_precision(claim, measured=any(isinstance(each, Estimate) for each in methods))
    if reason := _why_inconclusive(claim, values, errors):
        return claim.record("inconclusive", ours, reason)

    def limit(first: Any, second: Any) -> float:
        errors = _value_and_error(first)[1], _value_and_error(second)[1]
        return SIGMAS * math.hypot(*errors) + claim.tolerance

    def agree(first: Any, second: Any) -> bool:
        return abs(float(first) - float(second)) <= limit(first, second)

    both = " and ".join(map(str, methods))
    known = [claim.published] * (claim.kind == "reproduced")
    known += [] if claim.universal is None else [claim.universal]
    if math.isinf(limit(methods[0], methods[-1])):
        return claim.record("inconclusive", ours, f"our two methods give {both}")
    if not agree(methods[0], methods[-1]):
        return claim.record("differs", ours, f"our two methods give {both}")
    for value in known:
        if not agree(ours, value):
            return claim.record("differs", ours, f"we find {ours}, not {value}")
    if claim.kind == "corrected":
        # Together they must rule out the paper's error bar, and each alone the printed number.
        alone = [
            each.distance(float(claim.published)) > 2
            if pooled
            else not agree(each, claim.published)
            for each in methods
        ]
        if agree(ours, claim.published) or not all(alone):
            reason = f"{both} do not both exclude the printed {claim.published}"
            return claim.record("differs", ours, reason)
    limits = [limit(ours, value) for value in known] or [limit(*methods)]
    record = claim.record(claim.kind, ours) | {"resolution": min(limits)}
    if pooled:
        return record | {"methods": list(map(_for_json, methods)), "methods_text": both}
    if check is not None:
        record |= {"check": _for_json(check), "check_text": as_text(check)}
    return record


def judge_family(
    claim: Claim, ours: Any, expected: Any, errors: ArrayLike, runs: int | None
) -> Record:
    """The verdict on many comparisons at once, from the worst of them.

    The limit is Bonferroni's, which holds however the points are correlated.
    """
    if claim.kind == "corrected":
        raise ValueError(f"claim {claim.id}: a correction needs derive, measure or test")
    if isinstance(ours, Mapping):
        expected = [expected[name] for name in ours] if isinstance(expected, Mapping) else expected
        ours = list(ours.values())
    (ours, our_errors), (expected, their_errors) = map(values_and_errors, (ours, expected))
    if np.shape(expected) not in ((), np.shape(ours)) or np.size(ours) == 0:
        raise ValueError(
            f"claim {claim.id}: cannot compare shapes {np.shape(ours)} and {np.shape(expected)}"
        )
    gaps = np.abs(np.asarray(ours, float) - np.asarray(expected, float))
    errors = np.broadcast_to(np.asarray(errors, float), gaps.shape)
    if (errors < 0).any():
        raise ValueError(f"claim {claim.id}: a standard error cannot be negative")
    errors = np.hypot(errors, np.hypot(our_errors, their_errors))
    _require_precision(claim, measured=claim.cap is not None or bool(errors.any()))
    if reason := _why_inconclusive(claim, gaps, errors):
        return claim.record("inconclusive", None, reason)
    tail = FALSE_ALARM / (2 * gaps.size)
    limit = -(special.ndtri(tail) if runs is None else special.stdtrit(runs - 1, tail))
    excess = np.maximum(gaps - claim.tolerance, 0)
    if errors.any():
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = np.where(excess > 0, excess / errors, 0).max()
        statistic = f"worst of {gaps.size} points: " if gaps.size > 1 else ""
        statistic += f"{worst:.1f} standard errors (limit {limit:.1f})"
        if claim.tolerance:
            statistic += f" beyond a tolerance of {claim.tolerance:g}"
    else:
        statistic = f"largest of {gaps.size} differences: {gaps.max():.1e}"
        statistic += f" (limit {claim.tolerance:g})"
    record = judge_statement(claim, bool(np.all(excess <= limit * errors)), statistic)
    return record | {"resolution": float(limit * errors.max() + claim.tolerance)}


def judge_statement(claim: Claim, holds: Any, statistic: Any, printed: Any = None) -> Record:
    """The verdict on a qualitative statement, from a statistic that could have refuted it."""
    if (claim.kind == "corrected") != (printed is not None):
        raise ValueError(
            f"claim {claim.id}: give printed= (whether the paper's version holds) for a "
            "correction, and only for a correction"
        )
    for answer in (holds, False if printed is None else printed):
        require_bool(f"claim {claim.id}", answer)
    if not holds:
        return claim.record("differs", statistic, f"it does not hold: {as_text(statistic)}")
    if printed:
        return claim.record("differs", statistic, "the printed form holds: nothing to correct")
    return claim.record(claim.kind, statistic)


def equal(first: Any, second: Any) -> bool | None:
    """Whether two expressions, or like containers of them, are equal for positive symbols.

    None means that SymPy could not decide.
    """
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        first, second = ({str(key): side[key] for key in side} for side in (first, second))
        return first.keys() == second.keys() and fuzzy_and(
            equal(first[k], second[k]) for k in first
        )
    if isinstance(first, sympy.Rel) and isinstance(second, sympy.Rel):
        if first.rel_op != second.rel_op:
            second = second.reversed
        gaps = first.lhs - first.rhs, second.lhs - second.rhs
        flipped = first.rel_op == "==" and equal(gaps[0], -gaps[1])
        return first.rel_op == second.rel_op and fuzzy_or([flipped, equal(*gaps)])
    if first is None or second is None:
        return first is second
    if isinstance(first, sympy.MatrixBase) and isinstance(second, sympy.MatrixBase):
        return first.shape == second.shape and equal(list(first), list(second))
    containers = (list, tuple, sympy.Tuple, sympy.MatrixBase)
    if isinstance(first, containers) and isinstance(second, containers):
        return len(first) == len(second) and fuzzy_and(map(equal, first, second))
    gap = sympy.sympify(first, strict=True) - sympy.sympify(second, strict=True)
    gap = gap.xreplace({s: sympy.Symbol(s.name, positive=True) for s in gap.free_symbols})
    if gap.is_rational_function():
        gap = sympy.cancel(sympy.together(gap))
    return gap.equals(0)


def as_text(value: Any, spec: str = ".6g") -> str:
    """A value as Markdown: SymPy typeset, an estimate as 0.5898(5)."""
    if value is None:
        return ""
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return "; ".join(f"{as_text(k)} = {as_text(v, spec)}" for k, v in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(as_text(each, spec) for each in value)
    if isinstance(value, float | np.floating | sympy.Float):
        return format(float(value), spec)
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return f"${latex(value)}$"
    return str(value)


def printed_text(published: Any) -> str:
    """An estimate keeps the digits that it was given with, as 0.50(1) or 0.489(82)."""
    if isinstance(published, Estimate) and 0 < published.error < np.inf:
        numbers = published.value, published.error
        decimals = max(len(np.format_float_positional(x).partition(".")[2]) for x in numbers)
        last_digits = round(published.error * 10**decimals)
        if last_digits < 100:  # more are no paper's: the value was computed from published ones
            return f"{published.value:.{decimals}f}({last_digits})"
    return as_text(published)


def require_bool(what: str, answer: Any) -> None:
    """An array or a number would pass for true without saying anything."""
    is_numpy_bool = np.ndim(answer) == 0 and np.asarray(answer).dtype == bool
    if not (is_numpy_bool or isinstance(answer, sympy.logic.boolalg.BooleanAtom)):
        raise TypeError(f"{what}: expected True or False, not {answer!r}")


def _value_and_error(number: Any) -> tuple[float, float]:
    if isinstance(number, Estimate):
        return float(number.value), float(number.error)
    return float(number), 0.0


def _for_json(value: Any) -> dict[str, float | None] | str | None:
    if value is None or isinstance(value, str):
        return value
    try:
        numbers = _value_and_error(value)
    except TypeError:
        return str(value)
    # JSON has no NaN.
    central, error = (x if math.isfinite(x) else None for x in numbers)
    return {"value": central, "error": error}


def _require_values_to_compare(claim: Claim, check: Any) -> None:
    if claim.kind != "new" and claim.published is None:
        raise ValueError(f"claim {claim.id}: declare published=, or kind='new'")
    if claim.kind != "reproduced" and check is None:
        raise ValueError(f"claim {claim.id} is {claim.kind}: give a second method's as check=")


def _require_precision(claim: Claim, measured: bool) -> None:
    if measured and claim.cap is None:
        raise ValueError(f"claim {claim.id}: declare cap=, so that a wide error bar cannot pass")
    if not measured and (claim.cap is not None or not claim.tolerance):
        raise ValueError(
            f"claim {claim.id}: give an Estimate; an exact number needs tolerance= and no cap"
        )


def _why_inconclusive(claim: Claim, values: Sequence[float] | np.ndarray, errors: ArrayLike) -> str:
    """Why the numbers cannot decide the claim, or nothing if they can."""
    largest = float(np.max(errors))
    if not (np.isfinite(values).all() and math.isfinite(largest)):
        return "the data give no finite estimate"
    if claim.cap is not None and largest > claim.cap:
        return f"the error {largest:.3g} is over the cap {claim.cap:g}"
    return ""
