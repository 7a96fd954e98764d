"""The minimal vaccination-epidemic model in mean field: Eqs. 1-11 and Figs. 1-2 of Pires et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epilib.model import Model
from epilib.publishing import Chapter, Claim
from epilib.studies import style
from epilib.theory.algebra import tidy
from epilib.theory.deterministic.moments import Formulas
from epilib.theory.deterministic.theory import Theory

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "high_eta": 0.5}
SIZES = {
    "smoke": {"frames": 4, "samples": 9},
    "standard": {"frames": 14, "samples": 25},
    "full": {"frames": 27, "samples": 100},
}
COUNTERPARTS = {
    "Pires et al., Fig. 1": "fig-mve-compartments",
    "Pires et al., Fig. 2": "fig-mve-phases",
}

gamma, eta, sigma, lam, rho = sp.symbols("gamma eta sigma lam rho")
_S, _I, _V = sp.symbols("S I V")

# What the paper prints, with S, I and V as fractions of N. Only the checks use these.
_EQUATIONS = [
    -eta * _S - (1 - eta) * lam * _S * _I + gamma * _I,
    (1 - eta) * lam * _S * _I + (1 - sigma) * lam * _V * _I - gamma * _I,
    eta * _S - (1 - sigma) * lam * _V * _I,
]
_A = (1 - sigma) * lam * (1 - eta)
_B = (1 - sigma) * (gamma + eta - lam * (1 - eta))
_C = eta * (1 - sigma - gamma / lam)
_ROOTS = [-_B / (2 * _A) + sign * sp.sqrt(_C / _A + (_B / (2 * _A)) ** 2) for sign in (-1, 1)]
_LAMBDA_C = gamma / (1 - sigma)


def _claim(name: str, where: str, statement: str, published: Any, **options: Any) -> Claim:
    options.setdefault("depends", ())
    return Claim(
        f"mve.mean_field.{name}", f"Pires et al., {where}", statement, published, **options
    )


CLAIMS = [
    _claim("equations", "Eqs. 1-3", "The rate equations follow from the reactions.", _EQUATIONS),
    _claim(
        "polynomial",
        "Eqs. 4-7",
        r"Steady states solve $\rho(A\rho^2 + B\rho - C) = 0$, with these $A$, $B$ and $C$.",
        [_A, _B, _C],
    ),
    _claim(
        "roots",
        "Eqs. 8-9",
        r"The numerically traced endemic branch is $\rho^-$ where unstable, $\rho^+$ where stable.",
        "Eq. 9",
        tolerance=1e-7,
        depends=None,
    ),
    _claim("threshold", "Sec. II A", r"The threshold is $\lambda_c$.", _LAMBDA_C),
    _claim(
        "stability",
        "Sec. II A",
        "The disease-free state is stable for $C < 0$.",
        "stable for $C > 0$",
        kind="corrected",
        depends=None,
    ),
    _claim(
        "order",
        "Sec. II A",
        "The transition is continuous if $B > 0$ at the threshold.",
        sp.expand(sp.cancel(_B.subs(lam, _LAMBDA_C))) > 0,
    ),
    _claim(
        "window",
        "Sec. II A",
        r"Two states are stable for $\lambda^* \le \lambda \le \lambda_c$.",
        r"$\lambda_c \le \lambda \le \lambda^*$",
        kind="corrected",
        depends=None,
    ),
    _claim(
        "tricritical",
        "Sec. II A",
        r"The tricritical point $(\lambda_T, \sigma_T)$, as the text gives it.",
        [(gamma + eta) / (1 - eta), 1 - gamma * (1 - eta) / (gamma + eta)],
    ),
    _claim(
        "sigma_T",
        "Eq. 10",
        r"The last term of $\sigma_T$ should have a minus sign.",
        (gamma + eta + gamma * (1 - eta)) / (gamma + eta),
        kind="corrected",
    ),
    _claim(
        "tricritical_values",
        "Sec. III",
        r"A numerical search finds the values of $(\lambda_T, \sigma_T)$ that Fig. 6 uses.",
        "0.18889, 0.62941",
        tolerance=5e-6,
        depends=("gamma", "eta"),
    ),
    _claim("beta", "Sec. II A", r"The exponent $\beta$ on the continuous line.", sp.S.One),
    _claim("beta_T", "Sec. II A", r"The exponent $\beta_T$ at the tricritical point.", sp.S.Half),
    _claim(
        "eta_dagger",
        "Eq. 11",
        r"No jump occurs at any $\lambda \le 1$ once $\eta$ exceeds $\eta^\dagger$.",
        (1 - gamma) / 2,
    ),
    _claim(
        "phases",
        "Fig. 2",
        r"The unit square has a bistable region at $\eta = 0.1$, and none at $\eta = 0.5$.",
        "some, then none",
        depends=("gamma", "eta", "high_eta"),
    ),
]


def factored(**expressions: sp.Expr) -> Formulas:
    return Formulas({name: tidy(value) for name, value in expressions.items()})


def check_roots(chapter: Chapter, branch: xr.Dataset, p: Mapping[str, float]) -> None:
    """Set each point of the branch beside the printed root of the same stability."""
    branch = branch.isel(point=~np.isin(branch["lam"], branch.folds))
    lower, upper = sp.lambdify(lam, [root.subs(p) for root in _ROOTS])(branch["lam"].values)
    printed = np.where(branch["stable"], upper, lower)
    chapter.compare("mve.mean_field.roots", branch["density"], printed)


def check_fates(chapter: Chapter, theory: Theory, p: Mapping[str, float]) -> None:
    """Decide stability and bistability from time courses alone, with no root and no eigenvalue."""
    threshold = theory.threshold("lam", at=p)
    fold = theory.fold("lam", at=p) or threshold
    count = chapter.size["samples"]
    values = (np.arange(count) + 0.5) / count * 1.5 * threshold

    def persists(initial: dict[str, float]) -> np.ndarray:
        ends = [theory.integrate({**p, "lam": x}, initial=initial, times=1e6) for x in values]
        return np.array([end["I"].item() > 1e-6 for end in ends])

    invades = persists({"I": 1e-7, "V": 1 - 1e-7})
    c = sp.lambdify(lam, _C.subs(p))(values)
    agree = np.sum(~invades == (c < 0))
    chapter.test(
        "mve.mean_field.stability",
        agree == count,
        rf"a rare disease dies out just where $C < 0$ at {agree} of {count} values of $\lambda$",
        printed=np.array_equal(~invades, c > 0),
    )
    both = persists({"I": 1.0}) & ~invades
    chapter.test(
        "mve.mean_field.window",
        both.any() and np.array_equal(both, (fold <= values) & (values <= threshold)),
        rf"the fate depends on the start at {both.sum()} of {count} values of $\lambda$; "
        rf"$\lambda^* = {fold:.4f}$, $\lambda_c = {threshold:.4f}$",
        printed=np.array_equal(both, (threshold <= values) & (values <= fold)),
    )


def check_tricritical_values(chapter: Chapter, point: Mapping[str, float]) -> None:
    found = [point["lam"], point["sigma"]]
    chapter.compare("mve.mean_field.tricritical_values", found, [0.18889, 0.62941])


def distance_series(theory: Theory) -> sp.Expr:
    """lambda - lambda_c along the endemic branch, to second order in rho."""
    first, second = unknown = sp.symbols("first second", cls=sp.Dummy)
    distance = first * rho + second * rho**2
    on_branch = theory.polynomial().subs(lam, theory.threshold("lam") + distance)
    orders = [on_branch.diff(rho, power).subs(rho, 0) for power in (2, 3)]
    (solution,) = sp.solve(orders, unknown, dict=True, simplify=False)
    return distance.subs({x: tidy(value) for x, value in solution.items()})


def exponent(distance: sp.Expr) -> sp.Rational:
    """The beta of rho ~ distance^beta, from the lowest power of rho in the distance."""
    powers = (n for (n,), factor in sp.Poly(distance, rho).terms() if sp.cancel(factor) != 0)
    return sp.Rational(1, min(powers))


class PhaseDiagram:
    """The threshold, the fold and the tricritical point, evaluated from their formulas."""

    def __init__(self, theory: Theory, recovery: float) -> None:
        point = theory.tricritical_point("lam", "sigma")
        assert point is not None
        lines = [theory.threshold("lam"), theory.fold("lam")]
        self._lines = sp.lambdify([eta, sigma], [line.subs(gamma, recovery) for line in lines])
        self._point = sp.lambdify(eta, [x.subs(gamma, recovery) for x in point.values()])

    def _wedge(self, vaccination: float) -> tuple[np.ndarray, ...]:
        effectiveness = np.linspace(self._point(vaccination)[1], 1, 2000, endpoint=False)
        return effectiveness, *self._lines(vaccination, effectiveness)

    def bistable_area(self, vaccination: float) -> float:
        """The share of the unit square of sigma and lambda in which two states are stable."""
        effectiveness, threshold, fold = self._wedge(vaccination)
        return float(np.trapezoid(threshold.clip(max=1) - fold.clip(max=1), effectiveness))

    def draw(self, ax: Axes, vaccination: float, top: float = 1) -> None:
        lambda_t, sigma_t = self._point(vaccination)
        gentle = np.linspace(0, sigma_t, 200)
        with np.errstate(invalid="ignore"):  # there is no fold on this stretch
            continuous = self._lines(vaccination, gentle)[0]
        steep, threshold, fold = self._wedge(vaccination)
        threshold, fold = threshold.clip(max=2 * top), fold.clip(max=2 * top)
        ax.set_facecolor(style.PHASES["absorbing"])
        ax.fill_between(
            [*gentle, *steep], [*continuous, *threshold], 2 * top, color=style.PHASES["active"]
        )
        ax.fill_between(steep, fold, threshold, color=style.PHASES["bistable"])
        ax.plot(gentle, continuous, **style.THEORY)
        ax.plot(steep, threshold, steep, fold, **style.UNSTABLE)
        ax.plot(sigma_t, lambda_t, "o", color=style.VERMILION, markersize=6)
        ax.text(0.3, 0.6, "endemic", ha="center", transform=ax.transAxes)
        ax.text(0.985, 0.025, "disease-free", ha="right", transform=ax.transAxes)
        ax.set(xlim=(0, 1), ylim=(0, top), title=rf"$\eta = {vaccination:.2f}$")
        ax.set(xlabel=r"vaccine effectiveness $\sigma$", ylabel=r"transmissibility $\lambda$")

    def figure(self, *vaccinations: float) -> Figure:
        figure, axes = style.panels(len(vaccinations), height=3.3)
        for ax, vaccination in zip(axes, vaccinations, strict=True):
            self.draw(ax, vaccination)
        _legend(axes[0])
        return figure

    def slider(self, frames: int) -> style.Slider:
        figure, ax = style.panels()

        def draw(vaccination: float) -> None:
            ax.clear()
            self.draw(ax, vaccination, top=1.5)
            ax.axhline(1, **style.GUIDE)
            _legend(ax)

        return style.slider(figure, draw, np.linspace(0.02, 0.54, frames), "η = {:.2f}", start=2)


def _legend(ax: Axes) -> None:
    wedge = Patch(facecolor=style.PHASES["bistable"], edgecolor=style.BLACK, linestyle="--")
    ax.legend([wedge, ax.lines[3]], ["bistable", "tricritical point"], loc="upper left")


def compartment_figure(model: Model) -> Figure:
    figure, ax = style.panels()
    model.diagram(ax, style.STATES)
    return figure


def _draw_branch(ax: Axes, branch: xr.Dataset, **look: Any) -> None:
    stable = branch["stable"].values | np.isin(branch["lam"], branch.folds)
    unstable = ~stable | np.isin(branch["lam"], branch.folds)
    ax.plot(branch["lam"], branch["density"].where(stable), **look)
    ax.plot(branch["lam"], branch["density"].where(unstable), "--", color=look["color"])


def bistability_figure(theory: Theory, branch: xr.Dataset, p: Mapping[str, float]) -> Figure:
    figure, (left, right) = style.panels(2)
    threshold = float(branch["lam"][0])
    fold = min(branch.folds, default=threshold)
    inside = fold + 0.5 * (threshold - fold)
    left.axvspan(fold, threshold, color=style.PHASES["bistable"])
    _draw_branch(left, branch, color=style.BLACK)
    left.plot([0, threshold], [0, 0], **style.THEORY)
    left.plot([threshold, 2 * threshold], [0, 0], **style.UNSTABLE)
    left.axvline(inside, **style.GUIDE)
    for value, name in (fold, r"$\lambda^*$"), (threshold, r"$\lambda_c$"):
        left.text(value, 0.93, name, ha="center")
    left.set(xlim=(0.5 * threshold, 1.3 * threshold), ylim=(-0.03, 1))
    left.set(xlabel=r"transmissibility $\lambda$", ylabel=r"infected density $\rho$")

    at, times = {**p, "lam": inside}, np.linspace(0, 50 / p["gamma"], 300)
    for start in 0.01, 0.03, 0.05, 0.07, 0.1, 0.2, 0.5, 1.0:
        course = theory.integrate(at, initial={"I": start, "V": 1 - start}, times=times)["I"]
        right.plot(times, course, color=style.STATES["I" if course[-1] > start / 2 else "V"])
    for state in theory.steady_states(at)[1:]:
        right.axhline(state.density, **(style.THEORY if state.stable else style.UNSTABLE))
    right.set(xlabel="time $t$", ylabel=r"$\rho$", ylim=(-0.03, 1), xlim=(0, times[-1]))
    return figure


def onset_figure(theory: Theory, p: Mapping[str, float], sigma_t: float) -> Figure:
    figure, (left, right) = style.panels(2)
    cases = {r"\sigma_T - 0.3": -0.3, r"\sigma_T - 0.01": -0.01, r"\sigma_T": 0.0}
    for (name, offset), colour in zip(cases.items(), style.shades(3), strict=True):
        branch = theory.branch("lam", at={**p, "sigma": sigma_t + offset})
        threshold = float(branch["lam"][0])
        look = {"color": colour, "label": rf"$\sigma = {name}$"}
        _draw_branch(left, branch, **look)
        distances = np.geomspace(1e-7, 1e-1, 13)
        settings = ({**p, "sigma": sigma_t + offset, "lam": threshold + x} for x in distances)
        right.loglog(distances, [theory.steady_states(at)[-1].density for at in settings], **look)
    guide = np.array([1e-6, 1e-4])
    for power, height, name in (1, 3, "1"), (0.5, 8, "1/2"):
        right.plot(guide, height * guide**power, **style.GUIDE)
        right.annotate(
            f"slope {name}",
            (1e-5, height * 1e-5**power),
            (6, -6) if power == 1 else (-42, 6),
            textcoords="offset points",
        )
    left.set(xlim=(0, 2 * threshold), ylim=(0, 0.8), xlabel=r"transmissibility $\lambda$")
    left.set(ylabel=r"infected density $\rho$")
    left.legend(loc="upper left")
    right.set(xlabel=r"$\lambda - \lambda_c$", ylabel=r"$\rho$")
    return figure
