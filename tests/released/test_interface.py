"""Every name and argument that a released manual offers. Add to these tables; never take away."""

import ast
import inspect
from functools import cache
from importlib import import_module

import epilib_reference
import pytest
from matplotlib.figure import Figure
from released_fits import fits

import epilib as ep
import epilib.publishing
from epilib import analysis as ea
from epilib.plot import style as plot_style
from epilib.publishing import Chapter, Claim, cli
from epilib.studies import outbreak_scaling, style

P = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
NOISE = {"alpha": 0.4, "lam": 0.5, "s": 3}

CALLS = """
ep.Model(reactions, infected=None, contact="fraction", *, mobility=0)
ep.lattice(side, dimension=2, neighbours=None)
ep.spreading(model, graph, params, *, times, runs=1, seed=None, first_case=None, population=None)
ep.spreading(model, graph, params, *, times, executor=None, weight=None)
ep.quasi_stationary(model, graph, params, *, time, runs=1, seed=None, relaxation=None)
ep.quasi_stationary(model, graph, params, *, time, initial=None, executor=None, weight=None)
ep.Model(reactions, *, inert=None)
ep.schedule(values)
ep.events(model, graph, params, *, initial, until, seed=None, weight=None, stop_at_extinction=False)
ep.simulate(model, graph, params, *, initial, times, incidence=False, stop_at_extinction=False)
ep.simulate(model, graph, params, *, initial, times, method=None)
ep.complete_graph(n)
ep.square_lattice(side)
ep.random_regular(n, degree, seed=None)
ep.simulate(model, graph, params, *, initial, times, runs=1, seed=None, reactivate=False)
ep.simulate(model, graph, params, *, initial, times, executor=None, carry=None, snapshots=False)
ep.simulate(model, graph, params, *, initial, times, weight=None)
ep.outbreaks(side, density, d_s, d_i, mu_c, mu_r, *, runs=1, seed=None, times=None, until=None)
ep.outbreaks(side, density, d_s, d_i, mu_c, mu_r, *, snapshots=False, executor=None)
ep.clusters(occupied)
ep.langevin(equation, params=None, *, initial, times, step, runs=1, seed=None, executor=None)
ep.repeat(result, **changes)
ep.mean_field(model, degree=None, *, population=None)
ep.pair_approximation(model, degree, *, uncorrelated=(), population=None)
ep.heterogeneous_mean_field(model, graph, *, weight=None, population=None)
ep.quenched_mean_field(model, graph, *, weight=None, population=None)
network.threshold(parameter, at=None, *, between=None)
network.endemic_state(at=None, *, by_class=False)
network.integrate(params, *, initial, times, by_class=False)
ea.susceptibility(runs, *, size=None)
ea.susceptibility_peak(runs)
ep.master_equation(model, n, params)
ep.fokker_planck(model)
ep.diffusion(model=None, *, size=None, noise=None, state=None, variable="x", convention=None)
ep.diffusion(model=None, *, drift=None, variance=None, domain=None)
ep.ising_mapping(source, variable=None, *, domain=None, scale=None)
ea.Curve(x, y, error)
ea.Estimate(value, error=0.0)
ea.average(*runs, x=None, combine=None)
ea.bootstrap(statistic, *ensembles, replicas=400, seed=0)
ea.collapse(curves, *, critical=None, y_exponent=None, correction=None, x_correction=None)
ea.collapse_decay(curves, *, critical="free", correction=None, since=None)
ea.critical_point(curves, *, correction=1.0)
ea.crossing(curves, *, drift=None)
ea.find_critical_point(experiment, bracket, *, until, correction=1.0)
ea.interpolate(curves, at)
ea.local_slopes(curve, span=3.0)
ea.power_law(curve, *, correction=None, critical=None)
ea.time_average(series)
ea.asymptotic_exponent(x, y, density, *, width=1.0, radius=1 / 3)
ea.common_value(estimates, independent=0.0)
ea.crossover_times(experiment, distances, *, until)
ea.fall_times(decay, *, start, steps=10)
ea.find_standstill(experiment, bracket, *, until, runs=16)
ea.finite_size_scaling(runs, ratio, observables=(), *, universal=None, critical=None)
ea.finite_size_scaling(runs, ratio, *, correction=Estimate(0.7, 0.2))
ea.moment_ratio_crossing(runs, *, correction=Estimate(0.75, 0.25))
ea.quasi_stationary_exponents(runs, *, correction=Estimate(0.75, 0.25))
ea.refine(analysis, experiment, values)
ea.scan_transition(experiment, bracket, ratio, *, runs)
ea.spreading_exponents(runs, *, correction=1.0, critical=None, eta=None, since=None)
ea.steady_branch(probes, guide, *, densities=None, bend=0.3)
ea.zero_crossing(curve)
plot.branches(theory, span, at=None, *, ax=None, color="#222222", label=None)
plot.collapse_by_hand(decays, critical, *, delta=(0, 1), nu_parallel=(0, 2.5))
plot.curves(family, *, ax=None, label="{:g}", **look)
plot.film(runs, *, ax=None, colours=None)
plot.live(model, sliders, at, *, initial=None, side=100, speed=None)
plot.phases(theory, spans, at=None, *, ax=None)
plot.snapshot(runs, *, ax=None, colours=None)
style.panels(columns=1, rows=1, *, height=None, letters=True, **options)
style.shades(count)
style.points(ax, x, y, error=None, **options)
style.band(ax, x, y, error, **options)
style.snapshot(ax, configuration, states, pale=False)
style.state_colours(states)
style.letter(axes)
style.slider(figure, draw, values, label="{:g}", *, start=0, frames_per_second=4)
outbreak_scaling.observable(name, runs, x=None)
publishing.Chapter(study, profile, seed, **parameters)
publishing.Claim(id, source, statement, published=None, cap=None, kind="reproduced", \
tolerance=0.0, depends=None, full_cap=None, universal=None, self_check=False)
chapter.seed(label, *, shared=False)
chapter.runs(count)
chapter.derive(id, expression, check=None)
chapter.measure(id, estimate, check=None, *, enough_data=True)
chapter.compare(id, ours, expected, errors=0.0, *, runs=None, enough_data=True)
chapter.test(id, holds, statistic, *, printed=None, enough_data=True)
chapter.glue(name, value, spec=".4g")
chapter.figure(name, figure)
chapter.claims()
model.rates(params)
model.values(params, free=())
model.subs(**replacements)
model.moving(mobility)
model.diagram(ax=None, colours=None)
theory.polynomial(at=None)
theory.disease_free_state(at=None)
theory.threshold(parameter, at=None, *, between=None)
theory.is_continuous(parameter, at=None, *, between=None)
theory.fold(parameter, at=None, *, between=None)
theory.tricritical_point(first, second, at=None, *, between=None)
theory.steady_states(at=None)
theory.reproduction_number(at=None)
theory.branch(parameter, at=None)
theory.integrate(params, *, initial, times)
chain.extinction_time(initial)
chain.quasi_stationary(initial=None)
chain.stationary(initial=None)
chain.evolve(initial, times)
law.mean(state)
law.variance(state)
law.marginal(state)
law.survival()
fp.linear_noise(n, params, *, near=1.0, initial=None, times=None)
fp.reduce(state=None)
fp.normal_form(control, at=None, order=3)
slow.quasi_stationary(n, params)
slow.extinction_time(n, params, initial=None)
noisy.closed_form()
noisy.stationary(params=None)
noisy.extrema(params=None)
noisy.cusp(first, second, at=None, within=None)
noisy.cusp_line(first, second, third)
density.pdf(x)
density.logpdf(x)
density.cdf(x)
density.ppf(q)
density.mean()
density.std()
density.expect(function)
mapping.at(params=None, near=None)
mapping.cusp(first, second, at=None, within=None)
point.m(x)
estimate.distance(other)
estimate.widened(*errors)
curve.between(low=-1e999, high=1e999)
curve.scaled(x=1.0, y=1.0)
curve.plot(ax=None, **look)
finite_size.exponent(name, *others)
finite_size.plot(ax=None, *, observable=None, **look)
"""

