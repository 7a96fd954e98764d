"""One outbreak, from its first case to its last.

Only the infected are moved one by one. The susceptibles are never placed: given where the infected
have been, they are independent draws from one field (see `field.py`). Exposing a node cuts away a
share `mu_c` of its field. The number of new cases is therefore binomial, with the chance of falling
in a cut, and each lands on a node in proportion to the cut there. Those who escape are independent
draws from what is left, so the law of the process is that of moving every walker.

Indices are made unsigned in the inner loops, which spares Numba a test for negative ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.jit import helper
from epilib.simulation.runner import STOP
from epilib.simulation.streams import Stream, below, binomial, bits, uniform
from epilib.simulation.walkers.field import (
    Window,
    cell,
    copy_into,
    diffuse,
    mass,
    node,
    opened,
    widened,
)

NEVER = 2**63 - 1
# A row for staying and one for hopping; a column for each way.
_EAST = np.array([[0, 0, 0, 0], [1, -1, 0, 0]])
_SOUTH = np.array([[0, 0, 0, 0], [0, 0, 1, -1]])


class StepRules(NamedTuple):
    side: int
    walkers: int
    stay: Any  # These three have the precision of the field.
    hop: Any
    almost_one: Any
    d_i: float
    mu_c: float
    mu_r: float
    until: int


class Workspace(NamedTuple):
    field: np.ndarray
    spare: np.ndarray
    places: np.ndarray  # Column and row, in the window, of each infected walker.
    sources: np.ndarray  # For each exposed node, one of the infected walkers on it,
    cuts: np.ndarray  # and how much of the field was cut away there.
    activated_at: np.ndarray  # For each node, a time or NEVER.
    activated: np.ndarray  # Nodes, in the order of their activation.


class TimeCourses(NamedTuple):
    """One run at the observation times. The maps have no columns unless they are wanted."""

    infected: np.ndarray
    removed: np.ndarray
    square_distance: np.ndarray
    infected_map: np.ndarray
    susceptible_map: np.ndarray


@helper
def _move(stream: Stream, places: np.ndarray, window: Window, d_i: float) -> Stream:
    """One draw each: its top bits say whether to hop, and its lowest two which way."""
    limit = np.uint64(math.ceil(d_i * 2.0**53))
    for k in range(len(places)):
        word, stream = bits(stream)
        hops, way = np.uint64(word >> np.uint64(11) < limit), word & np.uint64(3)
        x, y = places[k, 0] + _EAST[hops, way], places[k, 1] + _SOUTH[hops, way]
        if np.uint64(x) >= np.uint64(window.width) or np.uint64(y) >= np.uint64(window.height):
            x, y = x % window.width, y % window.height
        places[k, 0], places[k, 1] = x, y
    return stream


@helper
def _expose(
    space: Workspace,
    field: np.ndarray,
    unexposed: np.ndarray,
    window: Window,
    places: np.ndarray,
    rules: StepRules,
) -> Any:
    """Cut the field once on each node with infected walkers, and return the number of cuts.

    `unexposed` is a scratch array. Branches would be mispredicted here, so there are none.
    """
    for k in range(len(places)):
        unexposed[cell(window, places[k, 0], places[k, 1])] = 1
    count = np.uint64(0)
    for k in range(len(places)):
        here = cell(window, places[k, 0], places[k, 1])
        space.sources[count] = k
        count += np.uint64(np.int32(unexposed[here]))
        unexposed[here] = 0
    for j in range(np.intp(count)):
        source = np.uint32(space.sources[j])
        here = cell(window, places[source, 0], places[source, 1])
        space.cuts[j] = rules.mu_c * field[here]
        # Even an empty cut leaves a mark, so that the window follows the walker.
        field[here] = min(field[here] - space.cuts[j], rules.almost_one)
    return np.int64(count)


@helper
def _count_cases(stream: Stream, susceptible: int, chance: float) -> tuple[int, Stream]:
    """A binomial variate: by inversion, which is quickest, where its terms cannot underflow."""
    if chance > 0.5 or susceptible * chance > 200:
        return binomial(stream, susceptible, chance)
    u, stream = uniform(stream)
    cases, term, odds = 0, math.exp(susceptible * math.log1p(-chance)), chance / (1 - chance)
    while u >= term > 0 and cases < susceptible:
        u, term = u - term, term * (odds * (susceptible - cases) / (cases + 1))
        cases += 1
    return cases, stream


@helper
def _place_cases(
    stream: Stream, cases: np.ndarray, places: np.ndarray, sources: np.ndarray, cuts: np.ndarray
) -> Stream:
    """Put each new case on an exposed node, chosen in proportion to its cut by rejection."""
    deepest = 0.0
    for cut in cuts:
        deepest = max(deepest, cut)
    placed = np.uint64(0)
    while placed < np.uint64(len(cases)):
        j, stream = below(stream, len(cuts))
        u, stream = uniform(stream)
        cases[placed, 0] = sources[np.uint64(j)]
        placed += np.uint64(u * deepest < cuts[np.uint64(j)])
    for case in range(len(cases)):
        k = np.uint32(cases[case, 0])
        cases[case, 0], cases[case, 1] = places[k, 0], places[k, 1]
    return stream


@helper
def _remove(stream: Stream, places: np.ndarray, old: int, mu_r: float) -> tuple[Any, Stream]:
    """Remove some of the first `old` walkers and close the ranks; the number left."""
    kept = np.uint64(0)
    for k in range(len(places)):
        places[kept, 0], places[kept, 1] = places[k, 0], places[k, 1]
        u = 1.0
        if k < old:
            u, stream = uniform(stream)
        kept += np.uint64(u >= mu_r)
    return np.int64(kept), stream


@helper
def _activate(
    space: Workspace, count: int, cases: np.ndarray, window: Window, side: int, time: int
) -> int:
    for k in range(len(cases)):
        source = np.uint64(node(window, cases[k, 0], cases[k, 1], side))
        earlier = space.activated_at[source]
        space.activated_at[source], space.activated[count] = min(earlier, time), source
        count += earlier == NEVER
    return count


@helper
def _square_distance(places: np.ndarray, window: Window, side: int) -> float:
    """Summed over the walkers, from the middle node."""
    total = 0.0
    for k in range(len(places)):
        row, column = divmod(np.int64(node(window, places[k, 0], places[k, 1], side)), side)
        total += (row - side // 2) ** 2 + (column - side // 2) ** 2
    return total


@helper
def _draw_maps(
    courses: TimeCourses,
    seen: int,
    field: np.ndarray,
    window: Window,
    side: int,
    places: np.ndarray,
    susceptible: int,
) -> None:
    for k in range(len(places)):
        courses.infected_map[seen, node(window, places[k, 0], places[k, 1], side)] += 1
    scale = susceptible / mass(field, window, side) if susceptible else 0.0
    courses.susceptible_map[seen] = scale
    for y in range(window.height):
        for x in range(window.width):
            courses.susceptible_map[seen, node(window, x, y, side)] *= field[cell(window, x, y)]


@helper
def spread(
    stream: Stream,
    rules: StepRules,
    space: Workspace,
    times: np.ndarray,
    courses: TimeCourses,
    signal: np.ndarray,
) -> tuple[int, int, int, int]:
    """The last time, and the numbers of infected walkers, removed walkers and activated nodes."""
    field, spare, places, side = space.field, space.spare, space.places, rules.side
    window = opened(field, side)
    places[0] = window.width // 2
    measured = remaining = float(side * side)
    maps = courses.infected_map.shape[1] > 0
    zero: Any = np.intp(0)  # A literal would compile each helper twice.
    time = activated = seen = zero
    infected, susceptible = zero + 1, rules.walkers - 1

    while not signal[STOP]:
        while seen < len(times) and (times[seen] <= time or not infected):
            courses.infected[seen] = infected
            courses.removed[seen] = rules.walkers - susceptible - infected
            courses.square_distance[seen] = _square_distance(places[:infected], window, side)
            if maps:
                _draw_maps(courses, seen, field, window, side, places[:infected], susceptible)
            seen += 1
        if not infected or time == rules.until:
            break
        time += 1

        wider = widened(field, window, side)
        if wider != window:
            copy_into(spare, wider, field, window)
            for k in range(infected):
                places[k, 0] += window.left - wider.left
                places[k, 1] += window.top - wider.top
            field, spare, window = spare, field, wider
        diffuse(spare, field, window, side, rules.stay, rules.hop)
        field, spare = spare, field

        old = places[:infected]
        stream = _move(stream, old, window, rules.d_i)
        cuts = space.cuts[: _expose(space, field, spare, window, old, rules)]
        cut = cuts.sum()
        remaining -= cut
        if remaining < measured / 2:  # Sum afresh, lest early rounding errors come to dominate.
            measured = remaining = mass(field, window, side)
        count, stream = _count_cases(stream, susceptible, cut / (cut + remaining) if cut else 0.0)
        cases = places[infected : infected + count]
        stream = _place_cases(stream, cases, old, space.sources, cuts)
        activated = _activate(space, activated, cases, window, side, time)
        infected, stream = _remove(stream, places[: infected + count], infected, rules.mu_r)
        susceptible -= count
    return time, infected, rules.walkers - susceptible - infected, activated
