"""Outbreaks as percolation: Figs. 1-3 and Table I of Carvalho et al."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

import epilib as ep
from epilib import analysis
from epilib.analysis import Curve, Estimate
from epilib.plot import style
from epilib.publishing import Claim

from . import outbreak_scaling
from .outbreak_rules import OURS, READINGS, final_share, mu_c, rho_i, rho_s
from .outbreak_scaling import (
    RATIO_CORRECTION,
    REGIMES,
    SHARED_SIZES,
    UNIVERSAL_RATIO,
    Regime,
    Scan,
    observable,
)

__all__ = ["wrapping_run"]  # shown in the reference

PARAMETERS = outbreak_scaling.PARAMETERS
SIZES = {
    "smoke": SHARED_SIZES["smoke"]
    | {"plain_runs": 12, "frames": 13, "sweep_sizes": {16: 300, 32: 150, 64: 50}},
    "standard": {},
    "full": SHARED_SIZES["full"]
    | {"plain_runs": 200, "frames": 49, "sweep_sizes": {32: 3000, 64: 1500, 128: 500, 256: 120}},
}

MASS_ACTION = mu_c * rho_s * rho_i
TABLE_I = {
    "fast_infected": Estimate(2.922, 0.005),
    "equal": Estimate(3.682, 0.005),
    "slow_infected": Estimate(5.331, 0.005),
}
PERCOLATION = {"beta_over_nu": 5 / 48, "gamma_over_nu": 43 / 24, "one_over_nu": 3 / 4}

_NAMES = {name: "$D_S = {d_s}$, $D_I = {d_i}$".format(**d) for name, d in REGIMES.items()}
_PAPER = "Carvalho et al., "
_BY_OUR_READING = (
    " is lower than printed, under our reading of the paper's ambiguous rules. Another reading "
    "could account for the difference"
)
CLAIMS = [
    Claim(
        "gdep.reading",
        _PAPER + "Sec. II",
        "Of five readings of the rules, three die out at the published threshold, and a "
        "fourth spreads further there than the one that is critical.",
        published="one set of rules",
    ),
    Claim(
        "gdep.mean_field",
        _PAPER + "Eq. 3",
        r"Where few are infected, the rules infect $\mu_c \rho_S \rho_I$ walkers per node.",
        published=MASS_ACTION,
        depends=(),
    ),
    Claim(
        "gdep.conservation",
        _PAPER + "Eq. 4",
        r"The reactions of Eq. 1 leave $\rho_S + \rho_I + \rho_R$ unchanged.",
        published=sp.S.Zero,
        depends=(),
        self_check=True,
    ),
    *(
        Claim(
            f"gdep.rho_c.{regime}",
            _PAPER + "Table I",
            rf"The threshold $\rho_c$ for {_NAMES[regime]}{remark}.",
            published=TABLE_I[regime],
            cap=cap,
            kind="corrected" if regime == "slow_infected" else "reproduced",
            full_cap=full_cap,
        )
        for regime, cap, full_cap, remark in [
            ("fast_infected", 0.006, 0.003, ""),
            ("equal", 0.004, 0.002, ""),
            ("slow_infected", 0.006, 0.0035, _BY_OUR_READING),
        ]
    ),
    Claim(
        "gdep.beta_over_nu",
        _PAPER + "Fig. 2",
        r"An outbreak spans a distance $L$ with probability $L^{-\beta/\nu}$: $\beta/\nu = 5/48$.",
        published=PERCOLATION["beta_over_nu"],
        cap=0.018,
        full_cap=0.012,
    ),
    Claim(
        "gdep.gamma_over_nu",
        _PAPER + "Fig. 3",
        r"$r \sim L^{\gamma/\nu - 2}$ with $\gamma/\nu = 43/24$.",
        published=PERCOLATION["gamma_over_nu"],
        cap=0.046,
        full_cap=0.035,
    ),
    Claim(
        "gdep.one_over_nu",
        _PAPER + "Figs. 2 and 3",
        r"The transition narrows as $L^{-1/\nu}$ with $1/\nu = 3/4$.",
        published=PERCOLATION["one_over_nu"],
        cap=0.05,
        full_cap=0.045,
    ),
    Claim(
        "gdep.one_threshold",
        _PAPER + "Sec. III",
        "In all three regimes the clusters on tori and, in other runs, the walkers in free space "
        "give the same threshold: the ratio of the two is one.",
        published="the same threshold",
        cap=0.01,
    ),
    Claim(
        "gdep.moments",
        _PAPER + "Eqs. 9 and 11",
        r"$\langle s\rangle$, $\langle s^2\rangle$, $\langle R^2\rangle$ and "
        r"$\langle R^3\rangle$ grow as $L^{(\ell - 1)\beta/\nu + \ell\gamma/\nu}$: each exponent "
        "over that of percolation is one.",
        published="1.79, 3.69, 3.69, 5.58",
        cap=0.03,
    ),
    Claim(
        "gdep.binder",
        _PAPER + "Eqs. 8 and 10",
        "At the threshold the ratio $U$ is a power of $L$ with the exponent zero.",
        published="scale-free",
        cap=0.045,
    ),
    Claim(
        "gdep.universality",
        _PAPER + "Sec. III",
        r"In each regime alone, $\eta$ and $z$ over their values in percolation are one.",
        published="one class in all regimes",
        cap=0.065,
        full_cap=0.045,
    ),
    Claim(
        "gdep.one_cluster",
        _PAPER + "Secs. II and III",
        "An outbreak that wraps leaves one giant component, with over 98% of the activated nodes.",
        published="one giant component",
    ),
]
COUNTERPARTS = {
    _PAPER + "Fig. 1": "fig-outbreak-snapshots",
    _PAPER + "Fig. 2": "fig-outbreak-clusters",
    _PAPER + "Fig. 3": "fig-outbreak-removed",
    _PAPER + "Table I": "fig-outbreak-thresholds",
}


Table = dict[str, dict[str, Any]]  # a notebook shows a row for each of the inner dicts


def _removed_if_wrapping(runs: xr.Dataset) -> Estimate | None:
    shares = (runs["removed"] / runs["walkers"]).values[runs["wraps"].values]
    return analysis.bootstrap(np.mean, shares) if len(shares) > 1 else None


def readings_table(plain: xr.Dataset) -> Table:
    r, p = (observable(name, plain, x=range(plain.sizes["reading"])) for name in ("r", "P"))
    return {
        str(name): {
            "share that wrap": p[k],
            "fraction removed": r[k],
            "the same, if it wraps": _removed_if_wrapping(plain.sel(reading=name)),
        }
        for k, name in enumerate(plain["reading"].values)
    }


def judge_readings(plain: xr.Dataset, ours: xr.Dataset) -> tuple[bool, str]:
    """Whether no other reading behaves as `ours` does, and the evidence."""
    if (critical := _removed_if_wrapping(ours)) is None:
        return False, "our own reading does not wrap"
    others = [_removed_if_wrapping(plain.sel(reading=name)) for name in READINGS if name != OURS]
    excess = [share - critical for share in others if share is not None]
    evidence = f"{others.count(None)} die out" + "".join(
        f"; one removes {gap} more of the walkers than the library's runs" for gap in excess
    )
    return len(excess) == 1 and excess[0].value > 3 * excess[0].error, evidence


def wrapping_run(
    side: int, density: float, rules: Mapping[str, Any], frames: int, seed: int
) -> Any:
    """Snapshots of the first of 24 outbreaks that wraps or, failing that, of the largest.

    Parameters
    ----------
    side : int
        The side of the lattice.
    density : float
        The number of walkers per node.
    rules : dict of str to float
        The values of `d_s`, `d_i`, `mu_c` and `mu_r`, as `epilib.outbreaks` takes them.
    frames : int
        How many snapshots to take, evenly spaced from the start to the end.
    seed : int
        The seed.

    Returns
    -------
    xarray.Dataset
        That one run of `epilib.outbreaks`, with its maps.
    """
    trial = ep.outbreaks(side, density, **rules, runs=24, seed=seed)
    run = int(np.argmax(trial["wraps"].values if trial["wraps"].any() else trial["removed"].values))
    times = np.unique(np.linspace(0, int(trial["duration"][run]), frames).round())
    again = {"runs": run + 1, "seed": seed, "times": times, "snapshots": True}
    return ep.outbreaks(side, density, **rules, **again).isel(run=run)


def thresholds_table(regimes: Mapping[str, Regime]) -> Table:
    return {
        name.replace("_", " "): {
            "on tori, from $W$": each.by_w.critical,
            "on tori, from $U'$": each.by_u.critical,
            "in free space": each.in_free_space,
            "together": f"**{each.threshold}**",
            "Carvalho et al.": TABLE_I[name],
        }
        for name, each in regimes.items()
    }


def exponents_table(regimes: Mapping[str, Regime], rows: Mapping[str, Sequence[str]]) -> Table:
    """`rows` gives each exponent's symbol, and its value in percolation."""
    columns = {name.replace("_", " "): each.exponents for name, each in regimes.items()}
    columns["together"] = outbreak_scaling.pooled(regimes)
    return {
        symbol: {title: found[name] for title, found in columns.items()} | {"percolation": known}
        for name, (symbol, known) in rows.items()
    }


