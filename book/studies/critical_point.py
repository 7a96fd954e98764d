"""How to measure a critical point, on the contact process, whose threshold is known."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure

from epilib.analysis import Curve, Estimate
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 1.0}
SIZES: dict[str, dict[str, int]] = {
    "smoke": {"side": 64, "until": 250, "search_runs": 256, "test_runs": 480},
    "standard": {},
    "full": {"side": 180, "until": 1800, "test_runs": 1280},
}

# Tomé and de Oliveira give the threshold as the probability p = lam / (lam + gamma).
_P = 0.62246
KNOWN = Estimate(_P / (1 - _P), 0.000005 / (1 - _P) ** 2)
SOURCE = "Tomé and de Oliveira, Sec. VI"

CLAIMS = [
    Claim(
        "contact.lambda_c.decay",
        SOURCE,
        r"The contact process is critical at $\lambda_c = p/(1 - p)$ with $p = 0.62246$: "
        "measured by decay curves.",
        published=KNOWN,
        cap=0.002,
        self_check=True,
    ),
    Claim(
        "contact.exponents",
        "Pires et al., Table I",
        r"The contact process has the $\delta$, $\beta$ and $\nu_\parallel$ quoted for directed "
        "percolation.",
        cap=0.08,
        self_check=True,
    ),
    Claim(
        "contact.error_bars",
        "This book",
        "A bootstrap over whole runs predicts the scatter of a slope between repeated "
        "experiments. The textbook error of a straight-line fit does not.",
        kind="new",
        self_check=True,
    ),
]


_SHOWN = 30  # experiments in the figure of error bars, as its caption says


def value_at(curve: Curve, time: float) -> float:
    """The curve at any time, interpolated in ln(t)."""
    return float(np.interp(np.log(time), np.log(curve.x), curve.y))


def fan(curves: Iterable[Curve], time: float) -> float:
    """The highest of the curves over the lowest, at that time."""
    heights = np.array([value_at(curve, time) for curve in curves])
    return float(heights.max() / heights.min())


def misses(estimates: Sequence[Estimate]) -> list[bool]:
    """For each estimate in the figure, whether its error bar misses the mean of all of them."""
    mean = float(np.mean([each.value for each in estimates]))
    return [each.distance(mean) > 1 for each in estimates[:_SHOWN]]


def errors_figure(naive: Sequence[Estimate], resampled: Sequence[Estimate]) -> Figure:
    figure, axes = style.panels(2, height=2.6, sharey=True)
    titles = "errors from the fit", "errors from the bootstrap"
    for ax, estimates, title in zip(axes, (naive, resampled), titles, strict=True):
        for index, missed in enumerate(misses(estimates)):
            look = {"color": style.VERMILION, "mfc": "white"} if missed else {"color": style.BLUE}
            style.points(ax, [index + 1], [estimates[index]], **look)
        ax.axhline(np.mean([each.value for each in estimates]), **style.GUIDE)
        ax.set(xlabel="experiment", title=title)
    axes[0].set_ylabel("fitted slope")
    return figure