ATTRIBUTES = {
    "ep": "__version__ analysis models plot",
    "ea": "FitWarning InconclusiveError",
    "models": "sis sir mve dilution",
    "model": "states parameters symbols reactions infected carriers contact mobility",
    "reaction": "source target partner rate",
    "theory": "equations density parameters",
    "pairs": "equations unclosed closure threshold fold branch integrate",
    "network": "model parameters",
    "peak": "position height curve window p_value",
    "steady": "density densities stable growth",
    "chain": "counts generator",
    "law": "probability counts",
    "fp": "variables drift diffusion equation size",
    "slow": "variable drift variance manifold",
    "noisy": "drift variance ito_drift extremum_condition",
    "extremum": "position kind",
    "mapping": "m theta h exact",
    "point": "theta h centre scale",
    "estimate": "value error",
    "curve": "x y error",
    "power_law": "exponent amplitude window p_value",
    "critical_point": "critical delta curve curves window p_value",
    "collapse": "x_exponent y_exponent ratio critical curves determined window p_value",
    "collapse_decay": "delta nu_parallel beta critical curves determined window p_value",
    "crossing": "critical pairs window p_value",
    "spreading_exponents": "critical delta eta z curves window p_value",
    "quasi_stationary_exponents": "critical beta_over_nu z ratio curves window p_value",
    "moment_ratio_crossing": "critical ratio curves window p_value",
    "finite_size": "critical one_over_nu parameter ratios curves correction",
    "standstill": "critical curve window p_value",
    "asymptotic_exponent": "exponent amplitude x y fitted window p_value",
    "crossover_times": "distance time density",
    "steady_branch": "threshold fold window slope curve parameter",
    "live": "html",
    "by_hand": "html",
    "chapter": "size",
    "style": "STATES PHASES PALETTE MARKERS THEORY UNSTABLE GUIDE",
}

