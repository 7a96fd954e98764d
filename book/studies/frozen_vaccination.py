"""Vaccinated people who stay put, or really move: the case that Tomé and de Oliveira set aside."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure

from epilib.analysis import Curve, Estimate, local_slopes
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"p": 0.7, "eps": 0.01}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {"until": 1600, "spread_runs": 2000, "large_side": 120, "large_until": 4000},
    "standard": {},
    "full": {
        "until": 8000,
        "decay_side": 176,
        "decay_runs": 22,
        "spread_runs": 6000,
        "steps": {"flipping": 0.0025, "moving": 0.004, "frozen": 0.006},
        "large_side": 720,
    },
}

_POPULATIONS = {
    "flipping": "sites gain and lose their vaccination",
    "moving": "the vaccinated swap places as often",
    "frozen": "the vaccinated stay put",
}
CLAIMS = [
    *(
        Claim(
            f"frozen.coverage.{name}",
            "This book",
            f"The coverage that ends the disease at $p = 0.7$, if {what}: from a full lattice, "
            "and from one case.",
            kind="new",
            cap=0.007,
            full_cap=0.005,
        )
        for name, what in _POPULATIONS.items()
    ),
    Claim(
        "frozen.flipping_needs_least",
        "This book",
        "By both methods, the paper's flipping sites need less coverage against that disease than "
        "either of the other two populations.",
        kind="new",
    ),
    Claim(
        "frozen.griffiths",
        "This book",
        "Above its threshold the frozen population has a Griffiths phase: the decay's slope grows "
        "with the coverage, and far more slowly with time than among flipping sites.",
        kind="new",
        self_check=True,
    ),
]


# The times over which slopes are compared. Later, the flipping sites have too few cases left.
_EARLY, _LATE = (125, 500), (500, 2000)


def _slope(curve: Curve, first: float, last: float) -> Estimate:
    """Of -ln(density) against ln(t), or as far towards `last` as the cases reach."""
    slopes = local_slopes(curve.between(first, last), span=2)
    if not len(slopes):
        return Estimate(0, float("inf"))
    return -sum((slopes[k] for k in range(len(slopes))), Estimate(0)) / len(slopes)


def drift(curve: Curve) -> Estimate:
    """How much steeper a decay is from t = 125 to 500 than from 15 to 63."""
    return _slope(curve, *_EARLY) - _slope(curve, 15, 63)


def griffiths(tails: Mapping[float, Curve], ordinary: Curve) -> tuple[bool, dict[str, Any]]:
    """Whether the tails are those of a Griffiths phase, and the evidence."""
    powers = [_slope(curve, *_EARLY) for curve in tails.values()]
    frozen, flipping = (_slope(c, *_LATE) - _slope(c, *_EARLY) for c in (tails[0.02], ordinary))
    margins = [b - a for a, b in pairwise(powers)] + [flipping - 2 * frozen]
    evidence = {"slopes": powers, "their growth, frozen and flipping": [frozen, flipping]}
    return all(each.value > 2 * each.error for each in margins), evidence


def griffiths_figure(tails: Mapping[float, Curve], ordinary: Curve) -> Figure:
    figure, (left, right) = style.panels(2, height=3.7)
    left.set(xscale="log", yscale="log")
    curves = {f"frozen, +{excess:g}": curve for excess, curve in tails.items()}
    curves["flipping, +0.02"] = ordinary
    colours = [*style.shades(len(tails)), style.VERMILION]
    for (label, curve), colour in zip(curves.items(), colours, strict=True):
        curve.plot(left, band=True, color=colour, label=label)
        local_slopes(curve, span=4).plot(right, band=True, color=colour)
    left.set(xlabel="time $t$", ylabel="infected density")
    right.set(xscale="log", xlabel="time $t$", ylabel="local slope", ylim=(-3, 0))
    figure.legend(loc="outside lower center", ncols=3)
    return figure
