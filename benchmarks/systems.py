"""Models whose answers are known, for the calibration and for the misuse suite."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

import epilib as ep

SIS = ep.Model({"S + I -> I + I": "lam", "I -> S": 1})
SIR = ep.Model({"S + I -> I + I": "lam", "I -> R": 1})
SEIS = ep.Model({"S + I -> E + I": "lam", "E -> I": 2, "I -> S": 1})
SEIRS = ep.Model({"S + I -> E + I": "lam", "E -> I": 2, "I -> R": 1, "R -> S": 1})

# Directed percolation in one and two dimensions, dynamical percolation, and the mean field.
LINE = {"delta": 0.159464, "eta": 0.313686, "z": 1.580745, "beta_over_nu": 0.252072}
LINE |= {"beta": 0.276486, "nu_parallel": 1.733847}
PLANE = {"delta": 0.4505, "eta": 0.2295, "z": 1.766, "beta_over_nu": 0.7955}
PLANE |= {"beta": 0.5834, "nu_parallel": 1.295}
OUTBREAKS = {"delta": 0.0921, "eta": 0.5844, "z": 1.13077}
OUTBREAKS |= {"gamma_over_nu": 43 / 24, "one_over_nu": 3 / 4}
MIXED = {"delta": 1.0, "eta": 0.0, "z": 0.5, "beta_over_nu": 0.5}  # sizes are numbers of nodes


@dataclass(frozen=True)
class System:
    """A model on a family of graphs. `frozen` holds the shares of nodes that never change."""

    name: str
    model: ep.Model
    graph: Callable[[int], Any]
    truth: dict[str, float]
    frozen: dict[str, float] = field(default_factory=dict)

    def about_the_threshold(self, step: float, seed: int, count: int = 3) -> np.ndarray:
        """Values as a rough search would leave them: the truth is not in the middle."""
        offset = np.random.default_rng(seed).uniform(-0.7, 0.7)
        return self.truth["critical"] + step * (offset + np.arange(count) - (count - 1) / 2)

    def decay(self, size: int, values: Any, times: Any, runs: int, seed: int) -> xr.DataArray:
        options = {"initial": self._full(), "times": times, "runs": runs, "seed": seed}
        return ep.simulate(self.model, self.graph(size), {"lam": values}, **options)["I"]

    def spreading(self, size: int, values: Any, until: float, runs: int, seed: int) -> xr.Dataset:
        options = {"times": np.geomspace(1, until, 31), "runs": runs, "seed": seed}
        if self.frozen:
            options["population"] = {"S": 1 - sum(self.frozen.values()), **self.frozen}
        return ep.spreading(self.model, self.graph(size), {"lam": values}, **options)

    def quasi_stationary(self, sizes: list[int], values: Any, time: float, seed: int) -> dict:
        options = {"params": {"lam": values}, "time": time, "runs": 8, "initial": self._full()}
        run = partial(ep.quasi_stationary, self.model, **options)
        return {size: run(self.graph(size), seed=seed * 10**6 + size) for size in sizes}

    def _full(self) -> dict[str, float]:
        return {"I": 1 - sum(self.frozen.values()), **self.frozen}


def town(households: int) -> sparse.csr_array:
    """As in the closing chapter: households of four, and one friend for everyone."""
    size = 4 * households
    one, other = np.random.default_rng(households).permutation(size).reshape(2, -1)
    friends = sparse.coo_array((np.ones(size), (np.r_[one, other], np.r_[other, one])))
    return (sparse.kron(sparse.eye_array(households), 1 - np.eye(4)) + friends).tocsr()


RING = System("SIS, ring", SIS, partial(ep.lattice, dimension=1), LINE | {"critical": 3.29785})
SQUARE = System("SIS, square", SIS, ep.lattice, PLANE | {"critical": 1.64877})
TRIANGULAR = System(
    "SIS, triangular", SIS, partial(ep.lattice, neighbours=6), PLANE | {"critical": 1.54780}
)
IMMUNE = System("SIR, square", SIR, ep.lattice, OUTBREAKS | {"critical": 4.66571})
LATENT = System("SEIS, complete", SEIS, ep.complete_graph, MIXED | {"critical": 1.0})
LATENT_PLANE = System("SEIS, square", SEIS, ep.lattice, PLANE)
# Its threshold is from long runs on a far larger town, and has the error 0.0004.
TOWN = System("SEIRS, town", SEIRS, town, MIXED | {"critical": 2.4010})
