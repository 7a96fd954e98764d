"""Decay, spreading and quasi-stationary runs side by side, on the contact process."""

from epilib.publishing import Claim

from .critical_point import KNOWN, SOURCE

PARAMETERS: dict[str, float] = {}
_SIDES = 6, 9, 14, 21, 32
SIZES = {
    "smoke": {"step": 0.015, "until": 120, "outbreaks": 10_000, "time": 4_000, "sides": _SIDES},
    "standard": {"step": 0.006, "until": 400, "outbreaks": 12_000, "time": 10_000, "sides": _SIDES},
    "full": {"step": 0.006, "until": 400, "outbreaks": 30_000, "time": 30_000, "sides": _SIDES},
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
        "The same threshold, measured by the crossing of quasi-stationary moment ratios.",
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
