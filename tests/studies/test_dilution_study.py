"""The search for the line between no epidemic and a passing one."""

import numpy as np
import pytest

from epilib.studies.dilution_lattice import spreading_threshold


@pytest.mark.parametrize("peak", [lambda p: 1.0, lambda p: 1 + p / 10, lambda p: 50 + p])
def test_a_line_outside_the_range_is_undetermined(peak):
    found = spreading_threshold(lambda p, runs: np.full((runs, 3), peak(p)), 20)
    assert found.error == np.inf
