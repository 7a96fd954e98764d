"""What a page shows of a chapter's cells: figures, solutions, warnings, and no bookkeeping."""

import re
import textwrap

import nbformat
from nbformat import NotebookNode

from epilib.publishing import myst
from epilib.publishing.sources import BuildError

SOLUTION = "solution"
_FIGURE = "figure-"
_FOLDED = {"remove-cell", "remove-input", "hide-cell", "hide-input", SOLUTION}
_OUTPUT_FOLDED = {"remove-cell", "hide-cell", SOLUTION}


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def is_in_view(cell: NotebookNode) -> bool:
    return _FOLDED.isdisjoint(tags(cell))


def fold(cell: NotebookNode) -> None:
    """Have JupyterLab collapse what the page does not show."""
    if not is_in_view(cell):
        has_picture = any("image/png" in each.get("data", ()) for each in cell.outputs)
        draws = has_picture or "chapter.figure" in cell.source
        shows_output = draws or _OUTPUT_FOLDED.isdisjoint(tags(cell))
        hidden = SOLUTION in tags(cell) or not shows_output
        cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": hidden}


def name_figures(cell: NotebookNode, number: int) -> None:
    """Glue the cell's pictures, in order, under the names in its tags `figure-NAME`."""
    names = [tag.removeprefix(_FIGURE) for tag in tags(cell) if tag.startswith(_FIGURE)]
    pictures = [
        output
        for output in cell.outputs
        if "image/png" in output.get("data", ()) and "scrapbook" not in output.metadata
    ]
    if SOLUTION in tags(cell):
        names = [f"solution_{number}_{k}" for k in range(len(pictures))]
    if len(names) > len(pictures):
        raise BuildError(f"the cell tagged {_FIGURE}{names[-1]} draws {len(pictures)} picture(s)")
    for name, output in zip(names, pictures, strict=False):
        output.metadata["scrapbook"] = NotebookNode(name=name, mime_prefix="")


def with_solution(text: str, cell: NotebookNode) -> str:
    """The prose before a solution's cell, with its code and results inside the last dropdown."""
    last = list(myst.blocks(text))[-1:]
    if not last or last[0].kind != "dropdown":
        raise BuildError(f"a solution's cell must follow its dropdown: {cell.source[:60]!r}")
    parts = [last[0].body, f"```python\n{cell.source.strip()}\n```", *map(_shown, cell.outputs)]
    whole = f"`````{{dropdown}} {last[0].argument}\n" + "\n\n".join(parts) + "\n`````"
    return myst.rewritten(text, iter(last), lambda _: whole)


def fit_warnings(cell: NotebookNode) -> list[NotebookNode]:
    """A new cell that shows each FitWarning that `cell` gave, or no cell if it gave none.

    It is separate because `cell` may be hidden. It holds plain text, never markup.
    """
    outputs = cell.get("outputs", ())
    printed = "\n".join(each.text for each in outputs if each.get("name") == "stderr")
    messages = dict.fromkeys(re.findall(r"^.*:\d+: FitWarning: (.*)$", printed, re.MULTILINE))
    if not messages:
        return []
    lines = ["In this build a fit gave a warning here."]
    lines += [textwrap.fill(each, initial_indent="- ", subsequent_indent="  ") for each in messages]
    output = nbformat.v4.new_output("stream", name="stdout", text="\n".join(lines))
    source = "pass"  # MyST-NB drops an empty cell
    return [
        nbformat.v4.new_code_cell(source, outputs=[output], metadata={"tags": ["remove-input"]})
    ]


def _shown(output: NotebookNode) -> str:
    data = output.get("data", {})
    if "scrapbook" in output.get("metadata", {}):
        return f"```{{glue}} {output.metadata.scrapbook.name}\n```"
    if "text/markdown" in data:
        return data["text/markdown"]
    if "text/latex" in data:
        return f"```{{math}}\n{data['text/latex'].strip().strip('$')}\n```"
    return f"```text\n{(output.get('text') or data.get('text/plain', '')).rstrip()}\n```"
