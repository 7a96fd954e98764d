"""What the chapter on directed percolation prints, and what it checks its captions with."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from epilib.analysis import Curve, Estimate
from epilib.studies import directed_percolation as study


def test_the_half_life_is_the_median_lifetime():
    times, lifetimes = np.geomspace(1, 1000, 301), np.arange(1, 102)[:, None]
    runs = xr.DataArray(1.0 * (times < lifetimes), {"run": range(101), "time": times})
    assert study.half_life(runs) == pytest.approx(51, rel=0.03)


def test_a_branch_that_does_not_collapse_is_wide():
    x = np.geomspace(0.1, 10, 9)
    heights = {-2: 1.0, -1: 1.0, 1: 2.0, 2: 6.0}
    curves = {lam: Curve(x, height * x) for lam, height in heights.items()}
    fit = SimpleNamespace(curves=curves, critical=Estimate(0))
    assert study.branch_widths(fit) == pytest.approx([1, 3])
