"""Decay, spreading and quasi-stationary runs side by side, on the contact process."""

from typing import Any

from epilib.publishing import Claim

from .critical_point import KNOWN, SOURCE

PARAMETERS: dict[str, float] = {}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "spread_step": 0.015,
        "spread_until": 120,
        "steady_runs": 8,
        "steady_time": 4_000,
        "sides": [6, 9, 14, 21, 32],
    },
    "standard": {},
    "full": {"spread_runs": 30_000, "steady_runs": 16, "steady_time": 60_000},
}
CLAIMS = [
    Claim(
        "contact.lambda_c.spreading",
        SOURCE,
        r"The contact process is critical at $\lambda_c = p/(1 - p)$ with $p = 0.62246$: "
        "measured by spreading from one case.",
        published=KNOWN,
        cap=0.004,
        self_check=True,
    ),
    Claim(
        "contact.lambda_c.crossing",
        SOURCE,
        "The same threshold, measured by finite-size scaling of quasi-stationary runs, in which "
        "the moment ratios cross.",
        published=KNOWN,
        cap=0.015,
        self_check=True,
    ),
    Claim(
        "contact.spreading_exponents",
        "Pires et al., Table I",
        r"The contact process spreads with the $\delta$ and $z$ quoted for directed percolation.",
        cap=0.05,
        self_check=True,
    ),
    Claim(
        "contact.quasi_stationary",
        "This book",
        "A run that restarts from its own past has the quasi-stationary density of the master "
        "equation.",
        kind="new",
        cap=0.001,
        self_check=True,
    ),
]