VARIABLES = {
    "simulated": "S V I configuration extinction_time run time node",
    "outbreaks": "removed duration extinct activated largest wraps wraps_both wrap_time mean_size "
    "mean_square_size mean_finite_size cluster_counts cluster_size survival infected walkers "
    "removed_so_far activation_time infected_map susceptible_map square_distance",
    "spreading": "survival infected square_distance reached_edge run time",
    "quasi_stationary": "density density_squared extinctions lifetime run",
    "clusters": "size wraps wraps_x wraps_y label",
    "branch": "lam density stable S V I",
    "linear_noise": "density covariance state",
}

IMPORTED_BY_NOTEBOOKS = """
analysis.amplification find_amplification
analysis.calibration calibrated scatter_over_error
analysis.extrapolation exponential_rate extrapolate limiting_slope
analysis.histograms bin_probabilities count_edges count_peaks decile_probabilities
analysis.histograms discrete_cdf histogram
analysis.onsets late_threshold onset
studies.dilution_theory closed onset pole rare_disease relaxation with_r
studies.directed_percolation DIRECTED_PERCOLATION
studies.finite_populations ThreeWays
studies.hysteresis Loop settled
studies.neighbours ONSET SHOWN WHOLE_BRANCH probe tricritical_sigma
studies.outbreak_percolation exponents_table
studies.outbreak_scaling observable pooled regimes
studies.tricritical lifetimes
"""


@cache
def objects():
    model = ep.models.mve
    theory, fp = ep.mean_field(model), ep.fokker_planck(model)
    chain = ep.master_equation(model, 5, P)
    imported = ep.Model({"S + I -> 2I": "lam", "S -> I": "alpha", "I -> S": "1 - alpha"})
    noisy = ep.diffusion(imported, noise={"lam": "s"}, convention="stratonovich")
    mapping = ep.ising_mapping(noisy)
    observed = {"times": [0, 1], "snapshots": True, "runs": 4, "seed": 1}
    return fits() | {
        "ep": ep,
        "ea": ea,
        "plot": ep.plot,
        "live": ep.plot.live(model, {"lam": (0.5, 0.7)}, at=P, side=8),
        "by_hand": ep.plot.collapse_by_hand(fits()["critical_point"].curves, (-1e-3, 1e-3)),
        "spreading": ep.spreading(model, ep.lattice(50), P, times=[1], seed=1),
        "quasi_stationary": ep.quasi_stationary(model, ep.lattice(3), P, time=1, seed=1),
        "style": style,
        "outbreak_scaling": outbreak_scaling,
        "publishing": epilib.publishing,
        "models": ep.models,
        "chapter": Chapter("first_model", "smoke", 1),
        "model": model,
        "reaction": model.reactions[0],
        "theory": theory,
        "pairs": ep.pair_approximation(model, 4),
        "network": ep.quenched_mean_field(model, ep.lattice(3)),
        "peak": ea.susceptibility_peak(ea.Curve(range(7), [1, 2, 3, 3.5, 3, 2, 1], 0.1)),
        "steady": theory.steady_states(P)[0],
        "branch": theory.branch("lam", at=P),
        "chain": chain,
        "law": chain.quasi_stationary(),
        "fp": fp,
        "slow": fp.reduce(),
        "linear_noise": fp.linear_noise(100, P),
        "noisy": noisy,
        "density": noisy.stationary(NOISE),
        "extremum": noisy.extrema(NOISE)[0],
        "mapping": mapping,
        "point": mapping.at(NOISE),
        "estimate": ea.Estimate(1, 0.1),
        "curve": ea.Curve([1, 2], [1, 2], 0.1),
        "simulated": ep.simulate(model, ep.square_lattice(3), P, initial={"I": 1}, **observed),
        "outbreaks": ep.outbreaks(4, [3, 4], 0.5, 0.5, 0.5, 0.5, **observed),
        "clusters": ep.clusters([[True]]),
    }


