"""The pictures put things where the theory has them, and leave the user's settings alone."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from pytest import approx

import epilib as ep
from epilib import analysis as ea
from epilib.plot import style

P = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
THEORY = ep.mean_field(ep.models.mve)


@pytest.fixture(autouse=True)
def settings_stay():
    pyplot.close(pyplot.figure())  # settles the backend
    before = dict(matplotlib.rcParams)
    yield
    assert dict(matplotlib.rcParams) == before
    pyplot.close("all")


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def phase_at(ax, *point):
    regions = ((fill.get_label(), path) for fill in ax.collections for path in fill.get_paths())
    return [label for label, path in regions if path.contains_point(point)]


def test_a_bifurcation_diagram():
    mine = pyplot.subplots()[1]
    ax = ep.plot.branches(THEORY, {"lam": (0.3, 0.8)}, at=P, ax=mine)
    assert ax is mine and ax.get_xlabel() == r"$\lambda$"
    assert drawn(ax, "fold")[:, 0] == approx([0.4925404])
    assert drawn(ax, "abrupt threshold") == approx(np.array([[0.7, 0]]))
    for dashes, density in ("-", 0.6903546), ("--", 0.0190471):
        x, y = next(
            line for line in ax.lines if line.get_ls() == dashes and any(line.get_ydata())
        ).get_data()
        assert np.interp(0.65, np.sort(x), y[np.argsort(x)]) == approx(density, abs=1e-3)


def test_a_phase_diagram():
    ax = ep.plot.phases(THEORY, {"sigma": (0, 1), "lam": (0, 1)}, at=P)
    assert drawn(ax, "tricritical point")[0] == approx([0.107 / 0.17, 0.17 / 0.9])
    sigma, lam = drawn(ax, "continuous threshold")[1:-1].T
    assert lam == approx(0.07 / (1 - sigma), rel=0.01)
    found = [phase_at(ax, 0.9, lam) for lam in (0.48, 0.51, 0.68, 0.72)]
    assert found == [["disease-free"], ["bistable"], ["bistable"], ["endemic"]]


def test_pairs_have_no_phase_that_is_only_rounding():
    ax = ep.plot.phases(
        ep.pair_approximation(ep.models.mve, 4), {"sigma": (0.6, 1), "lam": (0, 1)}, P
    )
    assert {fill.get_label() for fill in ax.collections} == {"disease-free", "bistable", "endemic"}


def test_a_snapshot_and_a_film():
    start = {"initial": {"I": [7]}, "times": [0, 0], "snapshots": True}
    runs = ep.simulate(ep.models.mve, ep.square_lattice(5), P, **start)
    pixels = ep.plot.snapshot(runs, colours={"S": "white"}).images[0].get_array()
    assert tuple(pixels[1, 2]) == approx(to_rgb(style.STATES["I"])) and pixels[2, 1].min() == 1
    outbreak = ep.outbreaks(8, 3, 0.5, 0.5, 0.5, 0.5, times=range(4), snapshots=True)
    assert ep.plot.film(outbreak).html.count("<img") == 4


def test_curves_and_fits_draw_on_the_axes_given():
    x = np.geomspace(1, 100, 12)
    family = {size: ea.Curve(x, 3 * x**-0.5 * np.exp(size / x), 1e-3) for size in (1, 2)}
    mine = pyplot.subplots()[1]
    assert family[1].plot(ax=mine) is ep.plot.curves(family, ax=mine) is mine
    fitted = drawn(ea.power_law(family[1], correction=1).plot(), "with its correction")
    assert fitted[:, 1] == approx(family[1].between(fitted[0, 0]).y)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: ep.plot.branches(ep.models.mve, {"lam": (0, 1)}, P), "mean_field"),
        (lambda: ep.plot.branches(THEORY, {"lamb": (0, 1)}, P), "did you mean 'lam'"),
        (lambda: ep.plot.branches(THEORY, {"lam": (1, 0)}, P), "low to high"),
        (lambda: ep.plot.phases(THEORY, {"lam": (0, 1)}, P), "2 parameter"),
        (lambda: ep.plot.phases(THEORY, {"sigma": (0, 1), "lam": (0, 1)}), "missing parameter"),
        (lambda: ep.plot.snapshot(ep.outbreaks(4, 2, 1, 1, 1, 1)), "snapshots=True"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mistake()
