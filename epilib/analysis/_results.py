"""What every fit returns: estimates, the window, a p-value and the diagnostics."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

from epilib.analysis._diagnostics import Diagnostic, failures, warn
from epilib.analysis.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKUP = re.compile(r"[\\`*_~<>\[\]$&{}]")  # a message may quote the name of a user's parameter


@dataclass(frozen=True)
class Fit:
    """The part that all results of fits share.

    Printing a fit, or showing it in a notebook, gives its estimates and its diagnostics.

    Attributes
    ----------
    window : tuple of float
        The range that was fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> t = np.geomspace(1, 1000, 20)
    >>> fit = ea.power_law(ea.Curve(t, t**-0.5, error=1e-4))
    >>> {each.name: each.passed for each in fit.diagnostics}
    {'exponents': True, 'local slopes': True, 'fit': True}
    """

    window: tuple[float, float] = field(kw_only=True)
    p_value: float = field(kw_only=True)
    diagnostics: tuple[Diagnostic, ...] = field(kw_only=True, default=())
    _picture: ClassVar[str]  # its function in epilib.plot.measurements

    def plot(self, ax: Axes | None = None, **look: Any) -> Axes:
        """Draw the data in the way that shows whether this fit is right.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **look
            Options for the measured points, such as `color` or `label`, which go to Matplotlib.
            Fits of spreading and of quasi-stationary runs also take `observable`, which is a key
            of their `curves`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> t = np.geomspace(1, 1000, 20)
        >>> ax = ea.power_law(ea.Curve(t, t**-0.5, error=1e-4)).plot(color="black")
        >>> ax.get_xscale(), ax.get_yscale()
        ('log', 'log')
        """
        from epilib.plot import measurements

        return getattr(measurements, self._picture)(self, ax, **look)

    def _reported(self) -> Self:
        """This fit, after a warning of each diagnostic that failed."""
        if failed := failures(self.diagnostics):
            warn(failed)
        return self

    def _summary(self) -> dict[str, str]:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        estimates = {name: repr(x) for name, x in values.items() if isinstance(x, Estimate)}
        if "window" not in estimates:  # a steady branch's window is one of its results
            estimates["window"] = "({:g}, {:g})".format(*(float(f"{x:.3g}") for x in self.window))
        return estimates | {"p_value": f"{self.p_value:.2f}"}

    def _verdicts(self) -> list[str]:
        passed = ", ".join(each.name for each in self.diagnostics if each.passed)
        failed = [f"Failed, {each}." for each in self.diagnostics if not each.passed]
        return [f"Diagnostics passed: {passed}."] * bool(passed) + failed

    def _repr_markdown_(self) -> str:
        cells = {f"`{name}`": text for name, text in self._summary().items()}
        rows = cells, ["---"] * len(cells), cells.values()
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        lines = (" ".join(line.split()) for line in self._verdicts())  # a break could start a block
        return "\n\n".join([table, *(_MARKUP.sub(r"\\\g<0>", line) for line in lines)])

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={text}" for name, text in self._summary().items())
        lines = f"{type(self).__name__}({shown})", *self._verdicts()
        return "\n".join(textwrap.fill(line, 80, subsequent_indent="    ") for line in lines)
