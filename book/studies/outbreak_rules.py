"""The rules of Carvalho et al., walker by walker and in each of their readings; the mean field."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp
import xarray as xr

from epilib.simulation.walkers import clusters

rho_s, rho_i, mu_c, mu_r = sp.symbols("rho_S rho_I mu_c mu_r", positive=True)
_WAYS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


class Reading(NamedTuple):
    one_chance_each: bool  # Each infected walker on the node tries separately.
    removal: str  # "first", or last and of the "old" cases or of "all".


OURS = "one chance per node; new cases are spared"
READINGS = {
    OURS: Reading(False, "old"),
    "one chance per node; new cases may be removed": Reading(False, "all"),
    "one chance per node; removal comes first": Reading(False, "first"),
    "one chance per infected; new cases are spared": Reading(True, "old"),
    "one chance per infected; new cases may be removed": Reading(True, "all"),
}


def plain_outbreak(
    rng: np.random.Generator, side: int, walkers: int, rules: Mapping[str, float], reading: Reading
) -> tuple[int, np.ndarray]:
    """The number removed and the map of activated nodes, moving every walker in every step."""
    places = rng.integers(side, size=(walkers, 2))
    infected = np.arange(walkers) == 0
    activated = np.zeros(side**2, bool)
    while infected.any():
        hops = rng.random(len(places)) < np.where(infected, rules["d_i"], rules["d_s"])
        places = (places + hops[:, None] * _WAYS[rng.integers(4, size=len(places))]) % side
        nodes = places[:, 0] * side + places[:, 1]

        doomed = rng.random(len(places)) < rules["mu_r"]
        infectious = infected & ~doomed if reading.removal == "first" else infected
        chances = np.bincount(nodes[infectious], minlength=side**2)
        escape = (1 - rules["mu_c"]) ** (chances if reading.one_chance_each else chances > 0)
        cases = ~infected & (rng.random(len(places)) >= escape[nodes])
        activated[nodes[cases]] = True

        staying = ~(doomed & (infected | cases if reading.removal == "all" else infected))
        places, infected = places[staying], (infected | cases)[staying]
    return walkers - len(places), activated.reshape(side, side)


def plain_outbreaks(
    side: int, density: float, rules: Mapping[str, float], runs: int, seed: int
) -> xr.Dataset:
    """Over `reading` and `run`, some of the variables of `ep.outbreaks`."""
    rng, walkers = np.random.default_rng(seed), round(density * side**2)
    rows = []
    for reading in READINGS.values():
        for _ in range(runs):
            removed, activated = plain_outbreak(rng, side, walkers, rules, reading)
            found = {name: array.values for name, array in clusters(activated).items()}
            both = found["wraps_x"] & found["wraps_y"]
            largest = found["size"].max(initial=0)
            rows.append((removed, activated.sum(), largest, found["wraps"].any(), both.any()))
    names = "removed", "activated", "largest", "wraps", "wraps_both"
    return xr.Dataset(
        {
            name: (("reading", "run"), np.reshape(column, (-1, runs)))
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        },
        {"reading": list(READINGS), "walkers": walkers},
    )


def final_share(
    incidence: sp.Expr, densities: np.ndarray, rules: Mapping[str, float]
) -> np.ndarray:
    """The share of the walkers ever infected, by iterating a mean field from a tiny seed."""
    cases = sp.lambdify((rho_s, rho_i), incidence.subs(mu_c, rules["mu_c"]))
    susceptible, infected = densities, np.full_like(densities, 1e-5)
    while infected.max() > 1e-7:
        new = np.minimum(cases(susceptible, infected), susceptible)
        susceptible, infected = susceptible - new, (1 - rules["mu_r"]) * infected + new
    return 1 - susceptible / densities
