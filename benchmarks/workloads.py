"""What is timed, and epilib's way of running it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

import epilib as ep

MVE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
SIS_PER_EDGE = ep.Model({"S + I -> 2I": "tau", "I -> S": 1}, contact="edge")


@dataclass(frozen=True)
class Epidemic:
    """`runs` runs until time `end`. The answer is each run's final infected density."""

    kind: str
    nodes: int
    end: float
    runs: int
    lam: float = MVE["lam"]
    mobility: float = 0.0
    #: For each peer, how many runs it is given; the slow ones get few.
    peers: dict[str, int] = field(default_factory=dict)

    def __str__(self) -> str:
        size = f"L = {self.side}" if self.kind == "lattice" else f"N = {self.nodes:,}"
        rate = f", λ = {self.lam}" if self.lam != MVE["lam"] else ""
        rate += f", D = {self.mobility}" if self.mobility else ""
        return (
            f"{self.kind}, {size}{rate}, t = {self.end:,}, {self.runs} run{'s' * (self.runs > 1)}"
        )

    @property
    def side(self) -> int:
        return round(self.nodes**0.5)

    @cached_property
    def graph(self) -> Any:
        match self.kind:
            case "complete graph":
                return ep.complete_graph(self.nodes)
            case "lattice":
                return ep.square_lattice(self.side)
            case "20-regular graph":
                return ep.random_regular(self.nodes, 20, seed=1)
        return nx.barabasi_albert_graph(self.nodes, 3, seed=1)

    @cached_property
    def networkx(self) -> nx.Graph:
        if self.kind == "lattice":
            torus = nx.grid_2d_graph(self.side, self.side, periodic=True)
            return nx.convert_node_labels_to_integers(torus)
        if isinstance(self.graph, nx.Graph):
            return self.graph
        return nx.from_scipy_sparse_array(self.graph._edges)

    @cached_property
    def setting(self) -> tuple[Any, dict[str, float], float]:
        """The model, its parameters and the fraction infected at the start."""
        if not isinstance(self.graph, nx.Graph):
            return ep.models.mve.moving(self.mobility), MVE | {"lam": self.lam}, 1.0
        # Half as much again as the threshold of degree-based mean-field theory.
        degrees = np.array([degree for _, degree in self.graph.degree])
        return SIS_PER_EDGE, {"tau": 1.5 * degrees.sum() / (degrees**2).sum()}, 0.02

    def run(self, runs: int, executor: Any) -> np.ndarray:
        model, params, start = self.setting
        options = {"times": [self.end], "runs": runs, "seed": 1, "executor": executor}
        return ep.simulate(model, self.graph, params, initial={"I": start}, **options)["I"].values


@dataclass(frozen=True)
class Outbreaks:
    """Outbreaks among walkers at their threshold. The answer is each one's size."""

    nodes: int
    runs: int
    peers: dict[str, int] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"outbreaks, L = {round(self.nodes**0.5)}, ρ = 3.682, {self.runs} runs"

    def run(self, runs: int, executor: Any) -> np.ndarray:
        rules = {"density": 3.682, "d_s": 0.5, "d_i": 0.5, "mu_c": 0.5, "mu_r": 0.5}
        side = round(self.nodes**0.5)
        return ep.outbreaks(side=side, **rules, runs=runs, seed=1, executor=executor).removed.values


WORKLOADS: list[Epidemic | Outbreaks] = [
    Epidemic("complete graph", 10**5, 1000, 64, peers={"rebop": 8, "GillesPy2": 4}),
    Epidemic("complete graph", 10**5, 1000, 1, peers={"rebop": 1}),
    Epidemic("lattice", 100**2, 2000, 64, peers={"EoN": 1}),
    Epidemic("lattice", 256**2, 20_000, 12, lam=0.59),
    Epidemic("lattice", 128**2, 2000, 16, lam=0.55, mobility=0.5),
    Epidemic("20-regular graph", 10**4, 300, 64, peers={"EoN": 1, "fastgemf": 1}),
    Epidemic("SIS on Barabási-Albert", 10**5, 300, 64, peers={"EoN fast_SIS": 2}),
    Outbreaks(256**2, 100),
]
