"""Outbreaks as percolation: Figs. 1-3 and Table I of Carvalho et al."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from IPython.display import Markdown

import epilib as ep
from epilib import analysis
from epilib.analysis import Estimate
from epilib.publishing import Claim
from epilib.studies import outbreak_scans
from epilib.studies.outbreak_rules import OURS, READINGS, mu_c, rho_i, rho_s
from epilib.studies.outbreak_scaling import Scaling, observable
from epilib.studies.outbreak_scans import REGIMES, Scan

PARAMETERS = outbreak_scans.PARAMETERS
SIZES = {
    "smoke": {"plain": 12, "frames": 13, "overview": {16: 300, 32: 150, 64: 50}},
    "standard": {"plain": 80, "frames": 25, "overview": {16: 2000, 32: 1000, 64: 400, 128: 160}},
    "full": {"plain": 800, "frames": 49, "overview": {32: 8000, 64: 4000, 128: 1500, 256: 300}},
}

MASS_ACTION = mu_c * rho_s * rho_i
TABLE_I = {
    "fast_infected": Estimate(2.922, 0.005),
    "equal": Estimate(3.682, 0.005),
    "slow_infected": Estimate(5.331, 0.005),
}
PERCOLATION = {"beta_over_nu": 5 / 48, "gamma_over_nu": 43 / 24, "one_over_nu": 3 / 4}

_PAPER = "Carvalho et al., "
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
        r"The rules infect $\mu_c \rho_S (1 - e^{-\rho_I})$ walkers per node in mean field. "
        r"The printed $\mu_c \rho_S \rho_I$ is its limit for few infected.",
        published=MASS_ACTION,
        kind="corrected",
        depends=(),
    ),
    *(
        Claim(
            f"gdep.rho_c.{regime}",
            _PAPER + "Table I",
            r"The threshold $\rho_c$ for $D_S = {d_s}$ and $D_I = {d_i}$.".format(
                **REGIMES[regime]
            ),
            published=published,
            cap=0.025 if regime == "slow_infected" else 0.015,
            full_cap=0.006,
        )
        for regime, published in TABLE_I.items()
    ),
    *(
        Claim(f"gdep.{name}", _PAPER + source, statement, PERCOLATION[name], cap, full_cap=full)
        for name, source, statement, cap, full in [
            (
                "beta_over_nu",
                "Fig. 2",
                r"$P \sim L^{-\beta/\nu}$ with $\beta/\nu = 5/48$.",
                0.025,
                0.014,
            ),
            (
                "gamma_over_nu",
                "Fig. 3",
                r"$r \sim L^{\gamma/\nu - 2}$ with $\gamma/\nu = 43/24$.",
                0.03,
                0.025,
            ),
            (
                "one_over_nu",
                "Figs. 2 and 3",
                r"The transition narrows as $L^{-1/\nu}$ with $1/\nu = 3/4$.",
                0.08,
                0.05,
            ),
        ]
    ),
    Claim(
        "gdep.one_threshold",
        _PAPER + "Sec. III",
        "The removed walkers give the same threshold as the clusters, in all three regimes.",
        published="the same threshold",
        cap=0.06,
    ),
    Claim(
        "gdep.psi_and_chi",
        _PAPER + "Eqs. 10 and 13",
        r"$\psi$ and $\chi$ give $\beta/\nu$ and $\gamma/\nu$ again.",
        published="5/48 and 43/24",
        cap=0.1,
    ),
    Claim(
        "gdep.universality.ratios",
        _PAPER + "Sec. III",
        r"$\beta/\nu$ and $\gamma/\nu$ are the same when the infected are fast or slow.",
        published="5/48 and 43/24",
        cap=0.08,
    ),
    Claim(
        "gdep.universality.one_over_nu",
        _PAPER + "Sec. III",
        r"$1/\nu$ is the same when the infected are fast or slow.",
        published="3/4",
        cap=0.2,
    ),
    Claim(
        "gdep.one_cluster",
        _PAPER + "Secs. II and III",
        "An outbreak need not leave exactly one cluster. At $L = 32$ most that wrap leave small "
        "islands too, though the largest cluster holds over 98% of the activated nodes.",
        published="one cluster per outbreak",
        kind="corrected",
    ),
]
COUNTERPARTS = {
    _PAPER + "Fig. 1": "fig-outbreak-snapshots",
    _PAPER + "Fig. 2": "fig-outbreak-clusters",
    _PAPER + "Fig. 3": "fig-outbreak-removed",
    _PAPER + "Table I": "fig-outbreak-thresholds",
}


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markdown:
    lines = [header, ["---"] * len(header), *rows]
    return Markdown("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))


def _removed_if_wrapping(runs: xr.Dataset) -> Estimate | None:
    shares = (runs["removed"] / runs["walkers"]).values[runs["wraps"].values]
    return analysis.bootstrap(np.mean, shares) if len(shares) > 1 else None


def readings_table(plain: xr.Dataset) -> Markdown:
    r, p = (observable(name, plain, x=range(plain.sizes["reading"])) for name in ("r", "P"))
    return _table(
        ["reading", "share that wrap", "fraction removed", "the same, if it wraps"],
        (
            [name, p[k], r[k], _removed_if_wrapping(plain.sel(reading=name)) or ""]
            for k, name in enumerate(plain["reading"].values)
        ),
    )


def judge_readings(plain: xr.Dataset, ours: xr.Dataset) -> tuple[bool, str]:
    """Whether no other reading behaves as `ours` does, and the evidence."""
    if (critical := _removed_if_wrapping(ours)) is None:
        return False, "our own reading does not wrap"
    others = [_removed_if_wrapping(plain.sel(reading=name)) for name in READINGS if name != OURS]
    excess = [share - critical for share in others if share is not None]
    evidence = f"{others.count(None)} die out" + "".join(
        f"; one removes a further {gap} of the walkers" for gap in excess
    )
    return len(excess) == 1 and excess[0].value > 3 * excess[0].error, evidence


def wrapping_run(
    side: int, density: float, rules: Mapping[str, Any], frames: int, seed: int
) -> Any:
    """Snapshots of the first of 24 outbreaks that wraps or, failing that, of the largest."""
    trial = ep.outbreaks(side, density, **rules, runs=24, seed=seed)
    run = int(np.argmax(trial["wraps"].values if trial["wraps"].any() else trial["removed"].values))
    times = np.unique(np.linspace(0, int(trial["duration"][run]), frames).round())
    again = {"runs": run + 1, "seed": seed, "times": times, "snapshots": True}
    return ep.outbreaks(side, density, **rules, **again).isel(run=run)


def results_table(scalings: Mapping[str, Scaling]) -> Markdown:
    rows = {
        r"$\beta/\nu$ from $P$": ("beta_over_nu", "5/48 = 0.104"),
        r"$\beta/\nu$ from $\psi$": ("beta_over_nu_from_psi", ""),
        r"$\gamma/\nu$ from $r$": ("gamma_over_nu", "43/24 = 1.792"),
        r"$\gamma/\nu$ from $\chi$": ("gamma_over_nu_from_chi", ""),
        r"$1/\nu$": ("one_over_nu", "3/4"),
    }
    return _table(
        ["", *(name.replace("_", " ") for name in scalings), "percolation"],
        [
            [r"$\rho_c$", *(scaling.threshold for scaling in scalings.values()), ""],
            [r"$\rho_c$ from $U'$", *(each.threshold_from_u for each in scalings.values()), ""],
            [r"$\rho_c$ in Table I", *(TABLE_I[name] for name in scalings), ""],
            *(
                [label, *(getattr(scaling, name) for scaling in scalings.values()), exact]
                for label, (name, exact) in rows.items()
            ),
        ],
    )


def beside_percolation(scalings: Iterable[Scaling], *names: str) -> list[tuple[float, ...]]:
    """The measured exponents, the exact ones and the errors, as `Chapter.compare` takes them."""
    pairs = [(getattr(s, n), PERCOLATION[n.partition("_from")[0]]) for s in scalings for n in names]
    return list(zip(*((ours.value, exact, ours.error) for ours, exact in pairs), strict=True))


def nearest(scan: Scan, density: float) -> Scan:
    """For each side, the runs at the scanned density that is closest to the given one."""
    return {side: runs.sel(density=density, method="nearest") for side, runs in scan.items()}


def unity(runs: xr.Dataset) -> tuple[Estimate, Estimate]:
    """Among wrapping outbreaks, the largest cluster's share, and how many have no other."""
    wrapping = runs["wraps"].values
    share = runs["largest"].values[wrapping] / runs["activated"].values[wrapping]
    if len(share) < 2:
        return Estimate(1, np.inf), Estimate(1, np.inf)
    return analysis.bootstrap(lambda share: [share.mean(), np.mean(share == 1)], share)
