"""Files of each released format must open and repeat. Never write those in `stored` anew.

Their calls leave nothing to chance, so a later engine must still give the same values.
"""

from pathlib import Path

import pytest
import xarray as xr

import epilib as ep

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("function", ["simulate", "outbreaks", "langevin"])
def test_a_file_of_format_1_opens_and_repeats(function):
    saved = xr.load_dataset(STORED / f"{function}-1.nc")
    again = ep.repeat(saved)
    xr.testing.assert_allclose(again[list(saved.data_vars)], saved)
    call = saved.attrs.keys() - {"format", "epilib_version"}
    assert {name: again.attrs[name] for name in call} == {name: saved.attrs[name] for name in call}
