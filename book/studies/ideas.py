"""Pictures for the chapter on the ideas. It makes no claim."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy import ndimage

from epilib.plot import style
from epilib.publishing import PROFILES, Claim

PARAMETERS: dict[str, float] = {}
SIZES: dict[str, dict[str, int]] = {profile: {} for profile in PROFILES}
CLAIMS: list[Claim] = []


def blocks(nodes: xr.DataArray, block: int) -> np.ndarray:
    """A square lattice in blocks of that side, each infected if any of its nodes is."""
    side = round(nodes.size**0.5)
    return nodes.values.reshape(side // block, block, -1, block).max(axis=(1, 3))


def mean_slope(runs: xr.DataArray, first: float, last: float) -> float:
    """The slope of the mean density on logarithmic axes, between two times."""
    mean = runs.sel(time=slice(first, last)).mean("run")
    return float(np.polyfit(np.log(mean["time"]), np.log(mean), 1)[0])


def blocks_figure(runs: xr.Dataset) -> Figure:
    """A row for each rate of infection, and a column for each size of block."""
    figure, axes = style.panels(3, 2, height=2.6)
    for row, nodes in zip(axes.reshape(2, 3), runs["configuration"].squeeze(), strict=True):
        for ax, block in zip(row, (1, 3, 9), strict=True):
            style.snapshot(ax, blocks(nodes, block), ("S", "I"), pale=True)
            ax.set_title(f"blocks of {block} × {block}" if block > 1 else "single nodes")
        row[0].set_ylabel(rf"$\lambda$ = {float(nodes['lam'])}")
    return figure


def percolation_figure(chances: Sequence[float], seed: int) -> Figure:
    figure, axes = style.panels(len(chances), height=2.7)
    draws = np.random.default_rng(seed).random((160, 160))
    colours = ListedColormap(["white", "0.8", style.VERMILION])
    for ax, chance in zip(axes, chances, strict=True):
        labels, _ = ndimage.label(draws < chance)
        largest = np.bincount(labels[labels > 0]).argmax()
        ax.imshow(np.sign(labels) + (labels == largest), cmap=colours)
        ax.set(title=f"$p$ = {chance}", xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
    return figure
