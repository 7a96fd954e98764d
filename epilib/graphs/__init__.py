"""Populations: who can meet whom."""

from epilib.graphs.conversion import as_graph
from epilib.graphs.graph import Graph, complete_graph, lattice, square_lattice
from epilib.graphs.regular import random_regular

__all__ = ["Graph", "as_graph", "complete_graph", "lattice", "random_regular", "square_lattice"]
