"""The chain followed case by case, so that a run costs only what its disease does."""

from epilib.simulation.chain.cases.entry import quasi_stationary, spreading
from epilib.simulation.chain.cases.entry import recorded_arguments as recorded_arguments

__all__ = ["quasi_stationary", "spreading"]
