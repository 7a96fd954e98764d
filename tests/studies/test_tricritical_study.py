import numpy as np
import xarray as xr

import epilib as ep
from epilib.analysis import Estimate, asymptotic_exponent, crossover_times, fall_times
from epilib.studies import tricritical as study

LAM, SIGMA = 0.17 / 0.9, 0.107 / 0.17
SIZE = study.SIZES["standard"]
THEORY = ep.mean_field(ep.models.mve)


def rate_equations(name, distances, times):
    """Stands in for the simulator, with two identical runs free of noise."""
    paths = []
    for distance in distances:
        sigma = SIGMA - distance * (name == "d_sigma")
        lam = 0.07 / (1 - sigma) + distance * (name == "d_lam")
        params = {"gamma": 0.07, "eta": 0.1, "sigma": sigma, "lam": lam}
        paths.append([THEORY.integrate(params, initial={"I": 1.0}, times=times)["I"].values] * 2)
    return xr.DataArray(paths, {"time": times}, (name, "run", "time"))


def either_side(name, unit):
    def experiment(distance, times):
        return rate_equations(name, [-distance, distance], times)

    return crossover_times(experiment, unit * SIZE[name]["distances"], until=130)


def exponent(*points, **prior):
    return asymptotic_exponent(*points, **prior).exponent


def with_noise_bars(values, density, size, factor):
    """The relative error of a landmark is a factor times 1/sqrt(nodes * runs * density^3)."""
    errors = factor / np.sqrt(size["nodes"] * size["runs"] * np.array(density, float) ** 3)
    return [Estimate(float(x), float(x) * error) for x, error in zip(values, errors, strict=True)]


def test_the_bias_of_delta_is_within_its_error():
    falls = fall_times(rate_equations("d_lam", [0], SIZE["decay"]["times"])[0], start=0.3)
    levels, falls = falls.x, with_noise_bars(falls.y, falls.x, SIZE["decay"], 2.3)
    assert (-1 / exponent(levels, falls, levels)).distance(0.5) < 1


def test_the_biases_of_the_crossover_exponents_are_within_their_errors():
    distance, time, density = either_side("d_lam", LAM)
    density = with_noise_bars(density, density, SIZE["d_lam"], 0.22)
    time = with_noise_bars(time, density, SIZE["d_lam"], 0.55)
    beta = 1 / exponent(density, distance, density, width=3)
    assert beta.distance(0.5) < 1
    assert exponent(distance, time, density, width=2).distance(-1) < 1
    distance, _, density = either_side("d_sigma", 1 - SIGMA)
    density = with_noise_bars(density, density, SIZE["d_sigma"], 0.42)
    assert (beta * exponent(density, distance, density)).distance(0.5) < 1
