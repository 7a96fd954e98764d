"""The geometry of periodic lattices: which nodes are neighbours, and where they lie."""

from itertools import product
from typing import NamedTuple

import numpy as np

PLANAR = (3, 4, 6, 8, 12, 20)
_HEIGHT = 3**0.5 / 2


class Geometry(NamedTuple):
    """A node's number has its coordinates as digits in base `side`, the first one last."""

    side: int
    dimension: int
    neighbours: int

    @property
    def is_square(self) -> bool:
        return (self.dimension, self.neighbours) == (2, 4)

    def steps(self) -> np.ndarray:
        """The step to each neighbour along each axis, from an even node and from an odd one."""
        if self.dimension == 2 and self.neighbours == 3:
            return np.array([[(1, 0), (-1, 0), (1, 1)], [(1, 0), (-1, 0), (-1, -1)]])
        if self.dimension == 2 and self.neighbours == 6:
            return np.array([[(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)]] * 2)
        by_length = sorted(product(range(-2, 3), repeat=self.dimension), key=np.linalg.norm)
        return np.array([by_length[1 : self.neighbours + 1]] * 2)

    def basis(self) -> np.ndarray:
        """How far a step along each axis leads, with nearest neighbours one apart.

        The last row is the further shift of an odd node.
        """
        if self.dimension == 2 and self.neighbours == 3:
            return np.array([(0.75, -_HEIGHT / 2), (-1.5, -_HEIGHT), (0.25, _HEIGHT / 2)])
        if self.dimension == 2 and self.neighbours == 6:
            return np.array([(1, 0), (0.5, _HEIGHT), (0, 0)])
        return np.eye(self.dimension + 1, self.dimension)

    def heads(self) -> np.ndarray:
        """Each node's neighbours, a row to a node."""
        nodes = np.arange(self.side**self.dimension)
        heads = np.zeros((len(nodes), self.neighbours), np.uint32)
        for way, axis in np.ndindex(self.neighbours, self.dimension):
            stride, steps = self.side**axis, self.steps()[nodes & 1, way, axis]
            heads[:, way] += ((nodes // stride + steps) % self.side * stride).astype(np.uint32)
        return heads
