import numpy as np
import xarray as xr

import epilib as ep
from epilib.analysis import Estimate, asymptotic_exponent, crossover_times, fall_times
from epilib.publishing import cells
from epilib.publishing.sources import Book

LAM, SIGMA = 0.17 / 0.9, 0.107 / 0.17
THEORY = ep.mean_field(ep.models.mve)


def standard_sizes():
    """The variables of the chapter's cell of sizes."""
    code = cells.code_cells(Book().pages["tricritical"].notebook({}))
    sizes = {}
    exec(next(cell.source for cell in code if cell.source.startswith("decay_nodes")), sizes)
    return sizes


SIZE = standard_sizes()


def rate_equations(name, distances, times):
    """Stands in for the simulator, with two identical runs free of noise."""
    paths = []
    for distance in distances:
        sigma = SIGMA - distance * (name == "d_sigma")
        lam = 0.07 / (1 - sigma) + distance * (name == "d_lam")
        params = {"gamma": 0.07, "eta": 0.1, "sigma": sigma, "lam": lam}
        paths.append([THEORY.integrate(params, initial={"I": 1.0}, times=times)["I"].values] * 2)
    return xr.DataArray(paths, {"time": times}, (name, "run", "time"))


def either_side(name, unit, steps):
    def experiment(distance, times):
        return rate_equations(name, [-distance, distance], times)

    return crossover_times(experiment, unit * np.array(steps), until=130)


def exponent(*points, **prior):
    return asymptotic_exponent(*points, **prior).exponent


def with_noise_bars(values, density, samples, factor):
    """A relative error is a factor over sqrt(samples * density^3); samples is nodes times runs."""
    errors = factor / np.sqrt(samples * np.array(density, float) ** 3)
    return [Estimate(float(x), float(x) * error) for x, error in zip(values, errors, strict=True)]


def test_the_bias_of_delta_is_upwards_and_within_its_error():
    times = np.geomspace(1, SIZE["decay_time"], 161)
    falls = fall_times(rate_equations("d_lam", [0], times)[0], start=0.3)
    samples = SIZE["decay_nodes"] * SIZE["decay_runs"]
    levels, falls = falls.x, with_noise_bars(falls.y, falls.x, samples, 2.3)
    delta = -1 / exponent(levels, falls, levels)
    assert 0 < delta.value - 0.5 < delta.error


def test_the_biases_of_the_crossover_exponents_are_within_their_errors():
    distance, time, density = either_side("d_lam", LAM, SIZE["lam_steps"])
    samples = SIZE["lam_nodes"] * SIZE["step_runs"]
    density = with_noise_bars(density, density, samples, 0.22)
    time = with_noise_bars(time, density, samples, 0.55)
    beta = 1 / exponent(density, distance, density, width=3)
    assert 0 < beta.value - 0.5 < beta.error
    nu = -exponent(distance, time, density, width=2)
    assert 0 < 1 - nu.value < nu.error
    distance, _, density = either_side("d_sigma", 1 - SIGMA, SIZE["sigma_steps"])
    density = with_noise_bars(density, density, SIZE["sigma_nodes"] * SIZE["step_runs"], 0.42)
    assert (beta * exponent(density, distance, density)).distance(0.5) < 1
