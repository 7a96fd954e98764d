"""Sample paths of a one-variable diffusion."""

from epilib.simulation.langevin.entry import langevin

__all__ = ["langevin"]
