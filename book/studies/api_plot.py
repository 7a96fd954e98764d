"""The manual's gallery of pictures. It makes no claim."""

from epilib.publishing import PROFILES, Claim

PARAMETERS: dict[str, float] = {}
SIZES: dict[str, dict[str, int]] = {profile: {} for profile in PROFILES}
CLAIMS: list[Claim] = []
