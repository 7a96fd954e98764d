"""Corrections to scaling: terms in ``s**-w`` that fade as the scale s grows."""

from dataclasses import dataclass, replace

from epilib.analysis.estimate import Estimate, as_estimate

#: At the start of a window, the term in s**-2w is taken to be within this share of the leading one.
NEXT_TERM = 0.5
_EFFECTIVE = Estimate(0.8, 0.2)  # a correction's apparent exponent in time over its leading one


@dataclass(frozen=True)
class Correction:
    """The exponent w of a correction, as a user gave it. Its length is 1, or 0 if there is none.

    A plain number `leads_a_series`, whose next term only the joint fit allows for. An Estimate is
    an effective exponent, whose error stands for all further terms.
    """

    name: str
    exponent: Estimate | None
    leads_a_series: bool

    @staticmethod
    def of(name: str, given: Estimate | float | None) -> "Correction":
        exponent = None if given is None else as_estimate(name, given)
        if exponent and exponent.value <= 0:
            raise ValueError(f"{name} must be a positive exponent or None, not {given}")
        return Correction(name, exponent, not isinstance(given, Estimate | None))

    @staticmethod
    def in_time(given: Estimate | float | None) -> "Correction":
        """In time, factors of ln t often multiply the leading term, which then fades slower."""
        plain = Correction.of("correction", given)
        if plain.exponent and plain.leads_a_series:
            return replace(plain, exponent=plain.exponent * _EFFECTIVE)
        return plain

    @property
    def assumed(self) -> dict[str, Estimate]:
        """The exponent by its name, as `Problem` takes it; empty if there is no correction."""
        return {self.name: self.exponent} if self.exponent else {}

    def __len__(self) -> int:
        return len(self.assumed)
