"""The accelerator for the complete graph. Its law is tested with those of the other engines."""

import numpy as np
import pytest
import xarray as xr

import epilib as ep


@pytest.mark.parametrize("options", [{}, {"reactivate": True}])
def test_runs_that_end_at_different_times_are_those_made_alone(options, monkeypatch):
    """A lone run takes the plain loop. In a vector it is moved, and skips tests for extinction."""
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    model = ep.Model({"S + I -> I + I": "lam", "I + I -> S + S": 2, "I -> S": 1})
    values = np.random.default_rng(0).permutation(np.linspace(0.5, 1.6, 27))

    def runs(lam):
        return ep.simulate(
            model,
            ep.complete_graph(400),
            {"lam": lam},
            initial={"I": 1.0},
            times=[1, 30, 100],
            seed=1,
            **options,
        )

    together = runs(values)
    assert 0 < np.isfinite(together["extinction_time"]).sum() < len(values)
    xr.testing.assert_equal(together, xr.concat([runs([lam]) for lam in values], "lam"))
