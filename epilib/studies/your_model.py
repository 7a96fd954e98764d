"""A model that is in none of the papers, taken from its reactions to its critical point."""

from epilib.publishing import Claim

PARAMETERS = {"alpha": 2.0, "gamma": 1.0, "omega": 1.0}
SIZES = {
    "smoke": {"households": 1_500, "runs": 16, "until": 40, "seeds": 2_000},
    "standard": {"households": 10_000, "runs": 16, "until": 240, "seeds": 20_000},
    "full": {"households": 25_000, "runs": 16, "until": 480, "seeds": 60_000},
}
CLAIMS = [
    Claim(
        "seirs.households.lambda_c",
        "This book",
        "The threshold of SEIRS among households is the same from the decay of a full epidemic as "
        "from the growth of single cases.",
        kind="new",
        cap=0.1,
    ),
]
