"""How a chapter's notebook shows the value of a cell: formulas typeset, and dicts as tables."""

import sys
from collections.abc import Mapping
from typing import Any

import sympy
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epilib.model.typeset import latex
from epilib.plot import sliders
from epilib.publishing.claims import as_text
from epilib.publishing.scorecard import no_html, table_cell


def install() -> None:
    """Teach this notebook, if it is one."""
    if "IPython" not in sys.modules or not (shell := sys.modules["IPython"].get_ipython()):
        return
    formatters = shell.display_formatter.formatters
    for kind in sympy.Basic, sympy.MatrixBase:
        formatters["text/latex"].for_type(kind, lambda value: rf"$\displaystyle {latex(value)}$")
    formatters["text/markdown"].for_type(dict, table)
    shell.display_formatter.ipython_display_formatter.for_type(Axes, lambda ax: None)
    pyplot.close(pyplot.figure())  # the first figure sets Matplotlib's own formats
    formatters["image/png"].for_type(Figure, _picture)


def table(values: Mapping[Any, Any]) -> str | None:
    """A dict as one row under its keys, or a dict of dicts as a row for each."""
    if not values or hasattr(values, "_repr_latex_"):
        return None
    if all(isinstance(row, Mapping) for row in values.values()):
        columns = list(dict.fromkeys(key for row in values.values() for key in row))
        rows = [["", *columns]]
        rows += [[name, *(row.get(key) for key in columns)] for name, row in values.items()]
    else:
        rows = [list(values), list(values.values())]
    lines = [[table_cell(no_html(as_text(each, ".4g"))) for each in row] for row in rows]
    lines.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _picture(figure: Figure) -> tuple[str, dict[str, int]]:
    png, width = sliders.encode(figure)
    return png, {"width": width}
