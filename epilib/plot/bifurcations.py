"""Bifurcation diagrams and phase diagrams, for the mean field or the pairs of any model."""

from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epilib._common.checks import real_number
from epilib.plot import style
from epilib.plot.labels import symbol
from epilib.theory.deterministic.portrait import Portrait
from epilib.theory.deterministic.theory import Theory

_FILLS = {
    "disease-free": style.PHASES["absorbing"],
    "endemic": style.PHASES["active"],
    "bistable": style.PHASES["bistable"],
    "passing outbreak": style.PHASES["active"],
    "no steady state is stable": "#E8DDEE",
}
_LINES = {
    "continuous threshold": "-",
    "threshold": "-",
    "abrupt threshold": "--",
    "fold": ":",
    "change of stability": "-.",
}
_COLUMNS, _HALVINGS = 8, 6


def branches(
    theory: Theory,
    span: Mapping[str, Any],
    at: Mapping[str, Any] | None = None,
    *,
    ax: Axes | None = None,
    color: Any = style.BLACK,
    label: str | None = None,
) -> Axes:
    """A bifurcation diagram: the steady density of the infected against one parameter.

    Stable states are solid and unstable ones dashed. Thresholds and folds are marked, and the
    bistable range is shaded.

    Parameters
    ----------
    theory : Theory
        A result of `mean_field` or `pair_approximation`.
    span : dict
        One parameter and its range, as in ``{"lam": (0.3, 0.8)}``.
    at : dict, optional
        The values of all other parameters.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    color : colour, default "#222222"
        The colour of the lines.
    label : str, optional
        The theory's name in the legend, for several theories on one Axes. With a label, the marks
        and the shading are left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `theory` is no deterministic theory, or the ranges are not given as described.
    ValueError
        If a parameter is unknown or has no value, or a range does not rise.

    Examples
    --------
    >>> ax = ep.plot.branches(ep.mean_field(ep.models.sis), {"lam": (0.5, 3)}, at={"gamma": 1})
    >>> ax.get_legend_handles_labels()[1]
    ['stable', 'unstable', 'continuous threshold']
    """
    ((name, (low, high)),) = _checked_spans(theory, span, 1)
    portrait, ax = theory._portrait(name, at, (low, high), stride=0.04), style.axes(ax)
    for values, densities, stable in portrait.stretches():
        ax.plot(values, densities, "-" if stable else "--", color=color, linewidth=1.3)
    if label is None:
        ax.plot([], [], "-", color=color, linewidth=1.3, label="stable")
        ax.plot([], [], "--", color=color, linewidth=1.3, label="unstable")
        for start, stop, phase in portrait.phases():
            if phase == "bistable":
                ax.axvspan(start, stop, color=_FILLS[phase], label=phase, zorder=0, linewidth=0)
        for value, density, kind in portrait.transitions:
            if low <= value <= high:
                marker = "s" if kind == "fold" else "o"
                ax.plot(value, density, marker, color=style.VERMILION, label=kind)
    else:
        ax.plot([], [], color=color, linewidth=1.3, label=label)
    top = max(
        1.08 * portrait.highest_density(), ax.get_ylim()[1] if label and ax.get_legend() else 0
    )
    ax.set(xlim=(low, high), ylim=(-0.03 * (top or 1), top or 1))
    ax.set(xlabel=symbol(name), ylabel=r"infected density $\rho$")
    return _with_legend(ax)


