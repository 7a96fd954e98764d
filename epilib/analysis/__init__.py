"""Arrays in, estimates with errors out. Nothing here knows a model.

Where a call takes a *curve*, that may be a `Curve`; a DataArray over ``run`` and one other
dimension, or over one dimension alone; a dict from each x to an Estimate, a number or a list of
runs; or a pandas table with named columns. Several curves are a dict ``{label: curve}``, one
DataArray over a parameter, ``time`` and perhaps ``run``, or a table.

A call that is wrong raises a `TypeError` or a `ValueError`. Data that cannot decide the question
raise an `InconclusiveError`, and a result that breaks an assumption comes with a `FitWarning`.
"""

from epilib.analysis._diagnostics import FitWarning, InconclusiveError
from epilib.analysis.characteristic_times import asymptotic_exponent, crossover_times, fall_times
from epilib.analysis.collapses import collapse, collapse_decay
from epilib.analysis.crossings import crossing, zero_crossing
from epilib.analysis.curves import Curve, average, interpolate, local_slopes
from epilib.analysis.decay import critical_point
from epilib.analysis.drift import steady_branch
from epilib.analysis.estimate import Estimate
from epilib.analysis.experiments import (
    moment_ratio_crossing,
    quasi_stationary_exponents,
    spreading_exponents,
)
from epilib.analysis.finite_size import finite_size_scaling
from epilib.analysis.fronts import find_standstill
from epilib.analysis.means import bootstrap, common_value, time_average
from epilib.analysis.power_laws import power_law
from epilib.analysis.scans import scan_transition
from epilib.analysis.search import find_critical_point, refine
from epilib.analysis.susceptibilities import susceptibility, susceptibility_peak

__all__ = [
    "Curve",
    "Estimate",
    "FitWarning",
    "InconclusiveError",
    "asymptotic_exponent",
    "average",
    "bootstrap",
    "collapse",
    "collapse_decay",
    "common_value",
    "critical_point",
    "crossing",
    "crossover_times",
    "fall_times",
    "find_critical_point",
    "find_standstill",
    "finite_size_scaling",
    "interpolate",
    "local_slopes",
    "moment_ratio_crossing",
    "power_law",
    "quasi_stationary_exponents",
    "spreading_exponents",
    "refine",
    "scan_transition",
    "steady_branch",
    "susceptibility",
    "susceptibility_peak",
    "time_average",
    "zero_crossing",
]
