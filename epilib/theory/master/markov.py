"""Sparse linear algebra for continuous-time Markov chains, accurate for rare events.

A chain is given by `rates`, whose entry (i, j) is the rate of the jump from state i to state j, and
by `exits`, the rate at which each state leaves the chain for good.
"""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.special import gammaln

_EPSILON = float(np.finfo(float).eps)
# Rounding loses about _EPSILON of the probability at each jump, so this many leave six digits.
_MOST_JUMPS = 1e9
_MOST_ANCHORS = 8
_LONGEST = 1e280
_MOST_UNIFORM_STEPS = 1e5
_MOST_SHARED = 20_000  # probabilities updated at once, so that they stay in the cache
_MOST_ITERATIONS = 20_000


class AbsorbingChain:
    """Solves linear systems in minus the generator of a chain that is sure to exit.

    In a metastable chain the small exit rate is the difference of large terms, and a plain
    factorisation returns noise. We then set aside the most visited state, the anchor. Excursions
    from it are short, so the rest of the chain is well conditioned, and the rate of exit from the
    anchor becomes a sum of positive terms, which keeps its digits however small it is.
    """

    def __init__(self, rates: sparse.csr_array, exits: np.ndarray, anchors: int = 0) -> None:
        leaving = rates.sum(axis=1) + exits
        # Pivots on the diagonal keep the signs of the factors, so that solving only ever adds.
        self._factors = splu(
            (sparse.diags_array(leaving * (1 + 2 * _EPSILON)) - rates).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self._rest: AbsorbingChain | None = None
        if np.abs(self._factors.solve(leaving)).max() < _MOST_JUMPS:
            return
        if anchors == _MOST_ANCHORS:
            raise OverflowError(
                "floating point cannot resolve this chain: its rates are too far apart, or it has "
                "too many long-lived states. Bring the rates closer, or take fewer nodes"
            )
        visits = np.abs(self._factors.solve(np.ones(len(exits)), "T")) * leaving
        del self._factors
        self._anchor = anchor = int(visits.argmax())
        others = np.arange(len(exits)) != anchor
        outward = rates[[anchor]].toarray()[0, others]
        inward = rates[:, [anchor]].toarray()[others, 0]
        self._rest = AbsorbingChain(rates[others][:, others], exits[others] + inward, anchors + 1)
        self._returns = self._rest.solve(inward)
        self._excursion = self._rest.solve(outward, transposed=True)
        self._escape = exits[anchor] + self._excursion @ exits[others]
        if self._escape < leaving[anchor] / _LONGEST:
            raise OverflowError(
                f"the lifetime is too long for floating point to resolve, over {_LONGEST:g} "
                "events. Take fewer nodes and extrapolate: its logarithm grows in proportion to N"
            )

    def solve(self, source: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The mean integral of `source` up to the exit, from each state.

        If `transposed`, the mean time spent in each state when `source` is the initial law.
        """
        if self._rest is None:
            return self._factors.solve(source, "T" if transposed else "N")
        gather, spread = self._excursion, self._returns
        if transposed:
            gather, spread = spread, gather
        elsewhere = np.delete(source, self._anchor)
        at_anchor = (source[self._anchor] + gather @ elsewhere) / self._escape
        solution = self._rest.solve(elsewhere, transposed) + spread * at_anchor
        return np.insert(solution, self._anchor, at_anchor)


def restricted(
    rates: sparse.csr_array, kept: np.ndarray, exits: np.ndarray | float = 0.0
) -> tuple[sparse.csr_array, np.ndarray]:
    """The chain on the states marked in `kept`; a jump to any other state becomes an exit."""
    return rates[kept][:, kept], (rates @ ~kept + exits)[kept]


def reachable(rates: sparse.csr_array, starts: np.ndarray) -> np.ndarray:
    """Marks the states that can be reached from those marked in `starts`."""
    steps = dijkstra(rates, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
    return np.isfinite(steps)


def classes(rates: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each state's class of mutually reachable states, and its rate of jumps out of that class."""
    labels = connected_components(rates, connection="strong")[1]
    jumps = rates.tocoo()
    outward = jumps.data * (labels[jumps.row] != labels[jumps.col])
    return labels, np.bincount(jumps.row, outward, minlength=len(labels))


def surviving_law(rates: sparse.csr_array, exits: np.ndarray) -> np.ndarray:
    """The long-time law given no exit, by inverse iteration; with no exits, the stationary law."""
    law = np.full(len(exits), 1 / len(exits))
    if not rates.nnz:
        return law
    # The same small exit rate from every state changes no eigenvector, and keeps times finite.
    scale = rates.max()
    leak = 1e10 / _LONGEST
    chain = AbsorbingChain(rates / scale, exits / scale + leak)
    rest = chain._rest
    while rest is not None:
        if rest._rest is not None and rest._escape < 1e20 * leak:
            raise OverflowError(
                "switches between two long-lived states are too rare for floating point to "
                "resolve their weights: take fewer nodes"
            )
        rest = rest._rest
    for _ in range(_MOST_ITERATIONS):
        previous, law = law, chain.solve(law, transposed=True)
        law /= law.sum()
        if np.abs(law - previous).sum() < 1e-12:
            return law
    raise ValueError(
        "the quasi-stationary law does not settle, as two modes decay at almost the same rate: "
        "follow the law in time with evolve"
    )


def slowest_part(rates: sparse.csr_array, exits: np.ndarray) -> np.ndarray:
    """Marks where the last survivors are: the longest-lived class and all that it leads to."""
    labels, outward = classes(rates)
    if not labels.any():
        return np.ones(len(exits), dtype=bool)
    outward = outward + exits
    lower_bounds = np.full(labels.max() + 1, np.inf)
    np.minimum.at(lower_bounds, labels, outward)
    decay: dict[int, float] = {}
    slowest = np.inf
    for label in np.argsort(lower_bounds):
        if lower_bounds[label] > slowest * (1 + 1e-9):
            break
        members = labels == label
        decay[label] = surviving_law(*restricted(rates, members, exits)) @ outward[members]
        slowest = min(slowest, decay[label])
    tied = np.isin(labels, [label for label, rate in decay.items() if rate <= slowest * (1 + 1e-9)])
    # Of equally slow classes, one that is fed by the others outlasts them.
    part = tied
    while len(found := np.unique(labels[part & tied])) > 1:
        first, second = (reachable(rates, labels == label) for label in found[:2])
        part = first & second
    if not found.size or (tied & ~reachable(rates.T, part & tied)).any():
        raise ValueError(
            "the quasi-stationary law of this model depends on the initial state: follow the law "
            "in time with evolve"
        )
    return reachable(rates, part & tied)


def evolved(rates: sparse.csr_array, law: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The law at each of the sorted `times`, one in each row."""
    leaving = rates.sum(axis=1)
    fastest = leaving.max()
    flow = (rates.T - sparse.diags_array(leaving)).tocsr()
    if fastest * times[-1] > 100 * _MOST_JUMPS:
        raise ValueError(
            f"rounding errors swamp the law after time {100 * _MOST_JUMPS / fastest:.2g}: ask for "
            "earlier times, or for the stationary or quasi-stationary law"
        )
    distinct, repeats = np.unique(times, return_inverse=True)
    if fastest * times[-1] > _MOST_UNIFORM_STEPS:
        path = solve_ivp(
            lambda _, p: flow @ p, (0, times[-1]), law, "BDF", distinct,
            jac=flow, rtol=1e-8, atol=1e-12,
        )  # fmt: skip
        if not path.success:
            raise FloatingPointError(f"the master equation could not be integrated: {path.message}")
        return path.y.T.clip(min=0)[repeats]
    # Uniformisation: a Poisson number of steps of one stochastic matrix.
    step = sparse.eye_array(len(law), format="csr") + flow / (fastest or 1)
    laws = np.zeros((len(distinct), len(law)))
    clock, done = fastest * distinct, 0
    while done < len(distinct):
        # Times that lie close together share their steps.
        now = clock[done - 1] if done else 0.0
        close = int(np.searchsorted(clock, now + 1)) - done
        count = max(1, min(close, _MOST_SHARED // len(law)))
        rows, means = laws[done : done + count], clock[done : done + count] - now
        steps = np.arange(int(means[-1] + 9 * means[-1] ** 0.5 + 15))[:, None]
        logs = np.log(means.clip(min=1e-300))
        for weights in np.exp(steps * logs - means - gammaln(steps + 1)):
            rows += weights[:, None] * law
            law = step @ law
        rows /= rows.sum(axis=1, keepdims=True)
        law, done = rows[-1], done + count
    return laws[repeats]
