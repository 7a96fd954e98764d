"""SIS diluted by vaccination on the square lattice: Fig. 2 of Tomé and de Oliveira."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy.optimize import brentq

from epilib.analysis import Estimate, local_slopes
from epilib.plot import style
from epilib.publishing import Claim
from epilib.theory.deterministic.theory import Theory

from . import dilution_theory
from .onsets import Onset

__all__ = ["Lines"]  # shown in the reference

PARAMETERS = {"eps": 0.01}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "line_sizes": {
            0.0: {"side": 64, "until": 400},
            0.1: {"side": 64, "until": 600},
            0.3: {"side": 64, "until": 1_000},
        },
        "end_size": {"side": 48, "until": 6_000},
        "speed_sizes": {0.05: {"side": 40, "illnesses": 40}, 0.999: {"side": 40, "illnesses": 30}},
        "fast_runs": 6,
        "steady_sizes": {k: {"side": 40, "until": 800, "nearest": 0.006} for k in (0.1, 0.3)},
        "steady_end_size": {"side": 32, "until": 4_000, "nearest": -0.008},
        "limit_side": 56,
        "limit_until": 60,
        "limit_runs": 10,
        "course_side": 48,
        "first_rise_runs": 16,
        "outbreaks": 100,
    },
    "standard": {},
    "full": {
        "line_sizes": {
            0.0: {"side": 400, "until": 8_000},
            0.1: {"side": 280, "until": 14_000},
            0.3: {"side": 240, "until": 24_000},
            0.5: {"side": 176, "until": 22_000},
            0.6: {"side": 160, "until": 16_000},
        },
        "end_size": {"side": 180, "until": 70_000},
        "speed_sizes": {
            **{speed: {"side": 128, "illnesses": 300} for speed in (0.05, 0.1, 0.4)},
            0.999: {"side": 96, "illnesses": 200},
        },
        "fast_runs": 16,
        "steady_sizes": {
            0.1: {"side": 200, "until": 20_000, "nearest": 0.002},
            0.3: {"side": 180, "until": 28_000, "nearest": 0.003},
        },
        "steady_end_size": {"side": 116, "until": 70_000, "nearest": -0.004},
        "limit_side": 192,
        "limit_until": 600,
        "limit_runs": 20,
        "course_side": 200,
        "first_rise_runs": 750,
        "outbreaks": 10_000,
    },
}

_PAPER = "Tomé and de Oliveira"
CLAIMS = [
    Claim(
        "dilution.p_c",
        f"{_PAPER}, Sec. VI",
        "Without vaccination the disease persists above $p_c$.",
        published=0.62246,
        cap=0.00015,
        full_cap=0.00007,
        depends=(),
    ),
    Claim(
        "dilution.k0",
        f"{_PAPER}, Sec. VI",
        "At $\\varepsilon = 0.01$ the E-P line ends on $p = 1$ at $k_0$.",
        published=Estimate(0.760, 0.002),
        cap=0.001,
        full_cap=0.0005,
    ),
    Claim(
        "dilution.beta",
        f"{_PAPER}, Sec. VI",
        "The exponent $\\beta$ on the E-P line, averaged over three points, is that of the contact "
        "process.",
        published=0.583,
        cap=0.035,
        full_cap=0.03,
    ),
    Claim(
        "dilution.beta_along_line",
        f"{_PAPER}, Sec. VI",
        "At each of the three points $\\beta$ agrees with that value.",
        published=0.583,
        cap=0.1,
    ),
    Claim(
        "dilution.courses",
        f"{_PAPER}, Fig. 2(b)",
        "At $p = 0.7$ and $k$ = 0.3, 0.5, 0.7 and 1 the disease spreads, peaks and vanishes; at "
        "$k = 0.1$ it persists.",
        published="extinction for $k \\geq 0.3$",
    ),
    Claim(
        "dilution.phase_diagram",
        f"{_PAPER}, Fig. 2(a)",
        "The E-P line rises with $k$, and for $k > 0$ an E phase lies between it and the A-E line.",
        published="A, E and P",
    ),
    Claim(
        "dilution.first_rise",
        "This book",
        "From one case the mean number of infected first rises when $b > c + ak$, which at $k = 0$ "
        "is $p > 1/2$ and not $p > p_c$: simulation agrees with the exact initial slope.",
        kind="new",
        cap=0.01,
    ),
    Claim(
        "dilution.k0_falls",
        "This book",
        "$k_0$ falls with every step in $\\varepsilon$, in simulation and in the pair "
        "approximation, which overestimates it throughout. At infinite $b$ it exceeds the paper's.",
        kind="new",
    ),
    Claim(
        "dilution.k0_limit",
        "This book",
        "The vaccinated fraction that stops even an infinitely contagious disease: by simulating "
        "that limit, and by extrapolating $k_0$ in $a/b$.",
        kind="new",
        cap=0.004,
        full_cap=0.002,
        depends=(),
    ),
    Claim(
        "dilution.fast_limit",
        "This book",
        "As $\\varepsilon \\to 1$ the model at $p = 1$ becomes the contact process: the threshold "
        "$b(1 - k_0)/(ak_0)$ is the $p_c/(1 - p_c)$ measured without vaccination.",
        kind="new",
        cap=0.03,
        depends=(),
    ),
]
COUNTERPARTS = {
    f"{_PAPER}, Fig. 2(a)": "fig-dilution-lattice-phases",
    f"{_PAPER}, Fig. 2(b)": "fig-dilution-lattice-courses",
}


class Lines:
    """The line beyond which a theory has the disease persist, in the lattice rule's parameters.

    Parameters
    ----------
    theory : Theory
        A mean field or pair approximation of `epilib.models.dilution`. The degree is taken as 4.

    Attributes
    ----------
    persists : callable
        ``persists(p, k, eps)`` is positive where the disease persists, and zero on the line.
    """

    def __init__(self, theory: Theory) -> None:
        a, b, c, k, r, p, eps = sp.symbols("a b c k r p eps")
        rule = {a: eps, b: (1 - eps) * p, c: (1 - eps) * (1 - p), r: sp.Rational(3, 4)}
        threshold = dilution_theory.with_r(theory.threshold("b"))
        # Positive where b is above the threshold, and smooth where that has a pole.
        self.persists = sp.lambdify([p, k, eps], (b / threshold - 1).subs(rule))

    def k0(self, eps: float) -> float:
        """The end of the line, where the infection probability p is 1.

        Parameters
        ----------
        eps : float
            The rule's eps, which is the model's rate a.

        Returns
        -------
        float
            The vaccinated fraction beyond which the disease cannot persist.
        """
        return brentq(lambda k: self.persists(1.0, k, eps), 1e-3 * (1 - eps), 1)


def shortfall(theory: Lines, line: Mapping[float, Estimate], eps: float) -> np.ndarray:
    """How far the theory's threshold in p lies below the measured one, at each k of `line`."""
    predicted = [brentq(theory.persists, 0.4, 0.999, args=(k, eps)) for k in line]
    return np.array([p.value for p in line.values()]) - predicted


