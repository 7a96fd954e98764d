"""How much more often than necessary the nodes are visited, to keep the runs independent.

Where a visit nearly always changes a node in the same way, as at the start of a fast decay, runs
that share the order of visits resemble each other. Their correlation goes as the square of the
densities' drift per visit. So while that drift is large, visits are made more frequent, and each
does less. The law of a run is the same at any frequency.
"""

import numpy as np

_HIGHEST = 32  # the factor at first, when nothing is known of the drift
# With this factor per unit of drift, a vector's mean has at most about 1.2 times the variance that
# independent runs would give. It was settled on SIS and SIR.
_PER_DRIFT = 60.0
_FIRST_LOOK = 0.25  # in necessary visits per node
_GROWTH = 1.5  # from the time of one look at the drift to that of the next


class Thinning:
    """For one period of constant rates.

    `counts` are over state and run, and `firsts` are the first runs of the sweep's points.
    """

    def __init__(self, begin: float, pace: float, counts: np.ndarray, firsts: np.ndarray) -> None:
        self._begin, self._pace, self._firsts = begin, pace, firsts
        self._time, self._means = begin, self._mean_densities(counts)
        self.factor, self.next_look = _HIGHEST, begin + _FIRST_LOOK / pace

    def _mean_densities(self, counts: np.ndarray) -> np.ndarray:
        by_point = np.add.reduceat(counts, self._firsts, axis=1)
        return by_point / by_point.sum(axis=0)

    def look(self, counts: np.ndarray) -> None:
        """Set the factor from the counts at the time `next_look`."""
        now, means = self.next_look, self._mean_densities(counts)
        drift = (means - self._means) / ((now - self._time) * self._pace)
        middle = (means + self._means) / 2
        variance = np.maximum(middle * (1 - middle), 1e-300)  # of one node's state
        largest = (drift**2 / variance).max(axis=0).mean() ** 0.5
        # A whole number, so that no rounding can make two processors differ.
        self.factor = min(max(round(_PER_DRIFT * largest), 1), _HIGHEST)
        self._time, self._means = now, means
        self.next_look = self._begin + _GROWTH * (now - self._begin)
