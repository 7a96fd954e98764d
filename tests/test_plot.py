"""The pictures put things where the theory has them, and leave the user's settings alone."""

import itertools
import tracemalloc

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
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


def test_a_snapshot_colours_only_the_time_that_it_shows():
    start = {"initial": {"I": 0.5}, "times": np.zeros(2000), "snapshots": True}
    runs = ep.simulate(ep.models.sis, ep.lattice(64), {"lam": 1, "gamma": 1}, **start)
    ax = pyplot.subplots()[1]
    tracemalloc.start()
    ep.plot.snapshot(runs, ax=ax)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < runs["configuration"].size  # the colours of all times take 12 bytes for each


def test_a_selected_time_is_drawn_as_the_last_one_is():
    outbreak = ep.outbreaks(8, 3, 0.5, 0.5, 0.5, 0.1, times=range(4), snapshots=True, seed=1)
    one, until = (ep.plot.snapshot(outbreak.sel(time=time)) for time in (2, [0, 1, 2]))
    assert one.get_title() == until.get_title() == "$t$ = 2"
    with pytest.raises(ValueError, match="'time' was dropped"):
        ep.plot.snapshot(outbreak.sel(time=2, drop=True))
    pixels = one.images[0].get_array()
    assert np.array_equal(pixels, until.images[0].get_array())
    is_infected = np.isclose(pixels, to_rgb(style.STATES["I"])).all(axis=-1)
    assert np.array_equal(is_infected, outbreak["infected_map"].isel(run=0).sel(time=2) > 0)


def long_film():
    start = {"initial": {"I": 0.5}, "times": range(50_000), "snapshots": True}
    return ep.plot.film(ep.simulate(ep.models.sis, ep.lattice(3), {"lam": 1, "gamma": 1}, **start))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (long_film, "1 to 2000 frames"),
        (lambda: style.slider(Figure(), print, itertools.count()), "1 to 2000 frames"),
        (lambda: style.slider(Figure(), print, []), "given none"),
        (lambda: style.slider(Figure(), print, [1], frames_per_second=0), "must be positive"),
        (lambda: style.panels(1000, 1000), "up to 400 panels"),
        (lambda: style.shades(10**9), "at most 100,000"),
    ],
)
def test_work_with_no_bound_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def shown(text):
    """What Matplotlib draws for a label that is not mathematics."""
    text.figure.draw_without_rendering()
    assert "$" not in text.get_text().replace(r"\$", "")
    return text.get_text().replace(r"\$", "$")


@pytest.mark.parametrize("name", ["_", "__", "_a", "a_", "a__b"])
def test_a_parameter_that_is_no_symbol_is_drawn_as_text(name):
    theory = ep.mean_field(ep.Model({"S + I -> 2I": name, "I -> S": "a_b_c"}))
    ax = ep.plot.branches(theory, {name: (0.5, 2)}, {"a_b_c": 1})
    assert shown(ax.xaxis.label) == name
    ax = ep.plot.phases(theory, {"a_b_c": (0.5, 1), name: (0.1, 2)})
    assert shown(ax.yaxis.label) == name and ax.get_xlabel() == "$a_{b c}$"


@pytest.mark.parametrize("name", ["_", "$", "$^$", r"$\frac$", "50% {x", "</td>", "a^b^c"])
def test_the_names_in_a_fit_are_drawn_as_text(name):
    rng = np.random.default_rng(1)
    p = {size: 2 * np.exp(np.array([-1, 0.1, 1]) / size) for size in (8, 16, 32, 64)}
    shares = {size: rng.normal(1, 0.01, (100, 3)) / (1 + (2 / p[size]) ** size) for size in p}
    runs = {size: xr.Dataset({"w": (("run", name), shares[size])}, {name: p[size]}) for size in p}
    fit = ea.finite_size_scaling(runs, "w", {name: "w"})
    assert shown(fit.plot().xaxis.label) == name
    assert shown(fit.plot(observable=name).yaxis.label) == name

    def probe(rho):
        growth = np.outer([-0.02, 0.02], [-0.5, 0.5])
        densities = rho * np.exp(growth) * rng.normal(1, 0.001, (20, 2, 2))
        return xr.DataArray(densities, {"run": range(20), name: [0.98, 1.02], "time": [0, 1]})

    branch = ea.steady_branch([probe(rho) for rho in (0.01, 0.05, 0.1, 0.2)], np.ones_like)
    assert shown(branch.plot().xaxis.label) == name


def test_a_caption_stays_text():
    page = style.slider(Figure((1, 1)), len, ['"></td><b>'], "<i>{}").html
    assert page.count("&lt;i&gt;&quot;&gt;&lt;/td&gt;&lt;b&gt;") == 2 and "<b>" not in page


@pytest.mark.parametrize("label", [r"$\lambda_{c}$ = {:g}", "{} {}", "{", 3])
def test_a_label_that_is_no_format_is_named(label):
    with pytest.raises(ValueError, match="braces doubled"):
        ep.plot.curves({1: ea.Curve([1, 2], [1, 2])}, label=label)
