"""A model's compartment diagram."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from epilib.model.carriers import arrows_of, single_changes
from epilib.model.moves import Move
from epilib.model.typeset import latex, upright

_RADIUS = 0.24


def draw_compartments(
    states: Sequence[str],
    reactions: Sequence[Move],
    ax: Axes | None,
    colours: Mapping[str, Any],
) -> Axes:
    """States on a ring; solid arrows for spontaneous reactions, dashed ones for contacts."""
    if not isinstance(colours, Mapping):
        raise TypeError(f"colours must be a dict by state, such as {{'I': 'red'}}, not {colours!r}")
    if ax is None:
        _, ax = plt.subplots(figsize=(5, 4 if len(states) > 2 else 2))
    angles = np.pi - 2 * np.pi * np.arange(len(states)) / len(states)
    angles += np.pi / 2 - (angles[0] + angles[1]) / 2
    centre = dict(zip(states, np.exp(1j * angles) * max(1, len(states) / 4), strict=True))
    discs = {}
    for state, fallback in zip(states, cycle(plt.rcParams["axes.prop_cycle"].by_key()["color"])):
        position = _xy(centre[state])
        discs[state] = ax.add_patch(Circle(position, _RADIUS, color=colours.get(state, fallback)))
        ax.text(*position, state, ha="center", va="center", color="white", size=15, weight="bold")

    drawn: Counter[tuple[str, str]] = Counter()
    arrows = arrows_of(reactions)
    # Two nodes of one reaction that change alike share an arrow.
    changes = [each for move in reactions for each in Counter(single_changes([move])).items()]
    for move, nodes in changes:
        ends = move.source, move.target
        drawn[ends] += 1
        start, end = (centre[state] for state in ends)
        # Every arrow bows to its own left, so opposite ones never overlap.
        bow = 0.3 * drawn[ends] - 0.12
        if ends[::-1] not in arrows:
            bow *= np.sign((1j * (end - start) * np.conj(start + end)).real + 1e-9)
        ax.add_patch(
            FancyArrowPatch(
                _xy(start),
                _xy(end),
                patchA=discs[ends[0]],
                patchB=discs[ends[1]],
                connectionstyle=f"arc3,rad={-bow}",
                arrowstyle="-|>",
                mutation_scale=16,
                linestyle="-" if move._is_spontaneous else "--",
                color="0.25",
            )
        )
        label = _label(move, nodes)
        outward = 1j * (end - start) * np.sign(bow)
        slope = (np.degrees(np.angle(end - start)) + 90) % 180 - 90
        position = _xy((start + end) / 2 + outward * (abs(bow) / 2 + 0.12 / abs(outward)))
        ax.text(*position, f"${label}$", ha="center", va="center", rotation=slope, size=11)
        ax.update_datalim([position])
    ax.margins(0.1)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _label(move: Move, nodes: int) -> str:
    """The rate at which a node changes, given the density of each of its partners."""
    if move._is_spontaneous:
        return latex(move.rate)
    # SymPy sets the brackets and fractions of the product, around a name that no parameter has.
    placeholder = sp.Symbol("@", commutative=False)
    densities = "".join(
        rf"\,[{upright(state)}]" + (f"^{power}" if power > 1 else "")
        for state, power in Counter(move._partners).items()
    )
    rate = nodes * len(move._orderings) * move.rate
    return latex(sp.Mul(rate, placeholder)).replace(placeholder.name, densities)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