def largest_cluster_share(runs: xr.Dataset) -> tuple[Estimate, Estimate]:
    """Among wrapping outbreaks, its mean share of the activated nodes, and how often it has all."""
    wrapping = runs["wraps"].values
    share = runs["largest"].values[wrapping] / runs["activated"].values[wrapping]
    if len(share) < 2:
        return Estimate(1, np.inf), Estimate(1, np.inf)
    return analysis.bootstrap(lambda share: [share.mean(), np.mean(share == 1)], share)


def mean_field(
    incidences: Mapping[str, sp.Expr], lattice: xr.Dataset, rules: Mapping[str, float]
) -> Figure:
    figure, (left, right) = style.panels(2)
    infected = np.linspace(0, 3, 100)
    densities = np.linspace(0.2, float(lattice["density"].max()), 150)
    for name, incidence in incidences.items():
        risk = (incidence / rho_s).subs(mu_c, rules["mu_c"])
        left.plot(infected, sp.lambdify(rho_i, risk)(infected))
        right.plot(densities, final_share(incidence, densities, rules), label=name)
    left.axhline(rules["mu_c"], **style.GUIDE)
    left.set(xlabel=r"infected per node $\rho_I$", ylabel="risk per susceptible and step")
    label = f"lattice, $L = {lattice.attrs['side']}$"
    observable("r", lattice).plot(right, color=style.BLACK, label=label)
    right.set(xlabel=r"concentration $\rho$", ylabel="removed fraction $r$")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def snapshots(run: xr.Dataset) -> Figure:
    figure, axes = style.panels(3, 2, height=2.7)
    for ax, k in zip(axes, np.linspace(0, run.sizes["time"] - 1, 7)[1:], strict=True):
        ep.plot.snapshot(run.isel(time=int(k)), ax=ax)
    return figure


