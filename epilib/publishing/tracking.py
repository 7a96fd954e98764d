"""An IPython extension for the build's kernels, which notes what a chapter checks, and where.

The sources cannot tell: an id may be put together in a loop, or checked inside a study.
"""

import sys
from typing import Any

#: For each claim's id, the execution count of the cell that checked it.
CHECKED_IN: dict[str, int] = {}
#: What `Chapter.confirm` found, by the words that it checked.
STATEMENTS: dict[str, dict[str, Any]] = {}


def load_ipython_extension(shell: Any) -> None:
    def note_checks(result: Any) -> None:
        # Importing it here would load SymPy and Matplotlib for a page that needs neither.
        if (module := sys.modules.get("epilib.publishing.chapter")) is None:
            return
        for value in shell.user_ns.values():
            if isinstance(value, module.Chapter):
                STATEMENTS.update(value._statements)
                for id in value._checks:
                    CHECKED_IN.setdefault(id, result.execution_count)

    shell.events.register("post_run_cell", note_checks)
