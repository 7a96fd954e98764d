"""Pictures of the nodes of a planar lattice."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from epilib.plot import style
from epilib.plot.sliders import Slider, slider


def snapshot(
    runs: xr.Dataset, *, ax: Axes | None = None, colours: Mapping[str, Any] | None = None
) -> Axes:
    """A picture of the lattice, at the last time of the first run.

    Parameters
    ----------
    runs : xarray.Dataset
        A result of `simulate` on a planar lattice, or of `outbreaks`, made with `times` and
        ``snapshots=True``. Choose one value of any swept parameter first, and another run or other
        times if you like, with `sel` or `isel`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    colours : dict, optional
        Matplotlib colours by state, as in ``{"S": "white"}``. By default the states have the book's
        colours, with the healthy pale. In an outbreak among walkers, "S" fades as the susceptibles
        are used up, "R" marks the activated nodes and "I" those with an infected walker.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If the result holds no snapshots.
    ValueError
        If a parameter is still swept, or the graph is no planar lattice.

    Examples
    --------
    >>> runs = ep.simulate(ep.models.sis, ep.lattice(8), {"lam": 2, "gamma": 1},
    ...                    initial={"I": 0.5}, times=[0, 1, 2], snapshots=True, seed=1)
    >>> ep.plot.snapshot(runs.sel(time=1)).get_title()
    '$t$ = 1'
    """
    last = _first_run(runs).isel(time=-1)
    pixels = _picture(last, colours)
    ax = style.axes(ax, (3.6, 3.6))
    ax.imshow(pixels, interpolation="nearest")
    ax.set(xticks=[], yticks=[], title=f"$t$ = {last['time'].item():,g}")
    ax.spines[:].set_visible(False)
    return ax


def film(
    runs: xr.Dataset, *, ax: Axes | None = None, colours: Mapping[str, Any] | None = None
) -> Slider:
    """Every time of the first run, behind a slider and a play button.

    Parameters
    ----------
    runs : xarray.Dataset
        A result of `simulate` on a planar lattice, or of `outbreaks`, made with `times` and
        ``snapshots=True``. Choose one value of any swept parameter first, and another run or other
        times if you like, with `sel` or `isel`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. The whole figure becomes the film, and is closed.
    colours : dict, optional
        Matplotlib colours by state, as in ``{"S": "white"}``. By default the states have the book's
        colours, with the healthy pale. In an outbreak among walkers, "S" fades as the susceptibles
        are used up, "R" marks the activated nodes and "I" those with an infected walker.

    Returns
    -------
    Slider
        A notebook shows it, and it moves without Python. Its `html` can be put into any page.

    Raises
    ------
    TypeError
        If the result holds no snapshots.
    ValueError
        If a parameter is still swept, the graph is no planar lattice, or there are over 2000 times.

    Examples
    --------
    >>> runs = ep.simulate(ep.models.sis, ep.lattice(8), {"lam": 2, "gamma": 1},
    ...                    initial={"I": 0.5}, times=[0, 1, 2], snapshots=True, seed=1)
    >>> ep.plot.film(runs).html.count("<img")
    3
    """
    run = _first_run(runs)
    ax = snapshot(run, ax=ax, colours=colours)
    ax.set_title("")
    frames, figure = {time: k for k, time in enumerate(run["time"].values.tolist())}, ax.figure
    assert isinstance(figure, Figure)
    return slider(
        figure,
        lambda time: ax.images[-1].set_data(_picture(run.isel(time=frames[time]), colours)),
        frames,
        "t = {:g}",
        start=len(frames) // 2,
        frames_per_second=6,
    )


def _first_run(runs: Any) -> xr.Dataset:
    """With the dimension ``time``, even if only one time is left."""
    if not isinstance(runs, xr.Dataset) or not {"configuration", "infected_map"} & set(runs):
        raise TypeError("pass the Dataset of simulate or outbreaks, with times and snapshots=True")
    if "time" not in runs.coords:
        raise ValueError("the coordinate 'time' was dropped: select a time without drop=True")
    run = runs.isel(run=0, missing_dims="ignore")
    run = run.squeeze([dim for dim in run.dims if run.sizes[dim] == 1 and dim not in ("x", "y")])
    if swept := set(run.dims) - {"time", "node", "x", "y", "cluster_size"}:
        raise ValueError(f"choose one value of {swept.pop()!r} first, with sel or isel")
    return run if "time" in run.dims else run.expand_dims("time")


def _picture(run: xr.Dataset, colours: Mapping[str, Any] | None) -> np.ndarray:
    """The colour of each node, for one run at one time."""
    if "infected_map" in run:
        return _outbreak(run, {"S": style.SKY, "R": style.BLACK, **(colours or {})})
    side = math.isqrt(run.attrs["nodes"])
    if run.attrs["graph_kind"] != "lattice" and run.attrs.get("dimension") != 2:
        raise ValueError(f"a snapshot needs a lattice in the plane, not {run.attrs['graph']}")
    states = run["configuration"].attrs["states"].split()
    chosen = {**style.node_colours(states), **(colours or {})}
    palette = np.array([to_rgb(chosen[state]) for state in states], np.float32)
    return palette[run["configuration"].values.reshape(side, side)]


def _outbreak(run: xr.Dataset, colours: dict[str, Any]) -> np.ndarray:
    """The susceptibles pale as they are used up; activated nodes take the colour of R."""
    left = run["susceptible_map"].values * run["susceptible_map"].size / int(run["walkers"])
    pixels = 1 - left.clip(0, 1)[..., None] * (1 - np.array(to_rgb(colours["S"])))
    pixels[run["activation_time"].values <= run["time"].item()] = to_rgb(colours["R"])
    pixels[run["infected_map"].values > 0] = to_rgb(colours.get("I", style.STATES["I"]))
    return pixels
