"""The search for the value at which an outbreak grows by a given factor."""

import numpy as np
import pytest
from epilib.studies.amplification import find_amplification
from epilib.studies.calibration import calibrated


def test_the_answer_is_found_with_an_honest_error():
    rng = np.random.default_rng(1)

    def experiment(x, runs):  # peaks at 3 where x = 7
        return rng.exponential(size=(runs, 1)) * np.array([0.3, 1, 0.5]) * 9 / (10 - x)

    found = [find_amplification(experiment, (1, 9.5), factor=3, runs=1000) for _ in range(30)]
    assert calibrated(found)
    assert abs(np.mean([each.value for each in found]) - 7) < 4 * found[0].error / 30**0.5


@pytest.mark.parametrize(
    "peak", [lambda p: 0.0, lambda p: 1.0, lambda p: 1 + p / 10, lambda p: 50 + p, lambda p: 3 * p]
)
def test_a_line_outside_the_range_is_undetermined(peak):
    def experiment(p, runs):
        return np.full((runs, 3), peak(p))

    assert find_amplification(experiment, (0.5, 0.9), factor=3, runs=20).error == np.inf


@pytest.mark.parametrize(
    ("bracket", "factor", "message"), [((1, 0), 3, "low < high"), ((0, 1), 1, "exceed 1")]
)
def test_bad_input_is_named(bracket, factor, message):
    with pytest.raises(ValueError, match=message):
        find_amplification(np.full, bracket, factor=factor, runs=20)
