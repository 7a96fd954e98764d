"""Phase transitions in epidemic models: theory and exact simulation from one list of reactions."""

from importlib import import_module as _import_module
from typing import Any as _Any

from epilib._version import __version__ as __version__

# Names load on first use, so that theory does not wait for Numba, nor simulation for SciPy.
_PACKAGES = ("analysis", "models", "plot")
_HOMES = {
    "Model": "model",
    "schedule": "model.schedules",
    "complete_graph": "graphs",
    "square_lattice": "graphs",
    "lattice": "graphs",
    "random_regular": "graphs",
    "simulate": "simulation.chain.calls.simulate",
    "events": "simulation.chain.calls.events",
    "spreading": "simulation.chain.calls.spreading",
    "quasi_stationary": "simulation.chain.calls.quasi_stationary",
    "outbreaks": "simulation.walkers",
    "clusters": "simulation.walkers",
    "langevin": "simulation.langevin",
    "repeat": "simulation.repeat",
    "mean_field": "theory.deterministic.mean_field",
    "pair_approximation": "theory.deterministic.pairs",
    "heterogeneous_mean_field": "theory.networks.theory",
    "quenched_mean_field": "theory.networks.theory",
    "master_equation": "theory.master.equation",
    "fokker_planck": "theory.diffusion.fokker_planck",
    "diffusion": "theory.diffusion.equation",
    "ising_mapping": "theory.diffusion.ising",
}

__all__ = [*_HOMES, *_PACKAGES]


def __getattr__(name: str) -> _Any:
    if name in _PACKAGES:
        return _import_module(f"epilib.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"epilib.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'epilib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
