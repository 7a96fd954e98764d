"""The tests that a fit makes of its own assumptions, and what follows when one fails."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

import numpy as np
from numpy.typing import ArrayLike

#: Standard errors from which a departure counts as real. One in 370 honest results goes beyond.
SIGNIFICANT = 3.0


class InconclusiveError(ValueError):
    """The data cannot decide the question, although the call was correct.

    Attributes
    ----------
    values : numpy.ndarray or None
        Values of the swept parameter at which to run next, if the analysis can tell.
    """

    def __init__(self, reason: str, values: ArrayLike | None = None) -> None:
        super().__init__(reason, values)
        self.values = None if values is None else np.asarray(values, dtype=float)

    def __str__(self) -> str:
        if self.values is None:
            return self.args[0]
        return f"{self.args[0]}: run next at {', '.join(f'{x:.6g}' for x in self.values)}"


class FitWarning(UserWarning):
    """An analysis gave a result, but one of its assumptions does not hold."""


@dataclass(frozen=True)
class Diagnostic:
    """One test of an assumption. `message` says what was found and, if it failed, what to do."""

    name: str
    passed: bool
    message: str

    def __str__(self) -> str:
        return f"{self.name}: {self.message}"


def check(name: str, passed: object, finding: str, failure: str) -> Diagnostic:
    """A diagnostic whose message is `finding` if it passed, and `failure` if not."""
    return Diagnostic(name, bool(passed), finding if passed else failure)


def failures(diagnostics: Iterable[Diagnostic]) -> str:
    return "; ".join(str(each) for each in diagnostics if not each.passed)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this package the call is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
