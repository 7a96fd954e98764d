"""Sample paths of a one-variable diffusion."""

from epilib.simulation.langevin.entry import langevin
from epilib.simulation.langevin.provenance import recorded_arguments as recorded_arguments

__all__ = ["langevin"]
