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

    It is a kind of `ValueError`. More runs, longer ones or other values of the parameter may help,
    and the message says which.

    Parameters
    ----------
    reason : str
        Why the data do not suffice.
    values : array_like, optional
        Values of the swept parameter at which to run next.

    Attributes
    ----------
    values : numpy.ndarray or None
        Those values, if the analysis can tell. `refine` follows them.

    Examples
    --------
    >>> noise = ea.Curve([1, 2, 4], [0.1, 0.1, 0.1], error=1)
    >>> try:
    ...     ea.power_law(noise)
    ... except ea.InconclusiveError as refusal:
    ...     print(refusal)
    this fit needs 2 points with an error bar, clearly above zero, and has 0
    """

    def __init__(self, reason: str, values: ArrayLike | None = None) -> None:
        super().__init__(reason, values)
        self.values = None if values is None else np.asarray(values, dtype=float)

    def __str__(self) -> str:
        if self.values is None:
            return self.args[0]
        return f"{self.args[0]}: run next at {', '.join(f'{x:.6g}' for x in self.values)}"


class FitWarning(UserWarning):
    """An analysis gave a result, but one of its assumptions does not hold.

    The message names each failed diagnostic, its likely cause and what to run next. Turn the
    warning into an error to stop at any such result.

    Examples
    --------
    >>> import warnings
    >>> t = np.geomspace(1, 1000, 20)
    >>> with warnings.catch_warnings(action="error", category=ea.FitWarning):
    ...     try:
    ...         ea.power_law(ea.Curve(t, np.exp(-t / 300), error=1e-4))
    ...     except ea.FitWarning as warning:
    ...         print(str(warning).split(",")[0])
    local slopes: they drift away from the fit
    """


@dataclass(frozen=True)
class Diagnostic:
    """One test of an assumption, as the `diagnostics` of a fit hold it.

    Attributes
    ----------
    name : str
        Which test it is, such as "fit" or "size".
    passed : bool
        Whether the data meet the assumption.
    message : str
        What was found and, if the test failed, what to do.

    Examples
    --------
    >>> t = np.geomspace(1, 1000, 20)
    >>> last = ea.power_law(ea.Curve(t, t**-0.5, error=1e-4)).diagnostics[-1]
    >>> last.name, last.passed, last.message
    ('fit', True, 'the residuals are no larger than the noise allows')
    """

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
