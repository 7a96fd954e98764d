"""Outbreaks among random walkers, and the clusters of nodes that they leave."""

from epilib.simulation.walkers.entry import outbreaks
from epilib.simulation.walkers.percolation import clusters

__all__ = ["clusters", "outbreaks"]
