"""Schedules, snapshots as starts, stopping at extinction, incidence and the log of events."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats
from test_exact_law import FALSE_ALARM, GRAPHS, MVE, SIRS, fit_of_counts, generator

import epilib as ep

P = {"lam": 3, "gamma": 1}
BUSY = ep.Model(
    {"S + I -> 2I": "lam", "S + 2I -> 3I": 2, "I -> R": "gamma", "2R -> 2S": 1}, mobility={"S": "D"}
)


def reopened(result, folder):
    result.to_netcdf(folder / "runs.nc")
    return xr.load_dataset(folder / "runs.nc")


@pytest.mark.parametrize("name", ["lanes", "lattice", "star", "weighted"])
def test_the_law_under_several_schedules(name):
    graph, matrix, options = GRAPHS[name]
    params = {
        "lam": ep.schedule({0: 4, 0.3: 0, 0.8: 6, 50: 1}),
        "gamma": ep.schedule(pd.Series([0.2, 2], index=[-1, 0.5])),
        "D": ep.schedule({0: 0, 0.3: 2}),
    }
    runs = ep.simulate(
        BUSY,
        graph,
        params,
        initial={"I": [0]},
        times=[0.3, 0.6, 1.2],
        runs=20_000,
        seed=1,
        **options,
    )
    periods = [(0.3, 4, 0.2, 0), (0.5, 0, 0.2, 2), (0.6, 0, 2, 2), (0.8, 0, 2, 2), (1.2, 6, 2, 2)]
    law, now = None, 0
    for end, lam, gamma, mobility in periods:
        configurations, rates = generator(BUSY.subs(lam=lam, gamma=gamma, D=mobility), matrix)
        if law is None:
            law = np.array([c == ("I", *"S" * (len(c) - 1)) for c in configurations], float)
        law, now = law @ linalg.expm(rates * (end - now)), end
        if end in runs.time:
            assert fit_of_counts(runs.sel(time=end), BUSY, configurations, law) > FALSE_ALARM


def test_a_schedule_goes_with_a_sweep_and_is_saved(tmp_path):
    params = {"lam": ep.schedule({0: 3, 1: 0}), "gamma": [0, 1]}
    for carry in None, "gamma":
        runs = ep.simulate(
            ep.models.sir, ep.lattice(10), params, initial={"I": 0.1}, times=[0, 1, 5], runs=3,
            incidence=True, carry=carry,
        )  # fmt: skip
        assert (runs["S"].sel(time=5) == runs["S"].sel(time=1)).all()
        assert (runs["S"].sel(time=1, gamma=0) < 0.9).all()
        assert ep.repeat(reopened(runs, tmp_path)).identical(runs)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({5: 1}, "value for time 0"),
        ({}, "value for time 0"),
        ([1, 2], "dict of values by time"),
        ({0: np.nan}, "must be finite"),
        ({0: "high"}, "must be a real number"),
        (pd.Series([1, 2], index=[0, 0]), "two values for time 0"),
        (pd.Series([1], index=pd.to_datetime(["2020-03-01"])), "days since the start"),
        (pd.Series([1], index=pd.to_timedelta([0], "D")), "days since the start"),
    ],
)
def test_a_bad_schedule_is_named(values, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ep.schedule(values)


def test_a_schedule_is_refused_where_it_has_no_meaning():
    model, graph, steps = ep.models.sis, ep.lattice(5), ep.schedule({0: 1, 1: -1})
    for call in (
        lambda: ep.spreading(model, graph, P | {"lam": steps}, times=[1]),
        lambda: ep.quasi_stationary(model, graph, P | {"lam": steps}, time=1),
        lambda: ep.master_equation(model, 5, P | {"lam": steps}),
    ):
        with pytest.raises(TypeError, match="is a schedule, which only"):
            call()
    for value, words in (steps, "not negative"), ({0: 1}, "ep.schedule"), ([steps], "one call"):
        with pytest.raises((ValueError, TypeError), match=words):
            ep.simulate(model, graph, P | {"lam": value}, initial={"I": 1}, times=[2])


@pytest.mark.parametrize("name", ["complete", "lattice", "star"])
@pytest.mark.parametrize("incidence", [False, True])
def test_going_on_from_snapshots_under_the_same_seed_is_one_longer_run(name, incidence):
    (graph, matrix, _), model = GRAPHS[name], ep.Model(MVE)
    options = {"times": [0.4], "runs": 20_000, "seed": 1, "incidence": incidence}
    first = ep.simulate(model, graph, {}, initial={"I": [0]}, snapshots=True, **options)
    second = ep.simulate(model, graph, {}, initial=first.isel(time=-1), **options)
    configurations, rates = generator(model, matrix)
    law = linalg.expm(0.8 * rates)[configurations.index(("I", *"S" * (len(matrix) - 1)))]
    assert fit_of_counts(second.isel(time=0), model, configurations, law) > FALSE_ALARM


def test_a_snapshot_is_matched_by_name_and_saved(tmp_path):
    graph, options = nx.karate_club_graph(), {"snapshots": True, "runs": 3, "seed": 1}
    first = ep.simulate(ep.models.sir, graph, P, initial={"I": 0.5}, times=[1], **options)
    first = reopened(first, tmp_path)
    other = ep.Model({"R -> S": 1, "I -> R": 1, "S + I -> 2I": 1})
    for snapshot in first, first.configuration.isel(run=1, time=0):
        later = ep.simulate(other, graph, {}, initial=snapshot, times=[0, 1], **options)
        assert (
            later["R"].sel(time=0)
            == (snapshot if "run" in snapshot.dims else first.isel(run=1))["R"].squeeze()
        ).all()
        assert ep.repeat(reopened(later, tmp_path)).identical(later)
    steady = ep.quasi_stationary(other, graph, {}, time=1e-9, initial=first, runs=3)
    np.testing.assert_allclose(steady["density"], first["I"][:, 0])


def test_a_call_that_takes_no_snapshot_says_so():
    sir, graph = ep.models.sir, ep.lattice(4)
    run = ep.simulate(sir, graph, P, initial={"I": 0.5}, times=[1], snapshots=True, seed=1)
    for theory in ep.mean_field(sir), ep.quenched_mean_field(sir, graph):
        with pytest.raises(TypeError, match="initial is a snapshot, which only simulate"):
            theory.integrate(P, initial=run.isel(run=0, time=-1), times=[1])
    with pytest.raises(TypeError, match="initial is a snapshot, which only simulate"):
        ep.master_equation(sir, 16, P).extinction_time(run)


def test_a_bad_snapshot_is_named():
    def start(initial, model=ep.models.sir, graph=None, runs=2):
        return ep.simulate(
            model,
            graph or nx.path_graph("abcd"),
            P,
            initial=initial,
            times=[0, 9],
            runs=runs,
            seed=1,
            snapshots=True,
        )

    first = start({"I": ["a"]})
    last = first.isel(time=-1)
    for words, call in {
        "2 values of 'time': select one": lambda: start(first),
        "snapshots=True": lambda: start(last.drop_vars("configuration")),
        "continue each with runs=2": lambda: start(last, runs=3),
        "'R', which is no state": lambda: start(last, ep.models.sis),
        "each of the graph's 9 nodes": lambda: start(last, graph=ep.lattice(3)),
        "other nodes": lambda: start(last, graph=nx.path_graph("wxyz")),
        "indices": lambda: start(np.array([0, 1, 2, 3])),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize("incidence", [False, True])
@pytest.mark.parametrize(
    "graph", [ep.complete_graph(16), ep.lattice(4), nx.star_graph(15)], ids=str
)
def test_a_run_that_stops_at_extinction_keeps_its_last_state(graph, incidence):
    """The healthy never rest, so without stopping this would take 10^15 events."""
    params = {"a": 1, "b": 1.5, "c": 1, "k": 0.3}
    options = {"initial": {"I": 0.5}, "runs": 3000, "seed": 1, "incidence": incidence}
    stopped = ep.simulate(
        ep.models.dilution, graph, params, times=[1e3, 1e10], stop_at_extinction=True, **options
    )
    assert (stopped["I"] == 0).all() and (stopped["V"].diff("time") == 0).all()
    going = ep.simulate(ep.models.dilution, graph, params, times=[40], **options | {"seed": 2})
    assert stats.ks_2samp(stopped.extinction_time, going.extinction_time).pvalue > FALSE_ALARM
    assert ep.repeat(stopped).identical(stopped)


@pytest.mark.parametrize(
    "graph", [ep.complete_graph(100), ep.lattice(10), nx.wheel_graph(100)], ids=str
)
def test_the_reactions_that_fired_account_for_every_change(graph):
    runs = ep.simulate(
        BUSY, graph, P | {"D": 1}, initial={"I": 0.2}, times=[0, 1, 4], runs=5, incidence=True
    )
    assert runs["fired"].dims == ("run", "time", "reaction")
    one, two, recovered, waned = (runs["fired"].sel(reaction=text) for text in BUSY._written)
    np.testing.assert_allclose(100 * runs["I"], 20 + one + two - recovered, atol=1e-9)
    np.testing.assert_allclose(100 * runs["R"], recovered - 2 * waned, atol=1e-9)
    assert (two[:, -1].sum() > 0) and (runs["fired"].sel(time=0) == 0).all()


def test_reactions_with_one_effect_are_told_apart():
    model = ep.Model({"S -> I": 1, "S + X -> I + X": 6})
    runs = ep.simulate(
        model,
        ep.complete_graph(1000),
        {},
        initial={"X": 0.5},
        times=[50],
        runs=20,
        seed=1,
        incidence=True,
    )
    assert stats.binomtest(int(runs["fired"][:, 0, 0].sum()), 20 * 500, 1 / 4).pvalue > FALSE_ALARM


@pytest.mark.parametrize("names", [int, lambda k: 10 * k + 3, str, lambda k: (k, "x")])
def test_the_events_replay_as_a_possible_history(names):
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(40, 3, seed=1), names)
    cases = [names(k) for k in range(10)]
    params = P | {"D": ep.schedule({0: 1, 2: 0})}
    log = ep.events(BUSY, graph, params, initial={"I": cases}, until=4, seed=1)
    assert log.equals(ep.events(BUSY, graph, params, initial={"I": cases}, until=4, seed=1))
    assert set(log["reaction"]) == {*BUSY._written, "mobility"}
    assert log["time"].is_monotonic_increasing and log["time"].max() < 4
    assert log["time"][log["reaction"] == "mobility"].max() < 2
    state = {node: "I" if node in cases else "S" for node in graph}
    for _, rows in log.groupby("time"):
        for row in rows.itertuples():
            causes = [x for x in (row.cause, row.second_cause) if not pd.isna(x)]
            met = {"S + I -> 2I": "I", "S + 2I -> 3I": "II", "I -> R": "", "2R -> 2S": "R"}
            assert state[row.node] == row.before and len(set(causes)) == len(causes)
            assert "".join(state[x] for x in causes) == met.get(row.reaction, row.after)
            assert all(graph.has_edge(row.node, cause) for cause in causes)
        state |= dict(zip(rows["node"], rows["after"], strict=True))


def test_a_cause_is_drawn_by_the_weight_of_its_edge():
    graph = nx.DiGraph()
    for k in range(0, 6000, 3):
        graph.add_weighted_edges_from([(k + 1, k, 1), (k + 2, k, 3)])
    cases = [node for node in graph if node % 3]
    log = ep.events(
        ep.Model({"S + I -> 2I": 1}), graph, {}, initial={"I": cases}, until=99, seed=1, weight=True
    )
    assert stats.binomtest(int((log["cause"] % 3 == 2).sum()), 2000, 0.75).pvalue > FALSE_ALARM
    assert stats.kstest(log["time"], "expon").pvalue > FALSE_ALARM


def test_a_log_of_any_length_is_whole():
    model = ep.Model(SIRS)
    log = ep.events(model, ep.complete_graph(1000), {}, initial={"I": 0.2}, until=500, seed=1)
    assert len(log) > 2**18 and log["time"].iloc[-1] > 499.9
    assert (log.groupby("node")["after"].shift().fillna(log["before"]) == log["before"]).all()
    empty = ep.events(model, ep.complete_graph(10), {}, initial={}, until=5)
    assert empty.empty and list(empty) == list(log)
    with pytest.raises(ValueError, match="one run, but 'lam' is an array"):
        ep.events(ep.models.sis, ep.lattice(3), P | {"lam": [1, 2]}, initial={}, until=1)


def test_short_calls_in_a_chain_do_not_get_stuck_on_an_unchanged_snapshot(tmp_path):
    model, graph, state = ep.Model({"I -> S": 1}), ep.lattice(1), {"I": 1.0}
    for _ in range(200):
        state = ep.simulate(model, graph, {}, initial=state, times=[0.1], seed=1, snapshots=True)
    assert state["I"] == 0
    assert ep.repeat(reopened(state, tmp_path)).identical(state)


def test_a_recorded_snapshot_keeps_its_states_and_its_nodes():
    graph, options = nx.path_graph("abcd"), {"times": [0], "runs": 3, "seed": 1}
    first = ep.simulate(
        ep.models.sir, graph, P, initial={"I": 0.25, "R": 0.5}, snapshots=True, **options
    )
    later = ep.simulate(ep.models.sir, graph, P, initial=first, **options | {"times": [0, 1]})
    assert ep.repeat(later).identical(later)
    latent = ep.Model({"S + I -> E + I": "lam", "E -> I": 1, "I -> R": "gamma"})
    assert (ep.repeat(later, model=latent)["R"].sel(time=0) == 0.5).all()
    fewer = ep.repeat(later, initial=first.isel(run=[0, 1]), runs=2)
    assert fewer.equals(later.isel(run=[0, 1]))


def test_a_state_in_which_nothing_can_happen_costs_nothing():
    forever, graph = {"lam": 1, "gamma": 0}, nx.path_graph(3)
    assert len(ep.events(ep.models.sir, graph, forever, initial={"I": [0]}, until=1e14)) == 2
    assert ep.spreading(ep.models.sir, graph, forever, times=[1e14])["infected"] == 3


def test_events_that_outgrow_the_memory_are_stopped(monkeypatch):
    monkeypatch.setattr("epilib.simulation.chain.events.trajectories.free_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="more than fit in memory"):
        ep.events(ep.models.sis, ep.lattice(100), P, initial={"I": 1}, until=1e9)
