"""The build's verdict on sentences and captions that `Chapter.confirm` checked against the data."""

from epilib.publishing.execution import Execution


def contradicted(execution: Execution) -> dict[str, str]:
    """For the words that this build's data contradict, the reason in a sentence."""
    return {
        each["words"]: f'the page says "{each["words"]}", but we find {each["evidence"]}'
        for each in execution.statements
        if each["holds"] is False
    }


def misquoted(execution: Execution) -> list[str]:
    """The checked words that the page lacks: a sentence was changed, and its check was not."""
    sources = (cell.source for cell in execution.notebook.cells if cell.cell_type == "markdown")
    prose = " ".join(" ".join(sources).split())
    return [each["words"] for each in execution.statements if each["words"] not in prose]
