import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from epilib.analysis import FitWarning, steady_branch

TIMES = np.linspace(0, 1, 3)


def backward(rho):
    """Leaves zero at 1 with the slope -0.4, and folds at 0.96."""
    return 1 - 0.4 * rho + rho**2


def forward(rho):
    return 1 + 0.4 * rho + rho**2


def probes(branch, sign=1):
    """Runs whose growth rate is `sign` times the relative distance from a branch, plus noise."""
    rng, found = np.random.default_rng(1), []
    for rho in 0.01, 0.05, 0.1, 0.2, 0.3:
        values = branch(rho) * np.array([0.98, 1.02])
        growth = sign * (values / branch(rho) - 1) + rng.normal(0, 0.002 / rho**0.5, (30, 2))
        table = rho * np.exp(growth[..., None] * (TIMES - 0.5))
        found.append(xr.DataArray(table, {"r": values, "time": TIMES}, ("run", "r", "time")))
    return found


def test_a_backward_branch_is_found_from_a_wrong_guide():
    found = steady_branch(probes(backward), lambda rho: backward(rho) * (1.01 - 0.05 * rho))
    exact = {"threshold": 1, "fold": 0.96, "window": 0.04, "slope": -0.4}
    for name, value in exact.items():
        assert getattr(found, name).distance(value) < 3
    assert found.window.error < 0.004
    assert (abs(found.curve.y - backward(found.curve.x)) < 3 * found.curve.error).all()


def test_the_results_of_a_branch_are_correlated_and_tested():
    found = steady_branch(probes(backward), backward)
    assert (found.threshold - found.curve[0]).error < 0.01 * found.threshold.error
    assert (found.threshold - found.fold).error == pytest.approx(found.window.error, rel=0.02)
    assert found.p_value > 0.001 and all(each.passed for each in found.diagnostics)


def test_probes_that_all_shrink_are_warned_of():
    with pytest.warns(FitWarning, match="every probe shrinks"):
        steady_branch([each * np.exp(-0.2 * each["time"]) for each in GOOD], backward)


def test_a_forward_branch_has_no_window():
    found = steady_branch(probes(forward), forward)
    assert found.slope.distance(0.4) < 3
    assert found.window.value == 0


def test_a_parameter_that_hinders_the_disease_folds_at_its_largest_value():
    def mirrored(rho):
        return 2 - backward(rho)

    found = steady_branch(probes(mirrored, sign=-1), mirrored)
    assert found.fold.distance(1.04) < 3
    assert found.window.distance(0.04) < 3


def table(top):
    rho = np.linspace(0, top, 30)
    return xr.Dataset({"density": ("point", rho)}, {"r": ("point", backward(rho))})


def test_a_table_guides_as_its_function_does():
    one, other = (steady_branch(probes(backward), guide) for guide in (table(0.9), backward))
    assert one.curve.y == pytest.approx(other.curve.y, abs=1e-5)  # its knots are rounded


def test_the_picture_has_the_density_upwards():
    found = steady_branch(probes(backward), backward, densities=[0, 0.1, 0.2])
    ax = Figure().subplots()
    assert found.plot(ax) is ax
    assert list(ax.lines[0].get_ydata()) == [0, 0.1, 0.2]
    assert ax.get_xlabel() == "$r$"


GOOD = probes(backward)


@pytest.mark.parametrize(
    ("runs", "guide", "message"),
    [
        (GOOD[0], backward, "list of DataArrays"),
        (GOOD[:2], backward, "three densities"),
        ([each.isel(r=0) for each in GOOD], backward, "same parameter"),
        ([each.isel(run=[0]) for each in GOOD], backward, "two or more runs"),
        ([0 * each for each in GOOD], backward, "stay alive"),
        (GOOD, 1.0, "branch or a function"),
        (GOOD, table(0.1), "does not reach"),
        (GOOD, table(0.9).rename(r="s"), "needs 'density' and 'r'"),
        (GOOD, np.negative, "positive r"),
    ],
)
def test_bad_input_is_refused(runs, guide, message):
    with pytest.raises((TypeError, ValueError), match=message):
        steady_branch(runs, guide)


def test_the_name_of_a_parameter_stays_text_in_a_notebook():
    name = "</td>$a_b$\n\n# ~~c~~"
    shrinking = [(each * np.exp(-0.2 * each["time"])).rename(r=name) for each in GOOD]
    with pytest.warns(FitWarning):
        shown = steady_branch(shrinking, backward)._repr_markdown_()
    assert r"both sides of \</td\>\$a\_b\$ # \~\~c\~\~ = " in shown
