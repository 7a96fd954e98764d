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
from epilib.plot import lattices, measurements, style
from epilib.plot.sliders import Slider, encode
from epilib.starts.nodes import checked_start

Span = tuple[float, float]
_LABELS = {"lam": "λ", "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "eps": "ε"}
_LABELS |= {"eta": "η", "sigma": "σ", "omega": "ω", "nu_parallel": "ν∥", "critical": "threshold"}
_OPERATORS = {sp.Add: "+", sp.Mul: "*", sp.Pow: "^"}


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

    `at` gives every parameter, and `sliders` the range of those that the reader may move. `initial`
    holds fractions as in `simulate`; by default half are infected. `speed` is the model's time per
    second, by default ten times that of its slowest reaction.
    """
    # For the still; other pictures need no Numba.
    from epilib.simulation.chain.calls.simulate import simulate

    model, side = checked_model(model), whole_number("side", side, 2)
    if not model.infected:
        raise ValueError("the model has no infected state: name one with Model(..., infected=)")
    if side > 1000:
        raise ValueError(f"a browser cannot keep up with a side of {side}: take at most 1000")
    values = {symbol.name: value for symbol, value in model.values(at).items()}
    bars, rates = _sliders(sliders, values), model.rates(at)
    for bar in bars:
        for end in ("low", "high"):
            model.values(values | {bar["name"]: bar[end]})
    initial = {model.infected[0]: 0.5} if initial is None else initial
    start = checked_start([model], initial, side**2)
    if len(start.nodes):
        raise ValueError("a live lattice starts at random: give initial as fractions, not nodes")
    usual = 10 / min(rates[rates > 0], default=1)
    if (speed := real_number("speed", float(f"{usual:.1g}") if speed is None else speed)) <= 0:
        raise ValueError(f"speed must be positive, not {speed:g}")

    number, colours = model.states.index, style.node_colours(model.states)
    per_contact = 4 if model.contact == "edge" else 1
    spec = {
        "states": model.states,
        "infected": [int(state in model.infected) for state in model.states],
        "colours": [[round(255 * x) for x in to_rgb(colour)] for colour in colours.values()],
        "ink": style.STATES["I"],
        "reactions": [
            {
                "source": number(each.source),
                "target": number(each.target),
                "partner": number(each.partner) if each.partner else -1,
                "rate": _tree(each.rate * (per_contact if each.partner else 1)),
            }
            for each in model.reactions
        ],
        "mobility": _tree(model.mobility),
        "counts": start.counts(side**2).tolist(),
        "side": side,
        "speed": speed,
        "values": values,
        "sliders": bars,
    }
    times = np.linspace(0, 10 * speed, 100)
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

    The exponents start at the lower ends of their ranges, and the threshold in the middle of its.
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
