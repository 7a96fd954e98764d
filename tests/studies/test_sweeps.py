import numpy as np
import pytest
import xarray as xr
from epilib.studies.sweeps import close_in, late_collapse, values_about

import epilib as ep
from epilib import analysis as ea

CRITICAL, DELTA, NU = 0.3, 0.45, 1.3


def decays(values, times, sign=1, delay=3.0, seed=1):
    """Runs that obey scaling exactly, in a time that is counted from before the start."""
    coords = {"lam": np.atleast_1d(values), "run": range(32), "time": times}
    axes = xr.Dataset(coords=coords)
    age = 1 + axes.time / delay
    distance = sign * (axes.lam - CRITICAL) + 1e-12
    u = (np.sign(distance) * abs(distance) ** NU * age).clip(min=-200)
    mean = (u / age / -np.expm1(-u)) ** DELTA
    noise = np.random.default_rng(seed).normal(1, 0.02, [len(each) for each in coords.values()])
    return xr.DataArray(noise, coords) * mean


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("delay", [3, 300])  # so late that the first sweeps all look level
def test_closing_in_ends_with_a_narrow_sweep_about_the_threshold(sign, delay):
    values = close_in(lambda *sweep: decays(*sweep, sign, delay), (-1, 2), until=1e5)
    assert values[0] < CRITICAL < values[-1] < values[0] + 0.2


def test_closing_in_stays_within_a_bracket_that_misses_the_threshold():
    values = close_in(decays, (0.5, 2), until=1e4)
    assert values[0] == 0.5 and values[-1] <= 2 and (np.diff(values) > 0).all()


def test_a_sweep_reaches_as_far_as_asked():
    def plain(values, times):
        lam, t = np.reshape(values, (-1, 1)), np.asarray(times)
        return t**-DELTA * np.exp((lam - CRITICAL) * t**0.8)

    t = np.geomspace(1, 1000, 31)
    family = {lam: plain(lam, t)[0] for lam in CRITICAL + 0.001 * np.array([-2, -1, 1, 2])}
    search = ea.critical_point({lam: ea.Curve(t, y, 0.003 * y) for lam, y in family.items()})
    ends = plain(values_about(search, 4000, reach=2), [4000]).ravel() * 4000**DELTA
    assert np.log(ends[[0, -1]]) == pytest.approx([-2, 2], abs=0.1)


def test_the_late_collapse_finds_the_exponents_of_the_model_with_two_partners():
    model = ep.Model({"S + I -> 2I": "lam", "S + 2I -> 3I": 2, "I -> S": 1})
    guess, found = 1.445, {}
    for until, side, width in (100, 96, 0.15), (400, 128, 0.04):
        lams, times = guess + width * np.linspace(-1, 1, 8), np.geomspace(4, until, 24)
        options = {"times": times, "runs": 32, "seed": side, "method": "multispin"}
        runs = ep.simulate(model, ep.lattice(side), {"lam": lams}, initial={"I": 1.0}, **options)
        found |= {lam: runs["I"].sel(lam=lam) for lam in lams}
    fit = late_collapse(found, guess)
    assert 25 < fit.window[0] < 60  # the critical density passes 0.2 near t = 40
    assert all(found[lam].mean("run")[-1] < 0.3 for lam in fit.curves)
    for estimate, known in (fit.delta, 0.4505), (fit.beta, 0.5834), (fit.nu_parallel, 1.295):
        assert estimate.distance(known) < 3.5 and estimate.error < 0.25 * known
