"""The diagnostics of a chapter's fits, in a sentence that names each one that failed."""

from collections.abc import Mapping
from typing import Any


def diagnostics_in_words(fits: Mapping[str, Any], what: str = "searches") -> str:
    """Say which of the named fits failed which diagnostics."""
    failures = []
    for name, fit in fits.items():
        if failed := [f"“{each.name}”" for each in fit.diagnostics if not each.passed]:
            failures.append(f"{name} fails {' and '.join(failed)}")
    if not failures:
        return f"In this build all {len(fits)} {what} pass every diagnostic."
    return f"Of these {len(fits)} {what} in this build, {'; '.join(failures)}."