_DASHES = ((0, (1, 1.5)), (0, (5, 2)), "solid")


def phase_figure(
    spreading: Mapping[float, Estimate],
    line: Mapping[float, Estimate],
    k0: Estimate,
    theories: Mapping[str, Lines],
    eps: float,
) -> Figure:
    figure, (ax, beside) = style.panels(2, height=3.7, sharey=True)
    ks, ps = [*map(Estimate, line), k0], [*line.values(), Estimate(1.0)]
    k, p = np.array([[each.value for each in side] for side in (ks, ps)])
    ax.set_facecolor(style.PHASES["absorbing"])
    lower = [each.value for each in spreading.values()]
    ax.fill_between(list(spreading), lower, 1, color=style.PHASES["bistable"])
    ax.fill_between(k, p, 1, color=style.PHASES["active"])
    grid = np.meshgrid(np.linspace(0, 1, 201), np.linspace(0.45, 0.9999, 201))
    for (name, theory), dashes in zip(theories.items(), _DASHES, strict=True):
        excess = theory.persists(grid[1], grid[0], eps)
        beside.contour(*grid, excess, [0], colors=style.BLACK, linestyles=[dashes], linewidths=1)
        beside.plot([], [], color=style.BLACK, linestyle=dashes, linewidth=1, label=name)
    look: dict[str, Any] = {"clip_on": False, "zorder": 5}
    style.points(ax, ks, ps, c=style.VERMILION, label="E-P, measured", **look)
    style.points(beside, ks, ps, c=style.VERMILION, **look)
    look |= {"c": style.BLUE, "marker": "s", "label": "A-E, measured"}
    style.points(ax, list(spreading), list(spreading.values()), **look)
    for phase, position in {"A": (0.75, 0.61), "E": (0.88, 0.76), "P": (0.2, 0.87)}.items():
        ax.text(*position, phase, size=14, ha="center", va="center")
    for each in ax, beside:
        each.set(xlim=(0, 1), ylim=(0.47, 1), xlabel="vaccinated fraction $k$")
    ax.set_ylabel("infection probability $p$")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def onset_figure(onsets: Mapping[str, Onset]) -> Figure:
    figure, (left, right) = style.panels(2)
    for (label, (curve, beta, _)), marker in zip(onsets.items(), style.MARKERS, strict=False):
        curve.plot(left, marker=marker, label=f"{label}: $\\beta$ = {beta}")
        local_slopes(curve, span=2).plot(right, marker=marker)
    left.set(yscale="log", ylabel=r"steady density $\rho$")
    left.legend(loc="upper left", handletextpad=0.1)
    left.set_ylim(top=2 * left.get_ylim()[1])
    right.axhline(0.583, **style.GUIDE)
    right.set(ylabel="local slope", ylim=(0.4, 0.75))
    for ax in (left, right):
        ax.set(xscale="log", xlabel=r"distance from the line $\Delta$")
        style.plain_ticks(ax)
    return figure


def k0_figure(k0: Mapping[float, Estimate], theories: Mapping[str, Lines], ratio: float) -> Figure:
    """k0 against eps; `ratio` is the threshold b/c of the contact process."""
    figure, ax = style.panels()
    eps = np.geomspace(0.005, 0.9995, 150)
    for (name, theory), dashes in zip(theories.items(), _DASHES, strict=True):
        ax.plot(eps, [*map(theory.k0, eps)], **style.THEORY, linestyle=dashes, label=name)
    ax.plot(eps, 1 / (1 + ratio * eps / (1 - eps)), color=style.SKY, label="fast limit")
    style.points(ax, list(k0), list(k0.values()), c=style.VERMILION, label="measured", zorder=5)
    ax.set(xscale="log", xlabel=r"vaccination probability $\varepsilon$", ylabel="$k_0$")
    ax.legend(loc="lower left")
    return figure
