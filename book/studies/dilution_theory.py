"""SIS diluted by vaccination, in theory: Eqs. 5-35 and Fig. 1 of Tomé and de Oliveira."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epilib.analysis import Curve, zero_crossing
from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Chapter, Claim
from epilib.theory.algebra import tidy
from epilib.theory.deterministic.pairs import PairTheory
from epilib.theory.deterministic.theory import Theory

__all__ = [
    "closed",
    "onset",
    "pole",
    "rare_disease",
    "relaxation",
    "with_r",
]  # shown in the reference

PARAMETERS = {"a": 0.01, "c": 1.0, "degree": 4}
SIZES = {
    "smoke": {"frames": 3, "samples": 3},
    "standard": {"frames": 9, "samples": 6},
    "full": {"frames": 13, "samples": 12},
}
COUNTERPARTS = {"Tomé and de Oliveira, Fig. 1": "fig-dilution-phases"}

a, b, c, k, r, t, kappa, q = sp.symbols("a b c k r t kappa q")
x, y, v, u = sp.symbols("x y v u")
_S, _I, _V, _SI, _SV, _IV, _II, _ISI, _SSI = sp.symbols("S I V P_SI P_SV P_IV P_II P_ISI P_SSI")
_ALPHA, _BETA, _GAMMA = sp.symbols("alpha beta gamma")
_ON, _OFF = a * k, a * (1 - k)  # the paper's beta and gamma
_CAMPAIGN = k * (1 - sp.exp(-a * t))

#: The points (k, b/c) whose time courses are shown, by the phase that they should lie in.
EXAMPLES = {"A": (0.6, 0.8), "E": (0.6, 2.0), "P": (0.6, 6.0)}
_NAMES = {"A": "absent", "E": "extinct", "P": "persistent"}
_FILLS = {
    "A": style.PHASES["absorbing"],
    "E": style.PHASES["bistable"],
    "P": style.PHASES["active"],
}
_FIRST_DENSITY = 1e-3


def _claim(name: str, where: str, statement: str, published: Any = None, **options: Any) -> Claim:
    options.setdefault("depends", ())
    source = f"Tomé and de Oliveira, {where}" if where else "This book"
    return Claim(f"dilution.theory.{name}", source, statement, published, **options)


CLAIMS = [
    _claim(
        "quenched",
        "Eqs. 5-7",
        "The vaccinated fraction when a fixed set of sites is vaccinated.",
        _CAMPAIGN,
    ),
    _claim(
        "annealed",
        "Eqs. 8-9",
        r"When vaccination moves about, it settles at the rate $\beta + \gamma$.",
        _BETA / (_BETA + _GAMMA) * (1 - sp.exp(-(_ALPHA + _BETA) * t)),
        kind="corrected",
    ),
    _claim("matching", "Eqs. 10-11", "The rates that make both curves agree.", [_ON, _OFF]),
    _claim(
        "sites",
        "Eqs. 12-14",
        "The exact equations for $S$, $I$ and $V$.",
        [
            -b * _SI + c * _I - _ON * _S + _OFF * _V,
            b * _SI - c * _I - _ON * _I,
            -_OFF * _V + _ON * (_S + _I),
        ],
    ),
    _claim("vaccinated", "Eqs. 15-16, 19", "Vaccination ignores the disease.", _CAMPAIGN),
    _claim(
        "pair",
        "Eq. 17",
        "The exact equation for $P_{SI}$.",
        -c * _SI
        - b * (1 - r) * _SI
        - b * r * _ISI
        + c * _II
        + b * r * _SSI
        - 2 * _ON * _SI
        + _OFF * _IV,
    ),
    _claim(
        "first",
        "Eqs. 18, 23",
        "First approximation: $dy/dt$.",
        b * (1 - y - v) * y - (c + _ON) * y,
    ),
    _claim(
        "first_linear",
        "Eqs. 20-21, 26",
        "First approximation: the growth rate of a rare disease.",
        b * (1 - v) - (c + _ON),
    ),
    _claim("first_b1", "Eq. 22", "First approximation: the A-E line.", c + a * k),
    _claim(
        "first_density", "Eq. 24", "First approximation: the endemic $y$.", (1 - k) - (c + _ON) / b
    ),
    _claim("first_b2", "Eq. 25", "First approximation: the E-P line.", (c + a * k) / (1 - k)),
    _claim(
        "second",
        "Eqs. 27-29",
        "Second approximation: $dy/dt$ and $du/dt$.",
        [
            -c * y + b * u - _ON * y,
            -c * u
            - b * (1 - r) * u
            - b * r * u**2 / x
            + c * (y - u - y * v)
            + b * r * u / x * (x - u - x * v)
            - 2 * _ON * u
            + _OFF * y * v,
        ],
    ),
    _claim(
        "second_linear",
        "Eqs. 30-31, 33",
        "Second approximation: $du/dt$ for a rare disease.",
        -c * u
        - b * (1 - r) * u
        + c * (y - u - y * v)
        + b * r * u * (1 - v)
        - 2 * _ON * u
        + _OFF * y * v,
    ),
    _claim(
        "second_b1",
        "Eq. 32",
        "Second approximation: the A-E line.",
        2 * (c + a * k) ** 2 / (2 * r * c + (2 * r - 1) * k * a),
    ),
    _claim(
        "second_b2",
        "Eq. 34",
        "Second approximation: the E-P line.",
        2 * (c + a * k) / (2 * r - k - r * k),
    ),
    _claim(
        "k0",
        "Eq. 35",
        "Second approximation: $k_0$, in general and on the square lattice.",
        [2 * r / (1 + r), sp.Rational(6, 7)],
    ),
    _claim(
        "phases",
        "Fig. 1",
        "Time courses show the phase that the lines predict, in all three approximations.",
        "A, E and P",
        depends=None,
    ),
    _claim(
        "full_b2",
        "",
        "The formula for the full pair approximation's E-P line agrees with time courses.",
        kind="new",
        tolerance=1e-4,
        depends=None,
    ),
]


def relaxation(change: sp.Expr) -> sp.Expr:
    """The vaccinated fraction against time, from a start with nobody vaccinated.

    Parameters
    ----------
    change : sympy.Expr
        The rate of change dV/dt, linear in the symbol V.

    Returns
    -------
    sympy.Expr
        The solution, as a formula in t.
    """
    unknown = sp.Function("V")
    equation = sp.Eq(unknown(t).diff(t), sp.expand(change).subs(_V, unknown(t)))
    solution = sp.dsolve(equation, ics={unknown(0): 0}).rhs
    (plateau,) = sp.solve(change, _V)
    return plateau * sp.powsimp(sp.expand(sp.simplify(solution / plateau)))


def by_matrix_exponential(theory: Theory) -> sp.Expr:
    """The same for a linear two-state model, with no differential equation solved."""
    states = sp.symbols(list(theory.equations))
    generator = sp.Matrix(list(theory.equations.values())).jacobian(states)
    return (generator * t).exp()[states.index(_V), 0]


def with_r(expression: Any) -> Any:
    """Rewrite a formula with the paper's r = 1 - 1/kappa in place of the degree kappa.

    Parameters
    ----------
    expression : sympy.Expr
        A formula that may hold the symbol kappa.

    Returns
    -------
    sympy.Expr
        The same formula in r, simplified.
    """
    return tidy(expression.subs(kappa, 1 / (1 - r)))


def closed(theory: Theory, name: str) -> sp.Expr:
    """One equation in the theory's variables alone, under the paper's names.

    These are x, y and v for the densities of S, I and V, and u for that of pairs SI.

    Parameters
    ----------
    theory : Theory
        A mean field or pair approximation of `epilib.models.dilution`.
    name : str
        The variable whose equation is wanted, such as "I" or "P_SI".

    Returns
    -------
    sympy.Expr
        Its rate of change, with r = 1 - 1/kappa in place of the degree.
    """
    change = theory.equations[name]
    if isinstance(theory, PairTheory):
        change = change.subs({sp.Symbol(pair): value for pair, value in theory.closure.items()})
    return sp.expand(with_r(change).subs({_S: x, _I: y, _V: v, _SI: u}))


def rare_disease(theory: Theory) -> sp.Matrix:
    """The linear equations of a rare disease, when a fraction v is vaccinated at random.

    Parameters
    ----------
    theory : Theory
        A mean field or pair approximation of `epilib.models.dilution`.

    Returns
    -------
    sympy.Matrix
        The Jacobian of the variables that involve I, where they are all zero.
    """
    involved = [name for name in theory.equations if "I" in name]
    variables = [sp.Symbol(name).subs({_I: y, _SI: u}) for name in involved]
    jacobian = sp.Matrix([closed(theory, name) for name in involved]).jacobian(variables)
    healthy = dict.fromkeys(variables, 0) | {x: 1 - v, _SV: v * (1 - v)}
    return jacobian.subs(healthy).applyfunc(sp.cancel)


def onset(theory: Theory) -> sp.Expr:
    """The line between the phases in which an outbreak is absent and in which it passes.

    Parameters
    ----------
    theory : Theory
        A mean field or pair approximation of `epilib.models.dilution`.

    Returns
    -------
    sympy.Expr
        The rate b at which a rare disease neither grows nor shrinks while nobody is vaccinated.
    """
    (rate,) = sp.solve(rare_disease(theory).subs(v, 0).det(), b)
    return tidy(rate)


def pole(threshold: sp.Expr) -> sp.Expr:
    """The vaccinated fraction beyond which no rate of infection sustains the disease.

    Parameters
    ----------
    threshold : sympy.Expr
        A threshold in b, as a formula in the vaccinated fraction k.

    Returns
    -------
    sympy.Expr
        The positive k at which it goes to infinity.
    """
    roots = sp.solve(sp.denom(sp.together(threshold)), k)
    (positive,) = (root for root in roots if root.subs({a: 1, c: 1, r: sp.S(3) / 4}) > 0)
    return positive


class Approximations:
    """Several theories of the dilution model side by side, on a graph of one degree."""

    def __init__(self, theories: Mapping[str, Theory], degree: int) -> None:
        self._theories = theories
        self._degree = degree
        self._lines = {}
        for name, theory in theories.items():
            lines = sp.Tuple(onset(theory), with_r(theory.threshold("b")))
            self._lines[name] = sp.lambdify([a, c, k], lines.subs(r, 1 - sp.S.One / degree))

    def _course(self, name: str, at: dict[str, float], **options: Any) -> np.ndarray:
        theory = self._theories[name]
        degree = {"kappa": self._degree} if "kappa" in theory.parameters else {}
        return theory.integrate(at | degree, **options)["I"].values

    def example(self, name: str, phase: str, p: Mapping[str, float]) -> tuple[np.ndarray, ...]:
        """The times and the infected densities of one theory, at the example of one phase."""
        share, ratio = EXAMPLES[phase]
        times = np.geomspace(0.03 / p["c"], 10 / p["a"], 300)
        at = {**p, "k": share, "b": ratio * p["c"]}
        return times, self._course(name, at, initial={"I": _FIRST_DENSITY}, times=times)

    def check_phases(self, chapter: Chapter, p: Mapping[str, float]) -> None:
        agree = []
        for name, lines in self._lines.items():
            for phase, (share, ratio) in EXAMPLES.items():
                rho = self.example(name, phase, p)[1]
                seen = (
                    "P" if rho[-1] > _FIRST_DENSITY else "E" if rho.max() > _FIRST_DENSITY else "A"
                )
                first, second = np.divide(lines(p["a"], p["c"], share), p["c"])
                agree.append(seen == phase == ("P" if ratio > second else "AE"[int(ratio > first)]))
        chapter.test("dilution.theory.phases", all(agree), f"{sum(agree)} of {len(agree)} courses")

    def check_threshold(self, chapter: Chapter, name: str, p: Mapping[str, float]) -> None:
        """Find where a rare disease stops growing from the nonlinear equations' time courses."""
        times = np.array([30, 40]) / (p["a"] + p["c"])
        ratios = []
        for share in np.linspace(0.1, 0.8, chapter.size["samples"]):
            formula = self._lines[name](p["a"], p["c"], share)[1]
            if formula < 0:  # beyond k0
                continue
            start = {"initial": {"I": 1e-10, "V": share}, "times": times}
            trials = np.array([0.999, 1.001])
            courses = [
                self._course(name, {**p, "k": share, "b": formula * x}, **start) for x in trials
            ]
            ratios.append(zero_crossing(Curve(trials, np.diff(np.log(courses))[:, 0], 0)))
        chapter.compare("dilution.theory.full_b2", ratios, 1.0)

    def _draw(self, axes: Sequence[Axes], vaccination: float, top: float = 20) -> None:
        shares = np.linspace(0, 1, 800, endpoint=False)
        for ax, (name, lines) in zip(axes, self._lines.items(), strict=True):
            ax.clear()
            first, second = lines(vaccination, 1, shares)
            if (second < 0).any():
                ax.axvline(shares[second < 0][0], **style.GUIDE)
            second = np.where(second > 0, second, np.inf).clip(max=2 * top)
            ax.set_facecolor(_FILLS["A"])
            ax.fill_between(shares, first, 2 * top, color=_FILLS["E"])
            ax.fill_between(shares, second, 2 * top, color=_FILLS["P"])
            ax.plot(shares, first, **style.UNSTABLE)
            ax.plot(shares, second, **style.THEORY)
            for phase, position in {"A": (0.5, 0.62), "E": (0.95, 7), "P": (0.25, 8)}.items():
                ax.text(*position, phase, ha="center", va="center", size=12)
            ax.set(yscale="log", xlim=(0, 1), ylim=(0.5, top), xlabel="vaccinated fraction $k$")
            style.plain_ticks(ax).set_title(name, loc="right")
        axes[0].set_ylabel("infection rate $b/c$")
        style.letter(axes)

    def phase_figure(self, p: Mapping[str, float]) -> Figure:
        figure, axes = style.panels(len(self._lines), height=2.9)
        self._draw(axes, p["a"] / p["c"])
        for ax in axes:
            ax.plot(*np.transpose(list(EXAMPLES.values())), "o", color=style.STATES["I"])
        return figure

    def slider(self, frames: int) -> Slider:
        figure, axes = style.panels(len(self._lines), height=2.9)
        ratios = np.geomspace(1e-3, 1, frames)
        return slider(figure, lambda ratio: self._draw(axes, ratio), ratios, "a/c = {:.2g}")

    def course_figure(self, p: Mapping[str, float]) -> Figure:
        figure, axes = style.panels(len(EXAMPLES), sharey=True)
        for ax, (phase, (_, ratio)) in zip(axes, EXAMPLES.items(), strict=True):
            for name, dashes in zip(self._theories, (":", "--", "-"), strict=True):
                ax.loglog(*self.example(name, phase, p), dashes, label=name)
            ax.set(xlabel="time $t$", ylim=(_FIRST_DENSITY / 10, 1))
            ax.set_title(f"{_NAMES[phase]}, $b/c = {ratio:g}$", loc="right")
        axes[0].set_ylabel(r"infected density $\rho$")
        axes[0].legend(loc="upper right")
        return figure
