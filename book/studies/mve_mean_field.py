"""The minimal vaccination-epidemic model in mean field: Eqs. 1-11 and Figs. 1-2 of Pires et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epilib import plot
from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Chapter, Claim
from epilib.theory.deterministic.theory import Theory

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "high_eta": 0.5}
# Only hidden cells have sizes: the frames of the slider, and the values of lambda in `check_fates`.
SIZES = {
    "smoke": {"frames": 5, "samples": 9},
    "standard": {"frames": 14, "samples": 16},
    "full": {"frames": 26, "samples": 40},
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
        "perfect_vaccine",
        "Sec. II A",
        r"With $\sigma = 1$ the cubic term $A$ vanishes, so there is no jump.",
        sp.S.Zero,
    ),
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


def exponent(distance: sp.Expr) -> sp.Rational:
    """The beta of rho ~ distance^beta, from the lowest power of rho in the distance."""
    powers = (n for (n,), factor in sp.Poly(distance, rho).terms() if sp.cancel(factor) != 0)
    return sp.Rational(1, min(powers))


def bistable_area(theory: Theory, rates: Mapping[str, float]) -> float:
    """The share of the unit square of sigma and lambda in which two states are stable."""
    point: Any = theory.tricritical_point("lam", "sigma")
    effectiveness = np.linspace(float(point["sigma"].subs(rates)), 1, 2000, endpoint=False)
    formulas: list[Any] = [theory.threshold("lam"), theory.fold("lam")]
    lines = [formula.subs(rates) for formula in formulas]
    threshold, fold = np.minimum(sp.lambdify(sigma, lines)(effectiveness), 1)
    return float(np.trapezoid(threshold - fold, effectiveness))


def phase_slider(theory: Theory, recovery: float, frames: int) -> Slider:
    """The phase diagram as vaccination speeds up, on logarithmic axes that widen the wedge."""
    figure, ax = style.panels()
    point: Any = theory.tricritical_point("lam", "sigma")
    tip = sp.lambdify((gamma, eta), [1 - point["sigma"], point["lam"]])
    threshold = sp.lambdify((gamma, sigma), theory.threshold("lam"))
    fold = sp.lambdify((gamma, eta, sigma), theory.fold("lam"))
    least_leak, bottom, top = 0.002, 0.05, 20

    def draw(vaccination: float) -> None:
        ax.clear()
        tip_leak, tip_lam = tip(recovery, vaccination)
        poor, good = np.geomspace(1, tip_leak), np.geomspace(tip_leak, least_leak)
        continuous, abrupt = threshold(recovery, 1 - poor), threshold(recovery, 1 - good)
        folds = fold(recovery, vaccination, 1 - good)
        leaks, thresholds = np.r_[poor, good], np.r_[continuous, abrupt]
        ax.fill_between(
            leaks, bottom, thresholds, color=style.PHASES["absorbing"], label="disease-free"
        )
        ax.fill_between(leaks, thresholds, top, color=style.PHASES["active"], label="endemic")
        ax.fill_between(good, folds, abrupt, color=style.PHASES["bistable"], label="bistable")
        ax.plot(poor, continuous, "-", good, abrupt, "--", good, folds, ":", **style.THEORY)
        ax.plot(tip_leak, tip_lam, "o", color=style.VERMILION, ms=6, label="tricritical point")
        ax.axhline(1, color=style.GREY, linewidth=0.8)
        ax.set(xscale="log", yscale="log", xlim=(1, least_leak), ylim=(bottom, top))
        ax.set(xlabel=r"effectiveness $\sigma$", ylabel=r"$\lambda$")
        ticks = [1, 0.5, 0.1, 0.05, 0.01, 0.005]
        ax.set_xticks(ticks, [f"{1 - leak:g}" for leak in ticks])
        ax.set_yticks([0.1, 1, 10], ["0.1", "1", "10"])
        ax.minorticks_off()
        ax.legend(loc="upper left", fontsize="small", frameon=True, edgecolor="none")

    # One frame has the tricritical point exactly at lam = 1, and two more show it leave.
    crossing = (1 - recovery) / 2
    values = [*np.linspace(0.02, crossing, frames - 2), crossing + 0.035, crossing + 0.07]
    return slider(figure, draw, values, "η = {:.3f}", start=2)


def draw_outbreaks(ax: Axes, theory: Theory, at: Mapping[str, float]) -> list[bool]:
    """Outbreaks of eight sizes among the vaccinated, coloured by fate, and the endemic states.

    It returns whether each outbreak, from the smallest to the largest, becomes endemic.
    """
    times, fates = np.linspace(0, 50 / at["gamma"], 300), []
    for start in 0.01, 0.03, 0.05, 0.07, 0.1, 0.2, 0.5, 1.0:
        course = theory.integrate(at, initial={"I": start, "V": 1 - start}, times=times)["I"]
        endemic = bool(course[-1] > start / 2)
        ax.plot(times, course, color=style.STATES["I" if endemic else "V"])
        fates.append(endemic)
    for state in theory.steady_states(at)[1:]:
        ax.axhline(state.density, **(style.THEORY if state.stable else style.UNSTABLE))
    ax.set(xlabel="time $t$", ylabel=r"infected density $\rho$", xlim=(0, times[-1]))
    return fates


def onset_figure(theory: Theory, p: Mapping[str, float], point: Mapping[str, float]) -> Figure:
    """How the endemic branch begins, at the tricritical `point` and short of it."""
    figure, (left, right) = style.panels(2)
    cases = {r"\sigma_T - 0.3": -0.3, r"\sigma_T - 0.01": -0.01, r"\sigma_T": 0.0}
    distances = np.geomspace(1e-7, 1e-1, 13)
    for (name, offset), colour in zip(cases.items(), style.shades(3), strict=True):
        at, label = {**p, "sigma": point["sigma"] + offset}, rf"$\sigma = {name}$"
        plot.branches(
            theory, {"lam": (0, 2 * point["lam"])}, at, ax=left, color=colour, label=label
        )
        values = theory.threshold("lam", at=at) + distances
        densities = [theory.steady_states(at | {"lam": x})[-1].density for x in values]
        right.loglog(distances, densities, color=colour)
    guide = np.array([1e-6, 1e-4])
    for power, height, name, shift in (1, 3, "1", (6, -6)), (0.5, 8, "1/2", (-42, 6)):
        right.plot(guide, height * guide**power, **style.GUIDE)
        middle = 1e-5, height * 1e-5**power
        right.annotate(f"slope {name}", middle, shift, textcoords="offset points")
    right.set(xlabel=r"$\lambda - \lambda_c$", ylabel=r"$\rho$")
    return figure
