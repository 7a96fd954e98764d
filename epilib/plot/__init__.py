"""The field's standard pictures, in one call each. None changes Matplotlib's settings."""

from epilib.plot.bifurcations import branches, phases
from epilib.plot.lattices import film, snapshot
from epilib.plot.measurements import curves
from epilib.plot.playgrounds import collapse_by_hand, live

__all__ = ["branches", "collapse_by_hand", "curves", "film", "live", "phases", "snapshot"]