def released_signature(arguments):
    scope = {"Estimate": ea.Estimate}
    exec(compile(ast.parse(f"def call({arguments}: pass"), "<released>", "exec"), scope)
    return inspect.signature(scope["call"])


@pytest.mark.parametrize("call", CALLS.strip().splitlines(), ids=lambda call: call.split("(")[0])
def test_a_released_call_still_fits(call):
    name, arguments = call.split("(", 1)
    owner, member = name.split(".")
    now = inspect.signature(getattr(objects()[owner], member)).parameters
    then = released_signature(arguments).parameters
    for place, old in enumerate(then.values()):
        new = now[old.name]
        assert old.default is old.empty or new.default == old.default
        if old.kind is old.KEYWORD_ONLY:
            assert new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD)
        else:
            assert new.kind is old.kind
            assert old.kind is old.VAR_KEYWORD or list(now).index(old.name) == place
    assert [n for n, p in now.items() if n not in then and p.default is p.empty] == []


@pytest.mark.parametrize("owner", ATTRIBUTES)
def test_released_attributes_are_there(owner):
    assert [name for name in ATTRIBUTES[owner].split() if not hasattr(objects()[owner], name)] == []


@pytest.mark.parametrize("result", VARIABLES)
def test_released_variables_are_there(result):
    assert set(VARIABLES[result].split()) <= set(objects()[result].variables)


def test_every_exported_call_is_pinned():
    pinned = {call.split("(")[0] for call in CALLS.split()}
    for owner in "ep", "ea", "plot":
        module = objects()[owner]
        calls = {f"{owner}.{name}" for name in module.__all__ if callable(getattr(module, name))}
        assert calls <= pinned | {f"{owner}.{name}" for name in ATTRIBUTES.get(owner, "").split()}


def test_the_class_of_every_released_result_is_in_the_reference():
    described = [entry.value for entry in epilib_reference.entries()]
    kinds = {type(each) for each in (*objects().values(), ep.lattice(3))}
    assert {x for x in kinds if x.__module__.startswith("epilib.") and x not in described} == set()


@pytest.mark.parametrize("line", IMPORTED_BY_NOTEBOOKS.strip().splitlines())
def test_a_released_notebook_finds_what_it_imports(line):
    module, *names = line.split()
    assert [name for name in names if not hasattr(import_module(f"epilib.{module}"), name)] == []


def test_both_homes_of_the_style_offer_the_same():
    names = [call.split("(")[0][6:] for call in CALLS.splitlines() if call.startswith("style.")]
    for name in names + ATTRIBUTES["style"].split():
        assert getattr(style, name) is getattr(plot_style, name)


@pytest.mark.parametrize("name", sorted(fits().keys() - {"crossover_times"}))
def test_every_fit_draws_on_the_given_axes(name):
    ax = Figure().subplots()
    assert fits()[name].plot(ax) is ax and ax.has_data()


def test_a_power_law_can_be_called_and_crossover_times_unpacked():
    assert fits()["power_law"]([100]) == pytest.approx([0.1], rel=0.02)
    distance, time, density = fits()["crossover_times"]
    assert len(distance) == len(time) == len(density) == 2


def test_the_book_models_keep_their_parameters():
    names = {name: set(getattr(ep.models, name).parameters) for name in ep.models.__all__}
    assert names["sis"] == names["sir"] == {"lam", "gamma"}
    assert names["mve"] == set(P) and names["dilution"] == set("abck")
    assert objects()["branch"].folds and isinstance(Claim("a", "b", "c"), Claim)


@pytest.mark.parametrize("name", ["W", "U'"])
def test_the_observables_of_outbreaks_are_curves(name):
    assert list(outbreak_scaling.observable(name, objects()["outbreaks"]).x) == [3, 4]


def test_the_command_line_takes_its_released_options():
    build = (
        "build --profile smoke --seed 2 --chapter a --chapter b --out o -p a=1 --parameter b=2 "
        "--scheduler s --jobs 1 --draft --source s --pdf --repository r"
    )
    assert cli._parser().parse_args(build.split()).chapter == ["a", "b"]
    assert cli._parser().parse_args(["lab", "--out", "o", "--source", "s"]).command == "lab"
