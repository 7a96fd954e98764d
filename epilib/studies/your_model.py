"""A model that is in none of the papers, taken from its reactions to its critical point."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epilib.analysis import Estimate
from epilib.publishing import Claim
from epilib.studies import style

PARAMETERS = {"alpha": 2.0, "gamma": 1.0, "omega": 1.0}
SIZES = {
    "smoke": {"households": 1_500, "runs": 16, "until": 40, "seeds": 2_000},
    "standard": {"households": 10_000, "runs": 16, "until": 240, "seeds": 20_000},
    "full": {"households": 25_000, "runs": 16, "until": 480, "seeds": 60_000},
}
CLAIMS = [
    Claim(
        "seirs.households.lambda_c",
        "This book",
        "The threshold of SEIRS among households is the same from the decay of a full epidemic as "
        "from the growth of single cases.",
        kind="new",
        cap=0.1,
    ),
]


def balance_point(values: np.ndarray, below: np.ndarray, above: np.ndarray) -> float:
    """Where cases neither grow nor fall, given them over run and two times at two `values`."""
    low, high = (np.log(cases[:, 1].mean() / cases[:, 0].mean()) for cases in (below, above))
    return float(values[0] - low * (values[1] - values[0]) / (high - low))


def summary_figure(
    waning: np.ndarray,
    line: list[float],
    mean_field: float,
    omega: float,
    critical: Estimate,
    runs: xr.Dataset,
) -> Figure:
    figure, (left, right) = style.panels(2)
    top = 1.15 * max(*line, critical.value)
    left.fill_between(waning, line, top, color=style.PHASES["active"])
    left.fill_between(waning, 0, line, color=style.PHASES["absorbing"])
    left.plot(waning, line, **style.THEORY, label="pairs, 4 neighbours")
    left.axhline(mean_field, **style.GUIDE, label="mean field")
    style.points(left, [omega], [critical], color=style.STATES["I"], label="households, simulated")
    left.set(xscale="log", xlim=waning[[0, -1]], ylim=(0, top))
    left.set(xlabel=r"rate of waning $\omega$", ylabel=r"threshold $\lambda_c$")
    left.legend(loc="lower left")
    for state in map(str, runs):
        density: Any = runs[state]
        error = density.std("run", ddof=1) / np.sqrt(density.sizes["run"])
        style.band(
            right, runs.time, density.mean("run"), error, color=style.STATES[state], label=state
        )
    right.set(xlabel="time $t$", ylabel="density")
    right.legend()
    return figure
