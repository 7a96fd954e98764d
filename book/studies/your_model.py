"""A model that is in none of the papers, taken from its reactions to its critical point."""

from epilib.publishing import Claim

PARAMETERS = {"alpha": 2.0, "gamma": 1.0, "omega": 1.0}
SIZES: dict[str, dict[str, int]] = {
    "smoke": {
        "town_households": 20_000,
        "outbreak_time": 40,
        "outbreak_runs": 30_000,
        "village_runs": 8,
    },
    "standard": {},
    "full": {
        "town_households": 100_000,
        "outbreak_time": 85,
        "outbreak_runs": 120_000,
        "village_time": 16_000,
        "village_runs": 8,
    },
}
CLAIMS = [
    Claim(
        "seirs.households.lambda_c",
        "This book",
        "The threshold of SEIRS among households is the same from the spreading of single cases as "
        "from quasi-stationary runs in small villages.",
        kind="new",
        cap=0.035,
        self_check=True,
    ),
]
