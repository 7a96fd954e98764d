"""Figures that the reader's browser computes. Python only describes them, as data for live.js."""

import html
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import sympy as sp
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from epilib._common.checks import real_number, suggestion, whole_number
from epilib.analysis.curves import as_family
from epilib.graphs import lattice
from epilib.model import Model, checked_model
from epilib.model.rates import evaluate
from epilib.plot import lattices, measurements, style
from epilib.plot.sliders import Slider, encode
from epilib.starts.nodes import checked_start

Span = tuple[float, float]
_LABELS = {"lam": "λ", "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "eps": "ε"}
_LABELS |= {"eta": "η", "sigma": "σ", "omega": "ω", "nu_parallel": "ν∥", "critical": "threshold"}
_OPERATORS = {sp.Add: "+", sp.Mul: "*", sp.Pow: "^"}
_NEIGHBOURS = 4
_SLOWEST_THAT_COUNTS = 100  # rarer reactions, such as imports, do not set the speed
_MOST_ATTEMPTS = 5e7  # for the still: a few seconds at worst


def live(
    model: Model,
    sliders: Mapping[str, Span],
    at: Mapping[str, float],
    *,
    initial: Mapping[str, float] | None = None,
    side: int = 100,
    speed: float | None = None,
) -> Slider:
    """A square lattice that runs in the page or the notebook, beside its infected density.

    Parameters
    ----------
    model : Model
        Any model that has an infected state.
    sliders : dict
        The range ``(low, high)`` of each parameter that the reader may move.
    at : dict
        The first value of every parameter.
    initial : dict, optional
        The fraction of the nodes in some states, as in `simulate`. By default half are infected.
    side : int, default 100
        The number of nodes along each edge, at most 1000.
    speed : float, optional
        The model's time per second. By default it is ten times the mean wait for the slowest
        reaction, but no reaction counts as more than a hundred times slower than the fastest. A
        browser that cannot keep up runs more slowly.

    Returns
    -------
    Slider
        Make it the last line of a cell. Where scripts do not run, it shows a still of the first ten
        seconds, or of as much of them as takes a moment to simulate.

    Raises
    ------
    ValueError
        If a slider's range does not hold its first value, or makes a rate negative.

    Examples
    --------
    >>> figure = ep.plot.live(ep.models.sis, {"lam": (1, 3)}, {"lam": 2, "gamma": 1}, side=20)
    >>> figure.html.startswith("<epilib-lattice")
    True
    """
    # For the still; other pictures need no Numba.
    from epilib.simulation.chain.calls.simulate import simulate

    model, side = checked_model(model), whole_number("side", side, 2)
    if not model.infected:
        raise ValueError("the model has no infected state: name one with Model(..., infected=)")
    if side > 1000:
        raise ValueError(f"a browser cannot keep up with a side of {side}: take at most 1000")
    by_symbol = model.values(at)
    values = {symbol.name: value for symbol, value in by_symbol.items()}
    bars, rates = _sliders(sliders, values), model.rates(at)
    for bar in bars:
        for end in ("low", "high"):
            model.values(values | {bar["name"]: bar[end]})
    if initial is None:
        healthy = [state for state in model.states if state not in model.carriers]
        initial = {model.infected[0]: 0.5}
        if model.states[0] in model.carriers:  # it would take all the rest
            initial = {state: 0.5 for state in [model.infected[0], *healthy[:1]]}
    start = checked_start([model], initial, side**2)
    if len(start.nodes):
        raise ValueError("a live lattice starts at random: give initial as fractions, not nodes")
    slowest = max(min(rates[rates > 0], default=1), rates.max() / _SLOWEST_THAT_COUNTS)
    usual = 10 / slowest
    if (speed := real_number("speed", float(f"{usual:.1g}") if speed is None else speed)) <= 0:
        raise ValueError(f"speed must be positive, not {speed:g}")

    number, colours = model.states.index, style.node_colours(model.states)
    spec = {
        "states": model.states,
        "infected": [int(state in model.infected) for state in model.states],
        "colours": [[round(255 * x) for x in to_rgb(colour)] for colour in colours.values()],
        "ink": style.STATES["I"],
        "moves": [
            {
                "before": list(map(number, (move.before[0], *partners))),
                "after": list(map(number, move.after if len(partners) < 2 else move.after[:1])),
                "rate": _tree(move.rate * (_NEIGHBOURS if move.contact == "edge" else 1)),
            }
            for move in model._moves
            for partners in move._orderings
        ],
        "counts": start.counts(side**2).tolist(),
        "side": side,
        "speed": speed,
        "values": values,
        "sliders": bars,
    }
    per_contact = _NEIGHBOURS if model.contact == "edge" else 1
    pace = per_contact * rates.sum() + max(evaluate(move.rate, by_symbol) for move in model._moves)
    affordable = _MOST_ATTEMPTS / side**2 / pace if pace else np.inf
    times = np.linspace(0, min(10 * speed, affordable), 100)
    run = simulate(model, lattice(side), at, initial=initial, times=times, seed=0, snapshots=True)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(style.WIDTH, 3.1), layout="constrained")
    lattices.snapshot(run, ax=left)
    right.plot(times, sum(run[state][0] for state in model.infected), color=style.STATES["I"])
    right.set(xlabel="time", ylabel="infected density", ylim=(0, 1))
    return _element("epilib-lattice", spec, figure)


