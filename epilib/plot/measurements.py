"""Measured curves with their errors, alone, in families, and beside the fits made to them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epilib.analysis.curves import Curve, as_curve, as_family, local_slopes
from epilib.plot import style
from epilib.plot.labels import filled, literal, symbol

_MOST_MARKERS = 20


def curve(data: Any, ax: Axes | None = None, *, band: bool | None = None, **look: Any) -> Axes:
    """Markers with error bars or, for many points, a line in a `band` of one standard error.

    On a logarithmic axis, points within two errors of zero are left out.
    """
    data, ax = as_curve(data), style.axes(ax)
    band = len(data) > _MOST_MARKERS if band is None else band
    if ax.get_yscale() == "log":
        data = data._where(data.y > 2 * data.error)
    if band:
        look.pop("marker", None)
    (style.band if band else style.points)(ax, data.x, data.y, data.error, **look)
    return ax


def curves(family: Any, *, ax: Axes | None = None, label: str | None = "{:g}", **look: Any) -> Axes:
    """Draw a family of curves with their errors, from light to dark as their value rises.

    On axes whose y is already logarithmic, points within two errors of zero are left out.

    Parameters
    ----------
    family : dict, xarray.DataArray or pandas table
        ``{value: curve}``, or a DataArray over a parameter, ``run`` and ``time``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    label : str or None, default "{:g}"
        The legend's entry for each curve, as a format with a place for its value. Matplotlib reads
        ``$...$`` in it as mathematics; double any braces there. None leaves the legend out.
    **look
        Options as for `Curve.plot`: ``band=True`` or ``band=False``, and those of Matplotlib.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `family` is not a family of curves.
    ValueError
        If `label` is not such a format.

    Examples
    --------
    >>> t = np.geomspace(1, 100, 10)
    >>> family = {size: ea.Curve(t, np.exp(-t / size), error=0.01) for size in (16, 32)}
    >>> ep.plot.curves(family, label="L = {:g}").get_legend_handles_labels()[1]
    ['L = 16', 'L = 32']
    """
    family, ax = as_family(family, 1), style.axes(ax)
    look.setdefault("band", max(map(len, family.values())) > _MOST_MARKERS)
    colours = style.shades(len(family))
    for k, (value, each) in enumerate(family.items()):
        own: dict[str, Any] = {"color": colours[k], "marker": style.MARKERS[k % len(style.MARKERS)]}
        curve(each, ax, label=label and filled(label, value), **own | look)
    if label:
        ax.legend()
    return ax


def logarithmic(ax: Axes | None, x: str, y: str) -> Axes:
    ax = style.axes(ax)
    ax.set(xscale="log", yscale="log", xlabel=x, ylabel=y)
    return ax


def power_law(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    ax = logarithmic(ax, "$x$" if fit.critical is None else "$|x - x_c|$", "$y$")
    look = {"color": style.BLUE, **look}
    origin = 0 if fit.critical is None else fit.critical
    curve(fit.curve._at(abs(fit.curve.x - origin)), ax, **look)
    x = np.geomspace(*abs(np.subtract(fit.window, origin)))
    ax.plot(x, fit(x), **style.UNSTABLE, label=f"exponent {fit.exponent}", zorder=3)
    if fit.fitted is not None:
        x, y = fit.fitted
        ax.plot(abs(x - origin), y, **style.THEORY, label="with its correction", zorder=3)
    ax.legend()
    return style.plain_ticks(ax)


def critical_point(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    ax = logarithmic(ax, "time $t$", r"$\rho\, t^{\delta}$")
    level = {value: c.scaled(y=c.x**fit.delta.value) for value, c in fit.curves.items()}
    curves(level, ax=ax, **{"label": distinct_digits(level), "band": True, **look})
    t = fit.curve.between(*fit.window)
    ax.plot(t.x, t.y * t.x**fit.delta.value, **style.UNSTABLE, label=f"{fit.critical}")
    ax.legend(fontsize="small", handlelength=1.4)
    return style.plain_ticks(ax)


def collapse(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    x = "x" if fit.critical is None else "(x - x_c)"
    ax = logarithmic(ax, rf"${x}\, s^{{b}}$", r"$y\, s^{-a}$")
    fitted = np.concatenate([each.x for each in fit.curves.values()])
    every = np.concatenate([fitted, *(each.x for each in fit.left_out.values())])
    if abs(every).max() > 3 * abs(fitted).max() and fitted.min() <= 0:
        ax.set_xscale("asinh", linear_width=abs(fitted).max() / 2)  # or the tails would fill it
    elif fitted.min() <= 0:
        ax.set_xscale("linear")
    _left_out(fit, ax, look.get("label", True))
    return style.plain_ticks(curves(fit.curves, ax=ax, **look))


def decay_collapse(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    ax = logarithmic(ax, r"$t\,|\Delta|^{\nu_\parallel}$", r"$\rho\, t^{\delta}$")
    if _left_out(fit, ax, True):
        ax.legend(fontsize="small", handlelength=1)
    return style.plain_ticks(curves(fit.curves, ax=ax, **{"label": None, "band": True, **look}))


def _left_out(fit: Any, ax: Axes, labelled: object) -> bool:
    """Draw the points outside the window, faintly; say whether there are any."""
    clear = [each._where(each.y > 2 * each.error) for each in fit.left_out.values()]
    x, y = (np.concatenate([[], *(getattr(each, axis) for each in clear)]) for axis in "xy")
    if x.size:
        ax.plot(x, y, ".", ms=2.5, color="0.7", zorder=1, label="not fitted" if labelled else None)
    return bool(x.size)


def finite_size(fit: Any, ax: Axes | None, observable: str | None = None, **look: Any) -> Axes:
    ax = style.axes(ax)
    if observable is None:
        value, error = fit.critical.value, fit.critical.error
        curves(fit.ratios, ax=ax, **{"label": "$L = {:g}$", "ls": "-", "lw": 0.8, **look})
        ax.axvspan(value - error, value + error, color=style.GREY, alpha=0.4)
        ax.set(xlabel=literal(fit.parameter), ylabel="ratio")
        return ax
    look = {"color": style.BLUE, "label": f"exponent {fit.exponent(observable)}", **look}
    measured = fit.curves[observable]
    curve(measured, logarithmic(ax, "size $L$", literal(observable)), **look)
    ax.plot(measured.x, np.exp(fit._power(observable).fitted), color=look["color"], linewidth=1)
    style.plain_ticks(ax).set_xticks(measured.x, [f"{size:g}" for size in measured.x])
    ax.set_xticks([], minor=True)
    if look["label"]:
        ax.legend()
    return ax


def asymptotic_exponent(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    """The points, the fit (solid) and its asymptote (dashed)."""
    ax = logarithmic(ax, "$x$", "$y$")
    label = look.pop("label", f"exponent {fit.exponent}")
    markers = style.points(ax, fit.x, fit.y, **look).lines[0]
    ends = np.array(fit.window)
    thin: dict[str, Any] = {"color": markers.get_color(), "linewidth": 0.9}
    ax.plot(ends, fit.amplitude.value * ends**fit.exponent.value, "--", **thin, label=label)
    ax.plot(*np.transpose(sorted(zip(map(float, fit.x), fit.fitted, strict=True))), **thin)
    ax.legend(handlelength=1.2)
    return style.plain_ticks(ax)


def steady_branch(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    """The density against the parameter, as `plot.branches` draws it for a theory."""
    ax, look = style.axes(ax), {"color": style.VERMILION, "markersize": 3, **look}
    style.points(ax, fit.curve.y, fit.curve.x, xerr=fit.curve.error, **look)
    ax.set(xlabel=symbol(fit.parameter), ylabel=r"infected density $\rho$")
    return ax


def crossing(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    inverse = fit.pairs._at(1 / fit.pairs.x)
    ax = curve(inverse, ax, **{"color": style.BLUE, "label": "successive sizes", **look})
    style.points(
        ax, [0], [fit.critical], marker="s", color=style.VERMILION, label=f"{fit.critical}"
    )
    ax.set(xlabel="1 / size", ylabel="crossing")
    ax.legend()
    return ax


def standstill(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    ax = curve(fit.curve, ax, **{"color": style.BLUE, **look})
    ax.axhline(0, **style.GUIDE)
    style.points(ax, [fit.critical], [0], marker="s", c=style.VERMILION, label=f"{fit.critical}")
    ax.set(xlabel="parameter", ylabel=r"growth $d\rho/dt$")
    ax.legend()
    return ax


def spreading(fit: Any, ax: Axes | None, observable: str = "infected", **look: Any) -> Axes:
    """Local slopes, of which only the critical one ends level."""
    names = {"survival": "-\\delta", "infected": "\\eta", "square_distance": "2/z"}
    limits = {"survival": -fit.delta, "infected": fit.eta, "square_distance": fit.z and 2 / fit.z}
    family, ax = _observable(fit, observable), style.axes(ax)
    slopes = {
        value: local_slopes(each).between(fit.window[0] / 3) for value, each in family.items()
    }
    label = distinct_digits(slopes) if len(slopes) > 1 else None
    curves(slopes, ax=ax, **{"label": label, "band": True, **look})
    limit = limits[observable]
    ax.plot(
        fit.window, [limit.value] * 2, **style.UNSTABLE, label=f"${names[observable]}$ = {limit}"
    )
    ax.set(xscale="log", xlabel="time $t$", ylabel=f"local slope of {observable.replace('_', ' ')}")
    ax.legend(fontsize="small", handlelength=1.4)
    return style.plain_ticks(ax)


def quasi_stationary(fit: Any, ax: Axes | None, observable: str = "ratio", **look: Any) -> Axes:
    """An observable over its power of the size, so that the sizes cross at the threshold."""
    family, ax = _observable(fit, observable), style.axes(ax)
    power, label = 0.0, r"$\langle\rho^2\rangle / \langle\rho\rangle^2$"
    if observable == "density":
        power, label = fit.beta_over_nu.value, r"$\rho\, L^{\beta/\nu_\perp}$"
    elif observable == "extinction_rate":
        power, label = fit.z.value, r"$L^z / \tau$"
    scaled = {size: each.scaled(y=size**power) for size, each in family.items()}
    curves(scaled, ax=ax, **{"label": "$L$ = {:g}", "linestyle": "-", **look})
    if at := fit.critical:
        ax.axvspan(at.value - at.error, at.value + at.error, color="0.88", zorder=0, label=f"{at}")
    ax.set(xlabel="parameter", ylabel=label)
    ax.legend(fontsize="small", handlelength=1.4)
    return ax


def susceptibility_peak(fit: Any, ax: Axes | None, **look: Any) -> Axes:
    ax, look = style.axes(ax), {"color": style.BLUE, "label": f"peak at {fit.position}", **look}
    curve(fit.curve, ax, **{"band": False, **look})
    x = np.linspace(*fit.window)
    ax.plot(x, 1 / fit._inverse(x), color=look["color"], linewidth=1)
    at = fit.position
    ax.axvspan(at.value - at.error, at.value + at.error, color=look["color"], alpha=0.25, lw=0)
    ax.set(xlabel="parameter", ylabel=r"susceptibility $\chi$")
    if look["label"]:
        ax.legend(fontsize="small", handlelength=1.4)
    return ax


def _observable(fit: Any, name: str) -> dict[float, Curve]:
    if name not in fit.curves:
        raise ValueError(f"observable must be one of {list(fit.curves)}, not {name!r}")
    return fit.curves[name]


def distinct_digits(values: Any) -> str:
    """A format in which neighbouring values differ."""
    return f"{{:.{max(0, 1 - int(np.floor(np.log10(np.diff(sorted(values)).min()))))}f}}"