def u_prime_at(regime: Regime, density: float) -> Curve:
    """U' against the side, from a parabola through each side's log-odds against ln(density)."""
    values, errors = [], []
    for ratio in regime.by_u.ratios.values():
        weights = np.linalg.inv(np.vander(np.log(ratio.x / density)))[-1]
        value = special.expit(weights @ special.logit(ratio.y))
        log_odds_error = np.linalg.norm(weights * ratio.error / (ratio.y * (1 - ratio.y)))
        values.append(value)
        errors.append(log_odds_error * value * (1 - value))
    return Curve(list(regime.by_u.ratios), values, errors)


def thresholds(regimes: Mapping[str, Regime]) -> Figure:
    figure, axes = style.panels(3, 2, height=2.7, sharey="row")
    omega = RATIO_CORRECTION.value
    sides = sorted({side for regime in regimes.values() for side in regime.tori})
    shades = dict(zip(sides, style.shades(len(sides)), strict=True))
    for top, bottom, (name, regime) in zip(axes[:3], axes[3:], regimes.items(), strict=True):
        ours, error = regime.threshold.value, regime.threshold.error
        look = {"markersize": 3, "ls": "-", "linewidth": 0.8}
        for side, share in regime.by_w.ratios.items():
            share.plot(top, color=shades[int(side)], label=f"$L = {side:g}$", **look)
        top.axvspan(ours - error, ours + error, color=style.GREY, alpha=0.6)
        top.set(xlabel=r"concentration $\rho$", xlim=(0.975 * ours, 1.025 * ours))
        top.locator_params(axis="x", nbins=3)
        top.set_title(_NAMES[name], loc="right", fontsize=9)

        shown = [("ours", ours, style.BLACK, "o")]
        if abs(TABLE_I[name].value / ours - 1) < 0.02:  # with other rates it is out of range
            shown.append(("the paper's", TABLE_I[name].value, style.VERMILION, "s"))
        for label, density, colour, marker in shown:
            ratio = u_prime_at(regime, density)
            point = {"color": colour, "marker": marker, "markersize": 3, "label": label}
            style.points(bottom, ratio.x**-omega, ratio.y, ratio.error, **point)
        style.points(bottom, [0], [UNIVERSAL_RATIO], color=style.GREEN, marker="D")
        bottom.set_xlabel(f"$L^{{-{omega}}}$")
    axes[0].set(ylabel="wrapping share $W$", ylim=(0.4, 1.02))
    axes[3].set_ylabel("moment ratio $U'$")
    axes[3].legend(loc="upper left", frameon=True)  # unframed, its markers look like data
    for ax in axes[1:3]:
        ax.set_ylabel("")
    figure.legend(*axes[2].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def exponents(regimes: Mapping[str, Regime], pooled: Mapping[str, Estimate]) -> Figure:
    figure, (left, middle, right) = style.panels(3, height=2.9)
    for k, (name, regime) in enumerate(regimes.items()):
        look = {"color": style.PALETTE[k], "marker": style.MARKERS[k], "label": _NAMES[name]}
        runs = regime.free.isel(density=1).sel(time=slice(10, None))
        square_distance = runs["square_distance"].sum("run") / runs["infected"].sum("run")
        distance = np.sqrt(square_distance.values)
        survival = analysis.average(1.0 * runs["survival"])
        style.points(left, distance, survival.y, survival.error, markersize=3, **look)
        if name == "equal":
            ends = distance[-1] * np.array([0.2, 1])
            power = (ends / ends[-1]) ** -pooled["beta_over_nu"].value
            left.plot(ends, 1.06 * survival.y[-1] * power, "--", color=style.BLACK, linewidth=0.9)
        regime.static.plot(middle, observable="r", **look).legend().remove()
        regime.slopes.plot(right, observable="steepness", **look).legend().remove()
    left.set(xscale="log", yscale="log", xlabel="distance reached", ylabel="survival probability")
    style.plain_ticks(left)
    middle.set_ylabel("removed fraction $r$")
    right.set_ylabel("steepness of $U'$")
    figure.legend(*middle.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def collapses(
    names: list[str], sweep: Scan, threshold: float, exponents: Mapping[str, Estimate]
) -> Figure:
    """Each observable against density and, beside it, rescaled by the measured exponents."""
    beta, gamma, one_over_nu = (exponents[name].value for name in PERCOLATION)
    factors = {
        "P": (beta, r"L^{\beta/\nu}", "P"),
        "chi": (-gamma, r"L^{-\gamma/\nu}", r"\chi"),
        "r": (2 - gamma, r"L^{2-\gamma/\nu}", "r"),
        "psi": (-beta, r"L^{-\beta/\nu}", r"\psi"),
    }
    figure, axes = style.panels(2, len(names), height=2.5)
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        power, factor, symbol = factors.get(name, (0, "", name))
        raw, scaled = {side: observable(name, runs) for side, runs in sweep.items()}, {}
        for side, curve in raw.items():
            distance = (curve.x - threshold) * side**one_over_nu
            scaled[side] = (
                Curve(distance, curve.y, curve.error).scaled(y=side**power).between(-12, 8)
            )
        label = "$L = {:g}$" if left is axes[0] else None
        ep.plot.curves(raw, ax=left, label=label, markersize=3, ls="-", linewidth=0.7)
        ep.plot.curves(scaled, ax=right, label=None, markersize=3).set_ylabel(f"${factor}{symbol}$")
        left.axvline(threshold, **style.GUIDE)
        left.set_ylabel(f"${symbol}$")
        if name == "chi":
            left.set(yscale="log", ylim=(0.1, None))
    axes[-2].set_xlabel(r"concentration $\rho$")
    axes[-1].set_xlabel(r"$(\rho - \rho_c)\,L^{1/\nu}$")
    return figure


def cluster_counts(regime: Regime) -> dict[int, Curve]:
    """For each side, the clusters of size s per run, at the density nearest to the threshold."""
    counts = {}
    for side, runs in regime.tori.items():
        near, s = runs.sel(density=regime.threshold.value, method="nearest"), runs["cluster_size"]
        counts[side] = analysis.average(near["cluster_counts"] / s, x=np.sqrt(s * (2 * s - 1)))
    return counts


def final_rise(counts: Curve) -> float:
    """The highest of the last three occupied size classes, over the lowest class before it."""
    y = counts.y[counts.y > 0]
    peak = len(y) - 3 + int(np.argmax(y[-3:]))
    return float(y[peak] / y[:peak].min())


def cluster_sizes(counts: Mapping[int, Curve]) -> Figure:
    figure, ax = style.panels()
    ax.set(xscale="log", yscale="log", xlabel="cluster size $s$", ylabel="clusters per run, $n(s)$")
    ep.plot.curves(counts, ax=ax, label="$L = {:g}$", band=False, ls="-", linewidth=0.8)
    return figure
