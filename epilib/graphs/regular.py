"""Random regular graphs."""

import secrets

import numpy as np
from scipy import sparse

from epilib._common.checks import require_memory, whole_number
from epilib.graphs.graph import Graph


def random_regular(n: int, degree: int, seed: int | None = None) -> Graph:
    """A random graph in which every node has the same number of distinct neighbours.

    It is uniform over such graphs in the limit of large `n`.

    Parameters
    ----------
    n : int
        The number of nodes.
    degree : int
        The number of neighbours of each.
    seed : int, optional
        The same seed gives the same graph. A missing one is generated, and shown in its name.

    Returns
    -------
    Graph
        Its nodes are 0 to ``n - 1``.

    Raises
    ------
    ValueError
        If no such graph exists: `degree` must be under `n`, and their product even.

    Examples
    --------
    >>> ep.random_regular(1000, 3, seed=1)
    random_regular(1000, 3, seed=1)
    """
    n, degree = whole_number("n", n), whole_number("degree", degree, minimum=0)
    seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, minimum=0)
    if degree >= n:
        raise ValueError(f"no regular graph has degree {degree} on n = {n} nodes: need degree < n")
    if n * degree % 2:
        raise ValueError(
            f"no regular graph has degree {degree} on n = {n} nodes: n * degree must be even"
        )
    require_memory(80 * n * (degree + 1), f"a random graph of n = {n:,} and degree {degree}")
    # Pairing stubs at random hardly ever completes a dense graph, so draw its complement.
    drawn = min(degree, n - 1 - degree)
    pairs = _paired_stubs(n, drawn, np.random.default_rng(seed))
    edges = sparse.csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())), (n, n))
    if drawn < degree:
        edges = sparse.csr_array(1 - np.eye(n) - edges.toarray())
    return Graph(n, "edges", f"random_regular({n}, {degree}, seed={seed})", edges)


def _paired_stubs(n: int, degree: int, random: np.random.Generator) -> np.ndarray:
    """Edges that use each node `degree` times, with no loop and no double.

    The few faulty pairs of a random pairing swap ends with sound ones. Like networkx's generator,
    which is far slower, this is uniform over regular graphs only in the limit of large n.
    """
    pairs = random.permutation(np.repeat(np.arange(n), degree)).reshape(-1, 2)
    while True:
        codes = pairs.min(axis=1) * n + pairs.max(axis=1)
        taken, first = np.unique(codes, return_index=True)
        sound = np.zeros(len(pairs), bool)
        sound[first] = pairs[first, 0] != pairs[first, 1]
        if sound.all():
            return pairs
        added: set[int] = set()
        for faulty in np.flatnonzero(~sound):
            for other in random.integers(len(pairs), size=32):
                (a, b), (c, d) = pairs[faulty], random.permutation(pairs[other])
                new = {min(a, c) * n + max(a, c), min(b, d) * n + max(b, d)}
                found = taken[np.searchsorted(taken, list(new)) % len(taken)]
                if other != faulty and a != c and b != d and len(new - added - set(found)) == 2:
                    pairs[faulty], pairs[other] = (a, c), (b, d)
                    added |= new
                    break
        if not added:  # a tiny graph can get stuck
            pairs = random.permutation(pairs.ravel()).reshape(-1, 2)
