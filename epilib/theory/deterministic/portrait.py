"""All steady states and transitions along one parameter, for drawing."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from epilib.theory.deterministic.continuation import Line, Span


class Transition(NamedTuple):
    value: float
    density: float
    kind: str


class Portrait:
    """What happens on a `line` within `span`, and a little beyond."""

    def __init__(self, line: Line, span: Span, stride: float) -> None:
        self._span, numerics = span, line.numerics
        self._reach = span[0] - (width := span[1] - span[0]), span[1] + width
        self._can_persist = numerics.flow.can_persist
        self.transitions: list[Transition] = []
        self._curves: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        if numerics.flow.has_disease_free_state:
            self._add_disease_free(line)
        for knots, folds in line.branches(stride, self._reach):
            values, densities = knots[:, -1], knots[:, -2].clip(0)
            # At a fold or a threshold a state is marginal, so each step is judged by its middle.
            marginal = np.isin(values, folds) | (densities < 1e-12)
            growth = np.where(marginal, 0, line.growth_along(knots))
            stable = growth[1:] + growth[:-1] < 0
            self._curves.append((values, densities, stable))
            for k in range(1, len(stable)):
                if values[k] in folds or stable[k] != stable[k - 1]:
                    kind = "fold" if values[k] in folds else "change of stability"
                    self.transitions.append(Transition(values[k], densities[k], kind))
        self.transitions.sort()

    def _add_disease_free(self, line: Line) -> None:
        for value in line.thresholds():
            onsets = line.onsets(value)
            order = "" if not onsets else "continuous " if onsets[0].continuous else "abrupt "
            self.transitions.append(Transition(value, 0, f"{order}threshold"))
        values = np.unique([*self._span, *(each.value for each in self.transitions)])
        stable = np.array([line.growth((a + b) / 2) < 0 for a, b in pairwise(values)])
        self._curves.append((values, 0 * values, stable))

    def stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """Values and densities along each stretch of states, and whether those are stable."""
        for values, densities, stable in self._curves:
            for holds, steps in groupby(range(len(stable)), stable.__getitem__):
                first, *rest = steps
                part = slice(first, first + len(rest) + 2)
                yield values[part], densities[part], bool(holds)

    def phases(self) -> list[tuple[float, float, str]]:
        """The ranges between the transitions, each with the name of what is stable in it."""
        values = [each.value for each in self.transitions]
        ends = [min([self._span[0], *values]), *values, max([self._span[1], *values])]
        return [(a, b, self._phase(a, b)) for a, b in pairwise(ends)]

    def _phase(self, start: float, stop: float) -> str:
        inside = np.clip([start, stop], *self._span).mean()
        if not start < inside < stop:
            return "out of view"
        held = [
            densities[k + 1] + densities[k]
            for values, densities, stable in self._curves
            for k in np.flatnonzero(stable & ((values[1:] < inside) != (values[:-1] < inside)))
        ]
        if len(held) == 1:
            return "endemic" if held[0] else "disease-free"
        if held:
            return "bistable"
        return "no steady state is stable" if self._can_persist else "passing outbreak"

    def order(self) -> str | None:
        return next((each.kind for each in self.transitions if "threshold" in each.kind), None)

    def signature(self) -> tuple[str, ...]:
        """Portraits with one signature differ only in where their transitions lie."""
        return *(each.kind for each in self.transitions), *(name for *_, name in self.phases())

    def visible_values(self) -> np.ndarray:
        return np.clip([each.value for each in self.transitions], *self._span)

    def highest_density(self) -> float:
        low, high = self._span
        return max(
            (y[(low <= x) & (x <= high)].max(initial=0) for x, y, _ in self._curves), default=0
        )
