"""Files of each released format must open and repeat. Never write those in `stored` anew.

Their calls leave nothing to chance, so a later engine must still give the same values.
The stored claims.json is held against a new build's in tests/publishing/test_build.py.
"""

from pathlib import Path

import pytest
import xarray as xr

import epilib as ep

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_stored_result_opens_and_repeats(path):
    saved = xr.load_dataset(path)
    again = ep.repeat(saved)
    xr.testing.assert_allclose(again[list(saved.data_vars)], saved)
    call = saved.attrs.keys() - {"format", "epilib_version"}
    assert {name: again.attrs[name] for name in call} == {name: saved.attrs[name] for name in call}