def phases(
    theory: Theory,
    spans: Mapping[str, Any],
    at: Mapping[str, Any] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A phase diagram: which steady states are stable, in the plane of two parameters.

    The phases are filled, the lines of thresholds and folds are drawn between them, and tricritical
    points are marked.

    Parameters
    ----------
    theory : Theory
        A result of `mean_field` or `pair_approximation`.
    spans : dict
        Two parameters and their ranges, as in ``{"sigma": (0, 1), "lam": (0, 1)}``. The first runs
        to the right. The second runs upwards, and transitions are sought along it.
    at : dict, optional
        The values of all other parameters.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `theory` is no deterministic theory, or the ranges are not given as described.
    ValueError
        If a parameter is unknown or has no value, or a range does not rise.

    Examples
    --------
    >>> ax = ep.plot.phases(ep.mean_field(ep.models.sis), {"gamma": (0.5, 1), "lam": (0.1, 2)})
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['disease-free', 'endemic', 'continuous threshold']
    """
    (across, (left, right)), (up, (low, high)) = _checked_spans(theory, spans, 2)
    ax, at = style.axes(ax), dict(at or {})

    def column(x: float) -> Portrait:
        return theory._portrait(up, at | {across: x}, (low, high), stride=0.3)

    margin = 1e-4 * (right - left)  # on the very edge a rate may vanish, which is another model
    columns = _refined(column, np.linspace(left + margin, right - margin, _COLUMNS + 1), high - low)
    xs = np.array(list(columns))
    borders = dict(zip(xs, pairwise([left, *(xs[1:] + xs[:-1]) / 2, right]), strict=True))
    for _, alike in groupby(xs, lambda x: columns[x].signature()):
        run = list(alike)
        reach = [borders[run[0]][0], *run, borders[run[-1]][1]]
        _draw_alike(ax, reach, [columns[x] for x in (run[0], *run, run[-1])], low, high)
    for ends in pairwise(xs):
        kinds = {columns[x].order() for x in ends}
        if kinds == {"continuous threshold", "abrupt threshold"} and (
            point := theory.tricritical_point(up, across, at, between=ends)
        ):
            look: dict[str, Any] = {"color": style.VERMILION, "markersize": 6, "zorder": 3}
            if low <= point[up] <= high:
                ax.plot(point[across], point[up], "o", label="tricritical point", **look)
    ax.set(xlim=(left, right), ylim=(low, high), xlabel=symbol(across), ylabel=symbol(up))
    return _with_legend(ax)


def _refined(column: Callable[..., Portrait], xs: np.ndarray, height: float) -> dict[Any, Portrait]:
    """More columns wherever the transitions change in kind, or their lines bend."""

    def between(
        first: tuple[float, Portrait], last: tuple[float, Portrait], depth: int
    ) -> Iterator:
        middle = (x := (first[0] + last[0]) / 2), column(x)
        trio = [portrait for _, portrait in (first, middle, last)]
        rough = len({portrait.signature() for portrait in trio}) > 1
        if not rough:
            rough = (
                abs(np.diff([p.visible_values() for p in trio], 2, 0)).max(initial=0) > height / 50
            )
        halves = [(first, middle), (middle, last)] if rough and depth < _HALVINGS else []
        yield middle
        for ends in halves:
            if rough and (
                ends[0][1].signature() != ends[1][1].signature() or depth < _HALVINGS - 2
            ):
                yield from between(*ends, depth + 1)

    coarse = [(x, column(x)) for x in xs]
    fine = [found for ends in pairwise(coarse) for found in between(*ends, 1)]
    return dict(sorted(coarse + fine, key=lambda found: found[0]))


def _draw_alike(
    ax: Axes, xs: list[float], columns: list[Portrait], low: float, high: float
) -> None:
    """A strip in which every column has the same transitions, in the same order."""
    for regions in zip(*(column.phases() for column in columns), strict=True):
        starts, stops, (phase, *_) = zip(*regions, strict=True)
        if min(starts) < high and max(stops) > low:
            ax.fill_between(xs, starts, stops, color=_FILLS[phase], linewidth=0.5, label=phase)
    for line in zip(*(column.transitions for column in columns), strict=True):
        values, _, (kind, *_) = zip(*line, strict=True)
        if min(values) < high and max(values) > low:
            ax.plot(xs, values, _LINES[kind], label=kind, **style.THEORY)


def _with_legend(ax: Axes) -> Axes:
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys(), fontsize="small", frameon=True, edgecolor="none")
    return ax


def _checked_spans(theory: Any, spans: Any, count: int) -> list[tuple[str, tuple[float, float]]]:
    if not isinstance(theory, Theory):
        raise TypeError(f"pass a mean_field or a pair_approximation, not {theory!r:.60}")
    if not isinstance(spans, Mapping) or [np.shape(x) for x in spans.values()] != [(2,)] * count:
        raise TypeError(
            f"give a dict of {count} parameter(s), each with its (low, high): {spans!r}"
        )
    checked = []
    for name, ends in spans.items():
        low, high = (real_number(f"the range of {name}", end) for end in ends)
        if not low < high:
            raise ValueError(f"the range of {name} must run from low to high, not {tuple(ends)}")
        checked.append((theory._variants.symbol(name).name, (low, high)))
    return checked
