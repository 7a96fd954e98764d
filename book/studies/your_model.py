"""A model that is in none of the papers, taken from its reactions to its critical point."""

from epilib.publishing import Claim

PARAMETERS = {"alpha": 2.0, "gamma": 1.0, "omega": 1.0}
SIZES = {
    "smoke": {"households": 20_000, "runs": 30_000, "until": 40, "time": 12_000},
    "standard": {"households": 50_000, "runs": 60_000, "until": 70, "time": 8_000},
    "full": {"households": 100_000, "runs": 120_000, "until": 85, "time": 16_000},
}
CLAIMS = [
    Claim(
        "seirs.households.lambda_c",
        "This book",
        "The threshold of SEIRS among households is the same from the spreading of single cases as "
        "from quasi-stationary runs in small towns.",
        kind="new",
        cap=0.035,
        self_check=True,
    ),
]
