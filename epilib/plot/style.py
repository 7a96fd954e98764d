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

#: A colour of Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
#: A further colour of that palette, or a neutral one.
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#222222", "#8C8C8C"
#: The colours for curves that have no order, in the order in which they are used.
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
#: The colour of each of the states S, I, V, R and E, the same in the whole book.
STATES = {"S": BLUE, "I": VERMILION, "V": GREEN, "R": PURPLE, "E": ORANGE}
_PALE = {"S": "#B5D9F0", "V": "#E9F6F0", "R": "#E6C3D7"}
#: The pale fills for the phases "absorbing", "active" and "bistable".
PHASES = {"absorbing": "#DCECF6", "active": "#F9E0CC", "bistable": "#FAF3B9"}
#: Matplotlib's markers for successive curves, one character each.
MARKERS = "osD^v<>"

#: The line of a theory, as in ``ax.plot(x, y, **style.THEORY)``.
THEORY: dict[str, Any] = {"color": BLACK, "linewidth": 1.3}
#: The dashed line of an unstable state or an asymptote, used as `THEORY` is.
UNSTABLE: dict[str, Any] = {**THEORY, "linestyle": "--"}
#: The dotted grey line that guides the eye, used as `THEORY` is.
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1.0, "linestyle": ":"}

#: The width in inches of a figure that fills the page's column.
WIDTH = 7.6
_MOST_PANELS = 400  # the time for their layout grows faster than their number
_MOST_SHADES = 100_000  # far more curves than a figure can show


