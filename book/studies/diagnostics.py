"""The diagnostics of a chapter's fits, in a sentence for its page, which shows no warnings."""

from collections.abc import Mapping
from typing import Any


def diagnostics_in_words(searches: Mapping[str, Any]) -> str:
    """Say which of the named fits failed which diagnostics."""
    failures = []
    for name, fit in searches.items():
        if failed := [f"“{each.name}”" for each in fit.diagnostics if not each.passed]:
            failures.append(f"{name} fails {' and '.join(failed)}")
    if not failures:
        return f"In this build all {len(searches)} searches pass every diagnostic."
    return f"Of these {len(searches)} searches in this build, {'; '.join(failures)}."
