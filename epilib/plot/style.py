"""The look of the book's figures: one palette, lettered panels and error bars."""

from collections.abc import Iterable, Sequence
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from epilib._common.checks import whole_number
from epilib.analysis.estimate import values_and_errors
from epilib.plot.sliders import PIXELS_PER_INCH
from epilib.plot.sliders import slider as slider

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#222222", "#8C8C8C"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
STATES = {"S": BLUE, "I": VERMILION, "V": GREEN, "R": PURPLE, "E": ORANGE}
_PALE = {"S": "#B5D9F0", "V": "#E9F6F0", "R": "#E6C3D7"}
PHASES = {"absorbing": "#DCECF6", "active": "#F9E0CC", "bistable": "#FAF3B9"}
MARKERS = "osD^v<>"

# Keyword arguments for `ax.plot`: what a line means is the same in every chapter.
THEORY: dict[str, Any] = {"color": BLACK, "linewidth": 1.3}
UNSTABLE: dict[str, Any] = {**THEORY, "linestyle": "--"}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1.0, "linestyle": ":"}

WIDTH = 7.6  # inches; fills the page's column
_MOST_PANELS = 400  # the time for their layout grows faster than their number
_MOST_SHADES = 100_000  # far more curves than a figure can show


def use() -> None:
    """Make the book's look Matplotlib's default."""
    settings: Any = {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "figure.dpi": PIXELS_PER_INCH,
        "figure.facecolor": "white",  # opaque, so that a dark page cannot swallow the labels
        "figure.figsize": (5.2, 3.4),
        "font.size": 10,
        "image.interpolation": "nearest",
        "legend.fontsize": 8.5,
        "legend.frameon": False,
        "lines.linewidth": 1.5,
        "lines.markersize": 4,
        "xtick.labelsize": 9,
        "ytick.labelsize": 9,
    }
    matplotlib.rcParams.update(settings)


def panels(
    columns: int = 1,
    rows: int = 1,
    *,
    height: float | None = None,
    letters: bool = True,
    **options: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes: one `Axes`, or a flat array of them lettered (a), (b), ...

    `height` is that of one row, in inches. `options` go to `pyplot.subplots`.
    """
    columns, rows = whole_number("columns", columns), whole_number("rows", rows)
    if columns * rows > _MOST_PANELS:
        raise ValueError(f"a figure takes up to {_MOST_PANELS} panels, not {columns} by {rows}")
    use()
    height = height or {1: 3.4, 2: 3.1}.get(columns, 2.6)
    size = (5.2 if columns == 1 else WIDTH, rows * height)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, squeeze=False, **options)
    axes = grid.ravel()
    if len(axes) == 1:
        return figure, axes[0]
    if letters:
        letter(axes)
    return figure, axes


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.4)) -> Axes:
    """The given axes, or new ones that leave Matplotlib's settings alone."""
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def plain_ticks(ax: Axes) -> Axes:
    """Label each short logarithmic axis with plain numbers, such as 0.2, 0.5 and 1."""
    for axis in ax.xaxis, ax.yaxis:
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 100 * low:
            wide = high > 6 * low
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(4))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    return ax


def letter(axes: Iterable[Axes]) -> None:
    """Letter panels (a), (b), ... at their top left; call it again after `ax.clear()`."""
    for name, ax in zip(ascii_lowercase, axes, strict=False):
        ax.set_title(f"({name})", loc="left", fontweight="bold")


def shades(count: int) -> list[str]:
    """Colours for an ordered family of curves, such as growing sizes: light to dark."""
    if (count := whole_number("count", count, 0)) > _MOST_SHADES:
        raise ValueError(f"count must be at most {_MOST_SHADES:,}, not {count:,}")
    return [to_hex(c) for c in matplotlib.colormaps["viridis"](np.linspace(0.85, 0.05, count))]


def state_colours(states: Sequence[str]) -> dict[str, str]:
    """A colour for each state: the book's own for S, I, V, R and E, spare ones for the rest."""
    taken = {STATES[state] for state in states if state in STATES}
    spare = [colour for colour in PALETTE[::-1] if colour not in taken] + [GREY] * len(states)
    return {state: STATES.get(state) or spare.pop(0) for state in states}


def node_colours(states: Sequence[str]) -> dict[str, str]:
    """As `state_colours`, with the healthy pale so that the disease stands out on a lattice."""
    return {state: _PALE.get(state, colour) for state, colour in state_colours(states).items()}


def snapshot(ax: Axes, configuration: ArrayLike, states: Sequence[str], pale: bool = False) -> Any:
    """Draw a two-dimensional array of indices into `states`, each in its state's colour."""
    colours = ListedColormap(list((node_colours if pale else state_colours)(states).values()))
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return ax.imshow(np.asarray(configuration), cmap=colours, vmin=-0.5, vmax=len(states) - 0.5)


def points(ax: Axes, x: Any, y: Any, error: ArrayLike | None = None, **options: Any) -> Any:
    """Markers with error bars. `x` and `y` are numbers, or sequences of estimates."""
    (x, x_error), (y, y_error) = (values_and_errors(np.atleast_1d(each)) for each in (x, y))
    look = {"marker": "o", "linestyle": "none", "elinewidth": 0.9, "capsize": 1.5, **options}
    if "ls" in options:
        del look["linestyle"]
    look.setdefault("xerr", x_error if x_error.any() else None)
    bars = np.asarray(error) if error is not None else y_error if y_error.any() else None
    return ax.errorbar(x, y, yerr=bars, **look)


def band(ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, **options: Any) -> Any:
    """A curve with a band of one standard error, for points too dense for error bars."""
    x, y, error = np.asarray(x), np.asarray(y), np.asarray(error)
    (line,) = ax.plot(x, y, **options)
    ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line
