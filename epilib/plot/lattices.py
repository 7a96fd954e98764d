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
    times, pictures = _pictures(runs, colours)
    ax = style.axes(ax, (3.6, 3.6))
    ax.imshow(pictures[-1], interpolation="nearest")
    ax.set(xticks=[], yticks=[], title=f"$t$ = {times[-1]:,g}")
    ax.spines[:].set_visible(False)
    return ax


def film(
    runs: xr.Dataset, *, ax: Axes | None = None, colours: Mapping[str, Any] | None = None
) -> Slider:
    """Every time of the first run, behind a slider and a play button. It needs no Python."""
    times, pictures = _pictures(runs, colours)
    ax = snapshot(runs, ax=ax, colours=colours)
    ax.set_title("")
    frames, figure = dict(zip(times, pictures, strict=True)), ax.figure
    assert isinstance(figure, Figure)
    return slider(
        figure,
        lambda time: ax.images[-1].set_data(frames[time]),
        frames,
        "t = {:g}",
        start=len(frames) // 2,
        frames_per_second=6,
    )


def _pictures(runs: Any, colours: Mapping[str, Any] | None) -> tuple[list[float], np.ndarray]:
    """The times, and the colour of each node at each of them."""
    if not isinstance(runs, xr.Dataset) or not {"configuration", "infected_map"} & set(runs):
        raise TypeError("pass the Dataset of simulate or outbreaks, with times and snapshots=True")
    run = runs.isel(run=0, missing_dims="ignore")
    run = run.squeeze([dim for dim in run.dims if run.sizes[dim] == 1 and dim not in ("x", "y")])
    if swept := set(run.dims) - {"time", "node", "x", "y", "cluster_size"}:
        raise ValueError(f"choose one value of {swept.pop()!r} first, with sel or isel")
    times = np.atleast_1d(run["time"]).tolist()
    if "infected_map" in run:
        return times, _outbreak(run, times, {"S": style.SKY, "R": style.BLACK, **(colours or {})})
    side = math.isqrt(run.attrs["nodes"])
    if run.attrs["graph_kind"] != "lattice" and run.attrs.get("dimension") != 2:
        raise ValueError(f"a snapshot needs a lattice in the plane, not {run.attrs['graph']}")
    states = run["configuration"].attrs["states"].split()
    chosen = {**style.node_colours(states), **(colours or {})}
    palette = np.array([to_rgb(chosen[state]) for state in states], np.float32)
    return times, palette[run["configuration"].values.reshape(-1, side, side)]


def _outbreak(run: xr.Dataset, times: list[float], colours: dict[str, Any]) -> np.ndarray:
    """The susceptibles pale as they are used up; activated nodes take the colour of R."""
    shape = len(times), run.sizes["y"], run.sizes["x"]
    left = run["susceptible_map"].values.reshape(shape) * math.prod(shape[1:]) / int(run["walkers"])
    pixels = 1 - left.clip(0, 1)[..., None] * (1 - np.array(to_rgb(colours["S"])))
    pixels[run["activation_time"].values <= np.reshape(times, (-1, 1, 1))] = to_rgb(colours["R"])
    infected = run["infected_map"].values.reshape(shape) > 0
    pixels[infected] = to_rgb(colours.get("I", style.STATES["I"]))
    return pixels
