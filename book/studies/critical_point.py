"""How to measure a critical point, on the contact process, whose threshold is known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epilib.analysis import Estimate
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 1.0}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {"side": 96, "until": 400, "runs": 12, "method": None, "repeats": 30},
    "standard": {"side": 100, "until": 600, "runs": 256, "method": "multispin", "repeats": 60},
    "full": {"side": 180, "until": 1800, "runs": 56, "method": None, "repeats": 80},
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


def errors_figure(naive: Sequence[Estimate], resampled: Sequence[Estimate]) -> Figure:
    figure, axes = style.panels(2, height=2.6, sharey=True)
    mean = float(np.mean([each.value for each in naive]))
    titles = "errors from the fit", "errors from the bootstrap"
    for ax, estimates, title in zip(axes, (naive[:30], resampled[:30]), titles, strict=True):
        for number, each in enumerate(estimates, 1):
            hit = each.distance(mean) < 1
            look = {"color": style.BLUE} if hit else {"color": style.VERMILION, "mfc": "white"}
            style.points(ax, [number], [each], **look)
        ax.axhline(mean, **style.GUIDE)
        ax.set(xlabel="experiment", title=title)
    axes[0].set_ylabel("fitted slope")
    return figure
