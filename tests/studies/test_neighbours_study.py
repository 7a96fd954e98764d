import numpy as np
import pytest
from epilib.studies.neighbours import pair_branch, probe
from scipy.interpolate import CubicSpline

import epilib as ep

PAIRS = ep.pair_approximation(ep.models.mve, degree="k")
PARAMS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}


@pytest.mark.parametrize(
    "changes", [{"k": 3}, {"k": 250}, {"k": 4, "gamma": 0.2, "eta": 0.5, "sigma": 0.99, "lam": 7}]
)
def test_the_quick_branch_is_that_of_the_theory(changes):
    quick = pair_branch(PAIRS, PARAMS | changes)
    whole = PAIRS.branch("lam", at=PARAMS | changes)
    whole = whole.isel(point=whole["density"].values < 0.5)
    for name in ("lam", "V"):
        spline = CubicSpline(quick["density"], quick[name])
        # The spline's own error is a few parts in a million.
        np.testing.assert_allclose(spline(whole["density"]), whole[name], rtol=3e-5)


@pytest.mark.parametrize(("options", "distance"), [({}, 0.02), ({"distance": 0.01}, 0.01)])
def test_a_probe_lies_to_either_side_of_its_guide(options, distance):
    guide = pair_branch(PAIRS, PARAMS | {"k": 250})
    graph = ep.complete_graph(200)
    runs = probe(graph, PARAMS, guide, 0.5, settle=1, effort=1, seed=1, **options)
    np.testing.assert_allclose(runs["lam"] / guide["lam"].values[-1], [1 - distance, 1 + distance])
