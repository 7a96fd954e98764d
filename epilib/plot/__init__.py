"""The field's standard pictures, in one call each. None changes Matplotlib's settings."""

from epilib.plot.bifurcations import branches, phases
from epilib.plot.lattices import film, snapshot
from epilib.plot.measurements import curves

__all__ = ["branches", "curves", "film", "phases", "snapshot"]