def use() -> None:
    """Make the book's look Matplotlib's default, by changing ``matplotlib.rcParams``.

    Examples
    --------
    >>> import matplotlib
    >>> from epilib.plot import style
    >>> style.use()
    >>> matplotlib.rcParams["axes.spines.top"]
    False
    """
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
    """A figure in the book's look, and its axes, lettered (a), (b), ...

    It calls `use`, and so changes Matplotlib's settings for later figures too.

    Parameters
    ----------
    columns, rows : int, default 1
        The grid of panels. With two columns or more, the figure has the width of the page.
    height : float, optional
        One row's height in inches; by default 3.4 for one column, 3.1 for two and 2.6 for more.
    letters : bool, default True
        Whether to letter the panels, if there are several.
    **options
        Passed to ``pyplot.subplots``, as ``sharey=True`` is.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The new figure.
    axes : matplotlib.axes.Axes or numpy.ndarray
        The one panel, or a flat array of them, row by row.

    Raises
    ------
    ValueError
        If there would be no panel, or more than 400.

    Examples
    --------
    >>> from epilib.plot import style
    >>> figure, (left, right) = style.panels(2)
    >>> right.get_title(loc="left")
    '(b)'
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
    """The given axes, or new ones that leave Matplotlib's settings alone.

    Parameters
    ----------
    ax : matplotlib.axes.Axes or None
        The axes to use, or None for a new figure.
    size : tuple of float, default (5.2, 3.4)
        The width and the height of a new figure, in inches.

    Returns
    -------
    matplotlib.axes.Axes
        The axes to draw on.

    Examples
    --------
    >>> from epilib.plot import style
    >>> ax = style.axes(None)
    >>> style.axes(ax) is ax
    True
    """
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def plain_ticks(ax: Axes) -> Axes:
    """Label each logarithmic axis of under two decades with plain numbers, such as 0.2, 0.5 and 1.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Axes whose scales and limits are already set.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.

    Examples
    --------
    >>> from epilib.plot import style
    >>> ax = style.axes(None)
    >>> _ = ax.set(xscale="log", xlim=(0.1, 2))
    >>> style.plain_ticks(ax).xaxis.get_major_formatter()(0.2)
    '0.2'
    """
    for axis in ax.xaxis, ax.yaxis:
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 100 * low:
            wide = high > 6 * low
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(4))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    return ax


def letter(axes: Iterable[Axes]) -> None:
    """Letter panels (a), (b), ... at their top left. Call it again after ``ax.clear()``.

    Parameters
    ----------
    axes : iterable of matplotlib.axes.Axes
        The panels, in order. Any beyond the 26th get no letter.

    Examples
    --------
    >>> from epilib.plot import style
    >>> figure, axes = style.panels(3, letters=False)
    >>> style.letter(axes[1:])
    >>> [ax.get_title(loc="left") for ax in axes]
    ['', '(a)', '(b)']
    """
    for name, ax in zip(ascii_lowercase, axes, strict=False):
        ax.set_title(f"({name})", loc="left", fontweight="bold")


def shades(count: int) -> list[str]:
    """Colours for an ordered family of curves, such as growing sizes.

    Parameters
    ----------
    count : int
        How many colours are needed.

    Returns
    -------
    list of str
        Hexadecimal colours from Matplotlib's map "viridis", from light to dark.

    Raises
    ------
    ValueError
        If `count` is negative, or over 100,000.

    Examples
    --------
    >>> from epilib.plot import style
    >>> style.shades(2)
    ['#9bd93c', '#471365']
    """
    if (count := whole_number("count", count, 0)) > _MOST_SHADES:
        raise ValueError(f"count must be at most {_MOST_SHADES:,}, not {count:,}")
    return [to_hex(c) for c in matplotlib.colormaps["viridis"](np.linspace(0.85, 0.05, count))]


def state_colours(states: Sequence[str]) -> dict[str, str]:
    """A colour for each state: the book's own for S, I, V, R and E, and spare ones for the rest.

    Parameters
    ----------
    states : sequence of str
        The names of the states, such as ``model.states``.

    Returns
    -------
    dict of str to str
        Hexadecimal colours by state. Once the seven of `PALETTE` are used up, states are grey.

    Examples
    --------
    >>> from epilib.plot import style
    >>> style.state_colours(["S", "I", "Q"])
    {'S': '#0072B2', 'I': '#D55E00', 'Q': '#222222'}
    """
    taken = {STATES[state] for state in states if state in STATES}
    spare = [colour for colour in PALETTE[::-1] if colour not in taken] + [GREY] * len(states)
    return {state: STATES.get(state) or spare.pop(0) for state in states}


def node_colours(states: Sequence[str]) -> dict[str, str]:
    """As `state_colours`, with S, V and R pale so that the disease stands out on a lattice.

    Parameters
    ----------
    states : sequence of str
        The names of the states, such as ``model.states``.

    Returns
    -------
    dict of str to str
        Hexadecimal colours by state.

    Examples
    --------
    >>> from epilib.plot import style
    >>> style.node_colours(["S", "I"])
    {'S': '#B5D9F0', 'I': '#D55E00'}
    """
    return {state: _PALE.get(state, colour) for state, colour in state_colours(states).items()}


def snapshot(ax: Axes, configuration: ArrayLike, states: Sequence[str], pale: bool = False) -> Any:
    """Draw an array of states as a lattice, each node in its state's colour.

    For a result of `simulate`, `epilib.plot.snapshot` does this in one call.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    configuration : array_like
        A two-dimensional array of indices into `states`.
    states : sequence of str
        The names of the states, such as ``model.states``.
    pale : bool, default False
        Whether the healthy states are pale, as in `node_colours`.

    Returns
    -------
    matplotlib.image.AxesImage
        The image, whose ``set_data`` shows another configuration.

    Examples
    --------
    >>> from epilib.plot import style
    >>> image = style.snapshot(style.axes(None), [[0, 1, 0], [1, 1, 0]], ["S", "I"])
    >>> image.get_array().shape
    (2, 3)
    """
    colours = ListedColormap(list((node_colours if pale else state_colours)(states).values()))
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return ax.imshow(np.asarray(configuration), cmap=colours, vmin=-0.5, vmax=len(states) - 0.5)


def points(ax: Axes, x: Any, y: Any, error: ArrayLike | None = None, **options: Any) -> Any:
    """Draw markers with error bars.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    x, y : float, Estimate, or a sequence of them
        The coordinates. Estimates bring their own error bars, on either axis.
    error : array_like, optional
        The errors of y, in place of those of its estimates.
    **options
        Passed to ``ax.errorbar``, as `color` and `label` are.

    Returns
    -------
    matplotlib.container.ErrorbarContainer
        The markers and their bars.

    Examples
    --------
    >>> from epilib.plot import style
    >>> y = [ea.Estimate(0.45, 0.02), ea.Estimate(0.47, 0.01)]
    >>> drawn = style.points(style.axes(None), [16, 32], y)
    >>> drawn.has_xerr, drawn.has_yerr
    (False, True)
    """
    (x, x_error), (y, y_error) = (values_and_errors(np.atleast_1d(each)) for each in (x, y))
    look = {"marker": "o", "linestyle": "none", "elinewidth": 0.9, "capsize": 1.5, **options}
    if "ls" in options:
        del look["linestyle"]
    look.setdefault("xerr", x_error if x_error.any() else None)
    bars = np.asarray(error) if error is not None else y_error if y_error.any() else None
    return ax.errorbar(x, y, yerr=bars, **look)


def band(ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, **options: Any) -> Any:
    """Draw a line in a band of one standard error, for points too dense for error bars.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    x, y : array_like
        The coordinates, as plain numbers.
    error : float or array_like
        How far the band reaches above and below y.
    **options
        Passed to ``ax.plot``, as `color` and `label` are. The band takes the line's colour.

    Returns
    -------
    matplotlib.lines.Line2D
        The line.

    Examples
    --------
    >>> from epilib.plot import style
    >>> t = np.linspace(0, 5, 100)
    >>> style.band(style.axes(None), t, np.exp(-t), 0.02, label="mean").get_label()
    'mean'
    """
    x, y, error = np.asarray(x), np.asarray(y), np.asarray(error)
    (line,) = ax.plot(x, y, **options)
    ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line
