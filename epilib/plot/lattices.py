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
    """The last time of the first run in a result with ``snapshots=True``.

    Select another run or time beforehand, with `sel` or `isel`. `colours` are by state.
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
    """Every time of the first run, behind a slider and a play button. It needs no Python."""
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