def collapse_by_hand(
    decays: Any, critical: Span, *, delta: Span = (0, 1), nu_parallel: Span = (0, 2.5)
) -> Slider:
    """Decays, given as for `collapse_decay`, with sliders for the three numbers that rescale them.

    Parameters
    ----------
    decays : xarray.DataArray or dict
        The density against time, at several values of the parameter.
    critical : tuple of float
        The range of the threshold's slider, which starts in its middle.
    delta : tuple of float, default (0, 1)
        The range of the slider for the decay's exponent, which starts at its lower end.
    nu_parallel : tuple of float, default (0, 2.5)
        Likewise, for the exponent of the correlation time.

    Returns
    -------
    Slider
        Make it the last line of a cell. Where scripts do not run, it shows the decays unscaled.

    Raises
    ------
    ValueError
        If no point is clearly above zero, or a range does not rise.

    Examples
    --------
    >>> t = np.geomspace(1, 100, 20)
    >>> decays = {lam: ea.Curve(t, np.exp((lam - 1) * t) / t, 1e-4) for lam in (0.99, 1.01)}
    >>> ep.plot.collapse_by_hand(decays, (0.98, 1.02)).html.startswith("<epilib-collapse")
    True
    """
    family = as_family(decays)
    shown = {key: c._where((c.x > 0) & (c.y > 3 * c.error)) for key, c in family.items()}
    if not any(map(len, shown.values())):
        raise ValueError("no point of the decays is clearly above zero, at a positive time")
    values = {"critical": np.mean(critical), "delta": delta[0], "nu_parallel": nu_parallel[0]}
    spans = {"critical": critical, "delta": delta, "nu_parallel": nu_parallel}
    curves = [
        {"value": value, "x": curve.x.tolist(), "y": curve.y.tolist(), "colour": colour}
        for (value, curve), colour in zip(shown.items(), style.shades(len(shown)), strict=True)
    ]
    spec = {"curves": curves, "sliders": _sliders(spans, values), "values": values}
    ax = measurements.logarithmic(None, "time $t$", r"infected density $\rho$")
    return _element("epilib-collapse", spec, measurements.curves(shown, ax=ax, label=None).figure)


def _sliders(spans: Mapping[str, Span], values: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not isinstance(spans, Mapping):
        raise TypeError(f"sliders must be a dict such as {{'lam': (0, 1)}}, not {spans!r}")
    bars = []
    for name, span in spans.items():
        if name not in values:
            raise ValueError(f"unknown parameter {name!r}: {suggestion(name, values)}")
        if np.shape(span) != (2,):
            raise ValueError(f"the range of {name!r} must be a pair (low, high), not {span!r}")
        low, high = (real_number(f"an end of the range of {name!r}", end) for end in span)
        if not low <= values[name] <= high or low == high:
            raise ValueError(f"the range of {name!r} must rise, and hold {values[name]:g}")
        bars.append({"name": name, "label": _LABELS.get(name, name), "low": low, "high": high})
    return bars


def _tree(rate: sp.Expr) -> Any:
    if rate.is_number:
        return float(rate)
    return rate.name if rate.is_Symbol else [_OPERATORS[rate.func], *map(_tree, rate.args)]


def _element(tag: str, spec: dict[str, Any], figure: Any) -> Slider:
    """The still stays in view wherever scripts do not run."""
    assert isinstance(figure, Figure)
    still, width = encode(figure)
    pyplot.close(figure)
    script = files(__package__).joinpath("live.js").read_text("utf-8")
    return Slider(
        f'<{tag} style="display: block" data-spec="{html.escape(json.dumps(spec))}">'
        f'<img alt="A still of this figure" width="{width}" src="data:image/png;base64,{still}">'
        f"</{tag}><script>{script}</script>",
        still,
    )
