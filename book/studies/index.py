"""The front page: two epidemics at their thresholds."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS: dict[str, float] = {}
_PICTURE = {"side": 256, "time": 6_000, "outbreaks": 8}
SIZES = {
    "smoke": {"side": 128, "time": 2_000, "outbreaks": 8},
    "standard": _PICTURE,
    "full": _PICTURE,
}
CLAIMS: list[Claim] = []

_NIGHT = "#14142B"


def cover(endemic: xr.Dataset, states: tuple[str, ...], outbreaks: xr.Dataset) -> Figure:
    """The infected nodes of the last snapshot, beside the largest of the outbreaks."""
    figure, (left, right) = style.panels(2, height=3.95, letters=False)
    side = outbreaks.sizes["x"]
    nodes = endemic["configuration"].isel(run=0, time=-1).values.reshape(side, side)
    left.imshow(nodes == states.index("I"), cmap=ListedColormap([_NIGHT, style.STATES["I"]]))
    left.set_title("(a) An endemic disease that barely survives")

    largest = outbreaks.isel(run=int(np.argmax(outbreaks["activated"].values)))
    colours = colormaps["plasma_r"](np.linspace(0, 0.8, 256))
    right.imshow(largest["activation_time"], cmap=ListedColormap(colours).with_extremes(bad=_NIGHT))
    right.set_title("(b) An outbreak that barely spreads")
    for ax in (left, right):
        ax.set_axis_off()
    return figure
