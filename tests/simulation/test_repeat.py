"""`repeat` makes the recorded call or refuses, and a file's attributes are only ever data."""

import base64
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import sympy as sp
import xarray as xr

import epilib as ep

STORED = sorted((Path(__file__).parents[1] / "released/stored").glob("*.nc"))
P = {"lam": 2, "gamma": 1}


def sis(graph, params=P, **options):
    options = {"initial": {"I": 0.5}, "times": [0, 1], "runs": 2, "seed": 1} | options
    return ep.simulate(ep.models.sis, graph, params, **options)


def reopened(result, folder):
    result.to_netcdf(folder / "runs.nc")
    return xr.load_dataset(folder / "runs.nc")


@pytest.mark.parametrize("names", [[1, 2, 3], ["b", "a", "c"], [(0, 1), (1, 0), 2.5], [0, 1, 2]])
@pytest.mark.parametrize("snapshots", [False, True])
def test_nodes_keep_their_names(names, snapshots, tmp_path):
    graph = nx.path_graph(names)
    saved = reopened(sis(graph, initial={"I": names[1:]}, snapshots=snapshots), tmp_path)
    assert ep.repeat(saved).identical(saved)
    start = {"initial": {"I": names[:1]}, "snapshots": True}
    assert ep.repeat(saved, **start).identical(sis(graph, **start))
    larger = nx.path_graph([-1, *names])
    expected = sis(larger, initial={"I": names[1:]}, snapshots=snapshots)
    assert ep.repeat(saved, graph=larger).identical(expected)


def test_names_that_were_not_stored_are_not_guessed():
    graph = nx.path_graph([frozenset("a"), frozenset("b")])
    for result in sis(graph), xr.load_dataset(STORED[0].with_name("simulate-1-network.nc")):
        with pytest.raises(ValueError, match="names of the graph's nodes"):
            ep.repeat(result, initial={"I": [1]})


def test_a_new_graph_is_weighted_as_the_old_one_was():
    graph = nx.karate_club_graph()
    weighted = sis(graph, weight=True)
    assert ep.repeat(weighted, graph=graph).identical(weighted)
    with pytest.raises(ValueError, match="give graph="):
        ep.repeat(weighted, weight=None)


@pytest.mark.parametrize("along", ["run", "lam", "time", "batch"])
def test_joined_results_are_refused(along):
    graph = ep.complete_graph(10)
    parts = [sis(graph, P | {"lam": [1, 2]}, seed=seed) for seed in (1, 2)]
    joined = xr.concat(parts, along, coords="different", compat="equals")
    with pytest.raises(ValueError, match=f"along '{along}'.*xr.concat"):
        ep.repeat(joined)
    assert ep.repeat(parts[0].isel(lam=0, run=[1])).identical(parts[0])


def test_huge_whole_numbers_are_saved(tmp_path):
    result = ep.outbreaks(4, 2, 0.5, 0.5, 0.5, 0.5, until=10**20, seed=10**30)
    assert ep.repeat(reopened(result, tmp_path)).identical(result)


@pytest.mark.parametrize(
    "drift", ["6*7", ["Function", "exit"], ["Symbol", "x"], ["sympify", "6*7"], ["Float", "1"], 1.5]
)
def test_text_in_an_equation_is_not_run(drift):
    paths = ep.langevin(ep.diffusion(drift=0, variance=0), initial=0, times=[1], step=0.1)
    paths.attrs["expressions"] = json.dumps(["Tuple", "x", 0, drift, 0, ["Tuple", -99, 99]])
    with pytest.raises(ValueError, match="'expressions' is damaged"):
        ep.repeat(paths)


def test_nor_is_the_name_of_a_parameter_or_an_index():
    x, text = sp.Symbol("x"), sp.Symbol("6*7")
    with pytest.raises(ValueError, match="neither the variable nor a parameter"):
        summed = ep.diffusion(drift=sp.Sum(x * text, (text, 1, 2)), variance=0)
        ep.langevin(summed, initial=0, times=[1], step=0.1)
    equation = ep.diffusion(drift=4 * text + x / 10**30, variance=0)
    paths = ep.langevin(equation, {"6*7": 1}, initial=0, times=[1], step=0.1)
    assert ep.repeat(paths)["x"].item() == pytest.approx(4)
    with pytest.raises(ValueError, match="unknown parameter 'typo'"):
        ep.repeat(paths, params={"6*7": 1, "typo": 2})


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_damaged_attribute_is_refused_or_changes_nothing(path):
    saved = xr.load_dataset(path)
    for name in saved.attrs:
        for value in "6*7", '["6*7"]', '{"6*7": "6*7"}', -2.5, np.arange(2), None:
            damaged = saved.copy()
            damaged.attrs[name] = value
            if value is None:
                del damaged.attrs[name]
            try:
                again = ep.repeat(damaged)
            except (ValueError, TypeError):
                continue
            xr.testing.assert_allclose(again[list(saved.data_vars)], saved)


@pytest.mark.parametrize(
    "offsets",
    [[0, 10**8, 0, 0, 0], [0, 5, 1, 6, 6], [0, -1, 3, 5, 6], [1, 1, 3, 5, 6], [0, 1, 3, 5, 99], []],
)
def test_damaged_offsets_are_refused_before_anything_follows_them(offsets):
    saved = sis(nx.path_graph(4))
    saved.attrs["graph_offsets"] = base64.b64encode(np.array(offsets, "<i8").tobytes()).decode()
    with pytest.raises(ValueError, match="is damaged.*graph_offsets"):
        ep.repeat(saved)


@pytest.mark.parametrize("depth", [600, 100_000])
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_no_attribute_can_overflow_the_stack(path, depth):
    saved = xr.load_dataset(path)
    nested = "[" * depth + "]" * depth
    for name in saved.attrs.keys() & {"graph_labels", "params", "initial", "expressions", "model"}:
        for value in nested, f'{{"I": {nested}}}':
            with pytest.raises(ValueError, match=f"'{name}' is damaged"):
                ep.repeat(saved.assign_attrs({name: value}))


@pytest.mark.parametrize("function", ["factorial", "gamma", "fibonacci", "bell", "harmonic"])
def test_a_stored_equation_cannot_ask_for_endless_arithmetic(function):
    paths = ep.langevin(ep.diffusion(drift=0, variance=0), initial=0, times=[1], step=0.1)
    drift = [function, 10**12]
    paths.attrs["expressions"] = json.dumps(["Tuple", "x", 0, drift, 0, ["Tuple", -99, 99]])
    with pytest.raises(ValueError, match="'expressions' is damaged"):
        ep.repeat(paths)
