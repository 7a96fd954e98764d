"""One result of each released analysis, on made-up data that follow its assumptions."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.special import expit

from epilib import analysis as ea

TIMES = np.geomspace(1, 1000, 31)
SIZES = 8, 16, 32, 64, 128


def runs(rng, mean, noise=0.01, count=40):
    """`count` runs that scatter about the DataArray `mean`."""
    scatter = rng.normal(1, noise, (count, *mean.shape))
    return mean * xr.DataArray(scatter, dims=("run", *mean.dims))


def axis(name, values):
    return xr.DataArray(values, {name: values})


def spreading(rng):
    t, lam = axis("time", TIMES), axis("lam", [0.999, 1.0002, 1.001])
    departure = np.exp((lam - 1) * t**0.8)
    means = {"survival": t**-0.45, "infected": t**0.23, "square_distance": t**1.36}
    return xr.Dataset({name: runs(rng, y * departure) for name, y in means.items()})


def quasi_stationary(rng, size):
    u = (axis("lam", [0.998, 1.0005, 1.002]) - 1) * size
    density = size**-0.8 * np.exp(u)
    means = {
        "density": density,
        "density_squared": 1.3 * density**2 * np.exp(-u / 3),
        "lifetime": size**1.76 * np.exp(2 * u),
    }
    return xr.Dataset({name: runs(rng, y, 0.003) for name, y in means.items()})


def wrapping(rng, size):
    p = axis("p", 2 * np.exp(np.array([-1, 0.1, 1]) / size))
    return xr.Dataset({"wraps": runs(rng, expit(size * np.log(p / 2)), count=100)})


def probe(rng, density):
    rate = axis("r", (1 + 0.4 * density) * np.array([0.98, 1.02]))
    growth = rate / (1 + 0.4 * density) - 1
    return runs(rng, density * np.exp(growth * axis("time", [-0.5, 0.5])), 0.001)


@cache
def fits():
    rng = np.random.default_rng(1)

    def noisy(x, y):
        return ea.Curve(x, y * rng.normal(1, 0.003, len(x)), 0.003 * y)

    def front(values, times, count):
        moved = np.tanh((axis("lam", values) - 1) * axis("time", times) / 10)
        return runs(rng, 0.3 * (1 + moved), count=count)

    def either_side(distance, times):
        growth = axis("g", [-distance, distance])
        return runs(rng, np.sqrt(growth / -np.expm1(-2 * growth * axis("time", times))))

    t, x = TIMES, np.linspace(-0.2, 0.2, 9)
    decays = {d: noisy(t, t**-0.5 * np.exp(d * t**0.8)) for d in np.linspace(-2e-3, 2e-3, 5)}
    ratios = {size: noisy(x, 2 + np.tanh(x * size**0.75)) for size in (8, 16, 32)}
    steady = {size: quasi_stationary(rng, size) for size in SIZES}
    density = np.geomspace(0.02, 0.25, 8)
    return {
        "power_law": ea.power_law(decays[0]),
        "critical_point": ea.critical_point(decays),
        "collapse_decay": ea.collapse_decay(decays),
        "collapse": ea.collapse(ratios, critical="free", y_exponent=0),
        "crossing": ea.crossing(ratios),
        "spreading_exponents": ea.spreading_exponents(spreading(rng)),
        "quasi_stationary_exponents": ea.quasi_stationary_exponents(steady),
        "moment_ratio_crossing": ea.moment_ratio_crossing(steady),
        "finite_size": ea.finite_size_scaling({L: wrapping(rng, L) for L in SIZES}, "wraps"),
        "standstill": ea.find_standstill(front, (0.5, 2), until=40),
        "asymptotic_exponent": ea.asymptotic_exponent(density, noisy(density, density**2), density),
        "crossover_times": ea.crossover_times(either_side, [0.1, 0.05], until=15),
        "steady_branch": ea.steady_branch(
            [probe(rng, rho) for rho in (0.01, 0.05, 0.1, 0.2)], lambda rho: 1 + 0.4 * rho
        ),
    }
