"""The Ising mapping: two cusps with one equation of state, and the tricritical Landau theory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize

from epilib.analysis import Curve, local_slopes
from epilib.plot import style
from epilib.publishing import Claim
from epilib.theory.diffusion.ising import IsingMapping, ising_mapping

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}
SIZES: dict[str, dict[str, int]] = {
    "smoke": {"cusp_points": 3, "isotherm_points": 3, "tricritical_points": 3},
    "standard": {},
    "full": {"isotherm_points": 13},
}
_MVE, _NOISE, _TRICRITICAL = ("gamma", "eta", "sigma"), ("lam",), ("gamma", "eta")


def _new(id: str, statement: str, depends: tuple[str, ...] | None, **precision: Any) -> Claim:
    textbook = id not in ("mve.cusp", "tricritical.field")
    options = {"kind": "new", "depends": depends, "self_check": textbook, **precision}
    return Claim(f"ising.{id}", "This book", statement, **options)


CLAIMS = [
    _new(
        "mve.cusp",
        "With imported infection, the two folds of the MVE model's rate equations close in on the "
        r"point where $\theta = h = 0$.",
        _MVE,
        cap=1e-4,
    ),
    *(
        _new(
            f"{key}.{name}",
            rf"At the cusp of {system}, the solutions give $\{name} = {value}$, as the Ising "
            "equation does.",
            depends,
            cap=0.02,
        )
        for key, system, depends in (
            ("mve", "the MVE model", _MVE),
            ("noise", "the noisy SIS model", _NOISE),
        )
        for name, value in (("beta", "1/2"), ("gamma", "1"), ("delta", "3"))
    ),
    _new(
        "curie_weiss",
        r"The steady states of one model and the extrema of the other obey $h = \theta m + m^3/3$.",
        None,
        tolerance=1e-6,
    ),
    _new(
        "tricritical.beta",
        r"At their tricritical points, $\sqrt\rho$ in the MVE model and $m$ in the Blume-Capel "
        r"model both have $\beta = 1/4$.",
        _TRICRITICAL,
        universal=0.25,
        cap=0.01,
    ),
    _new(
        "tricritical.field",
        r"Imported infection is no magnetic field: $\delta$ is 6 and not 5, and the line of cusps "
        "has the exponent 3 and not 5/2.",
        _TRICRITICAL,
        cap=0.1,
    ),
]

_COLOURS = (style.VERMILION, style.BLUE, style.GREEN)


def slopes(quantity: Callable[[float], float], distances: np.ndarray) -> Curve:
    """The local slopes of an exact quantity, between each distance and the next."""
    return local_slopes(Curve(distances, [quantity(each) for each in distances], 0), span=1.01)


@dataclass
class Cusp:
    """A system near its cusp. `solve` finds its solutions, in order, without the mapping.

    Raising the parameter `cooling` lowers theta, and leads to two stable solutions. The parameter
    `field` is adjusted to set h.
    """

    label: str
    mapping: IsingMapping
    params: Mapping[str, float]
    cooling: str
    field: str
    solve: Callable[[dict[str, float]], list[float]]

    def __post_init__(self) -> None:
        point = self.mapping.cusp(self.cooling, self.field, at=self.params)
        if point is None:
            raise ValueError(f"{self.label} has no cusp at {dict(self.params)}")
        self.point = point
        symbols = sp.symbols([self.cooling, self.field])
        fixed = {name: v for name, v in self.params.items() if name not in point}
        parts = [part.subs(fixed) for part in (self.mapping.theta, self.mapping.h)]
        self.theta, self.h = (sp.lambdify(symbols, part) for part in parts)
        # Near a tricritical point the wedge is short: shrink distances so that rates stay positive.
        self.unit = 1.0
        field_slope = abs(self.at(1e-5)[self.field] / point[self.field] - 1) / 1e-5
        self.unit = 1 / max(1, field_slope / 10)

    def at(self, distance: float, h: float = 0.0) -> dict[str, float]:
        """The parameters with `cooling` a relative `distance` past the cusp, in the field `h`."""
        cooling = self.point[self.cooling] * (1 + self.unit * distance)
        field = optimize.newton(lambda f: self.h(cooling, f) - h, self.point[self.field], tol=1e-15)
        return {**self.params, self.cooling: cooling, self.field: float(field)}

    def gap(self, distance: float) -> float:
        """Between the two stable solutions, in zero field."""
        solutions = self.solve(self.at(distance))
        return solutions[-1] - solutions[0]

    def susceptibility(self, distance: float) -> float:
        """The derivative of the single solution by the field parameter, short of the cusp."""
        # The response is linear while h is much smaller than theta to the power 3/2.
        change = 0.01 * distance**1.5
        return self._response(self.at(-distance), change) / change

    def isotherm(self, distance: float) -> float:
        """The shift of the solution when only the field parameter leaves the cusp."""
        return self._response(self.at(0), distance)

    def _response(self, params: dict[str, float], change: float) -> float:
        low, high = (
            self.solve(params | {self.field: params[self.field] * (1 + sign * change)})[0]
            for sign in (-1, 1)
        )
        return (high - low) / 2

    def ising_points(self, distances: Sequence[float], fields: int) -> np.ndarray:
        """Rows of theta, h and m, for every solution along a few isotherms."""
        rows = []
        for shift, distance in enumerate(distances):
            centre = self.mapping.at(self.at(distance))
            for scaled in np.linspace(-1.5, 1.2, fields) + 0.11 * shift:
                params = self.at(distance, scaled * abs(centre.theta) ** 1.5)
                point = self.mapping.at(params)
                rows += [(point.theta, point.h, m) for m in point.m(self.solve(params))]
        return np.array(rows).T


def magnet_points(temperatures: Sequence[float]) -> np.ndarray:
    """Rows of theta, h and m for the Curie-Weiss magnet, m = tanh[(m + H)/T]."""
    m, t, field = sp.symbols("m T H")
    mapping = ising_mapping(t * sp.atanh(m) - m - field, m, domain=(-1, 1), scale=1)
    rows = []
    for temperature in temperatures:
        for m_value in np.linspace(-2.3, 2.3, 18) * abs(temperature - 1) ** 0.5:
            applied = temperature * np.arctanh(m_value) - m_value
            point = mapping.at({"T": temperature, "H": applied})
            rows.append((point.theta, point.h, point.m(m_value)))
    return np.array(rows).T


def blume_capel(occupied: float, distances: np.ndarray) -> dict[str, Curve]:
    """The mean-field magnet near its tricritical point, which lies at T = q = `occupied`."""
    y, q, t, field = sp.symbols("y q T H")  # y = (m + H)/T
    m = q * sp.sinh(y) / (1 - q + q * sp.cosh(y))
    magnetisation = sp.lambdify(y, m.subs(q, occupied))
    mapping = ising_mapping(t * y - field - m, y, domain=(0, 3))

    def solve(temperature: float, applied: float) -> float:
        root = optimize.brentq(lambda y: temperature * y - applied - magnetisation(y), 1e-3, 9)
        return float(magnetisation(root))

    def wing(distance: float) -> float:
        cusp = mapping.cusp("T", "H", at={"q": occupied * (1 - distance)})
        return cusp["H"] if cusp else np.nan

    return {
        "beta": slopes(lambda d: solve(occupied * (1 - d), 0), distances**2),
        "delta": slopes(lambda d: solve(occupied, d), distances**3),
        "wing": slopes(wing, distances),
    }


def planes_figure(cusps: Sequence[Cusp]) -> Figure:
    figure, axes = style.panels(2)
    labels = {"lam": r"infection rate $\lambda$", "eps": r"importation $\varepsilon$"}
    labels |= {"s": "noise amplitude $s$", "alpha": r"imported share $\alpha$"}
    ranges = [(0.8, 1.6, 0, 2), (0.5, 1.8, 0.3, 1.8)]  # of both axes, in units of the cusp's values
    for ax, cusp, limits in zip(axes, cusps, ranges, strict=True):
        centre = cusp.point[cusp.cooling], cusp.point[cusp.field]
        grid = np.meshgrid(
            centre[0] * np.linspace(*limits[:2], 500), centre[1] * np.linspace(*limits[2:], 500)
        )
        theta, h = cusp.theta(*grid), cusp.h(*grid)
        inside = -np.cbrt(9 * h**2 / 4) - theta  # positive where the cubic has three real roots
        inside = np.ma.masked_where(theta < -1, inside)  # there a root has m < -1, or rho < 0
        ax.contourf(*grid, inside, [0, np.inf], colors=[style.PHASES["bistable"]])
        for level, label, colour, line in (
            (inside, "folds", style.BLACK, "-"),
            (h, "$h = 0$", style.PURPLE, "--"),
            (theta, r"$\theta = 0$", style.GREEN, "-."),
        ):
            ax.contour(*grid, level, [0], colors=colour, linestyles=line, linewidths=1.2)
            ax.plot([], [], color=colour, linestyle=line, linewidth=1.2, label=label)
        ax.plot(*centre, "o", color=style.BLACK)
        ax.set(title=cusp.label, xlabel=labels[cusp.cooling], ylabel=labels[cusp.field])
    axes[0].legend(loc="upper right")
    return figure


def _draw_slopes(ax: Axes, curves: Mapping[str, Curve], power: int = 1) -> None:
    for (label, curve), colour, marker in zip(
        curves.items(), _COLOURS, style.MARKERS, strict=False
    ):
        ax.semilogx(curve.x, np.abs(curve.y) ** power, marker=marker, color=colour, label=label)
    decades = np.log10(curve.x)
    ax.set_xlim(10 ** np.floor(decades.min()), 10 ** np.ceil(decades.max()))
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def exponents_figure(curves: Mapping[str, Mapping[str, Curve]]) -> Figure:
    figure, axes = style.panels(3)
    for ax, name, value in zip(axes, ("beta", "gamma", "delta"), (0.5, 1, 3), strict=True):
        by_system = {label: each[name] for label, each in curves.items()}
        _draw_slopes(ax, by_system, -1 if name == "delta" else 1)
        ax.axhline(value, **style.GUIDE)
        ax.set(xlabel="distance from the cusp", ylabel=rf"local $\{name}$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def curie_weiss_figure(points: Mapping[str, np.ndarray]) -> Figure:
    figure, ax = style.panels(height=3.8)
    m = np.linspace(-2.6, 2.6, 521)
    ax.plot(m + m**3 / 3, m, **style.THEORY)
    ax.plot(-m + m**3 / 3, np.where(np.abs(m) >= 1, m, np.nan), **style.THEORY)
    ax.plot(-m + m**3 / 3, np.where(np.abs(m) <= 1, m, np.nan), **style.UNSTABLE)
    for (label, (theta, h, m)), colour, marker in zip(
        points.items(), _COLOURS, "os+", strict=False
    ):
        size = np.sqrt(np.abs(theta))
        ax.plot(h / size**3, m / size, marker, color=colour, fillstyle="none", ms=6, label=label)
    ax.text(1.3, 0.65, r"$\theta > 0$")
    ax.text(1.3, 1.85, r"$\theta < 0$")
    ax.set(xlabel=r"scaled field $h/|\theta|^{3/2}$", xlim=(-1.7, 1.7), ylim=(-2.6, 2.6))
    ax.set(ylabel=r"scaled magnetisation $m/|\theta|^{1/2}$")
    ax.legend(loc="upper left")
    return figure


def tricritical_figure(epidemic: Mapping[str, Curve], magnet: Mapping[str, Curve]) -> Figure:
    figure, axes = style.panels(3)
    panels: dict[str, Any] = {
        "beta": (r"local $\beta$", "distance from threshold", [0.25], (0.24, 0.26)),
        "delta": (r"local $\delta$", r"field $\varepsilon$ or $H$", [5, 6], (4.5, 6.5)),
        "wing": ("local exponent of cusps", r"distance in $\sigma$ or $q$", [2.5, 3], (2.25, 3.25)),
    }
    for ax, (name, (ylabel, xlabel, guides, limits)) in zip(axes, panels.items(), strict=True):
        curves = {r"MVE, $m = \sqrt{\rho}$": epidemic[name], "Blume-Capel": magnet[name]}
        _draw_slopes(ax, curves, -1 if name == "delta" else 1)
        for value in guides:
            ax.axhline(value, **style.GUIDE)
        ax.set(xlabel=xlabel, ylabel=ylabel, ylim=limits)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
