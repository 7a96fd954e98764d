"""The book's machinery: claims, the chapter that checks them, the build and the command line.

Importing this package loads none of the book's toolchain.
"""

from collections.abc import Collection
from importlib import import_module
from typing import TYPE_CHECKING, Any

from epilib._common.checks import suggestion

if TYPE_CHECKING:
    from epilib.publishing.chapter import Chapter
    from epilib.publishing.claims import Claim

__all__ = ["Chapter", "Claim"]

PROFILES = ("smoke", "standard", "full")
_HOMES = {"Chapter": "chapter", "Claim": "claims"}


def require_known(what: str, name: object, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"unknown {what} {name!r}: {suggestion(name, known)}")


def __getattr__(name: str) -> Any:
    # Lazy, so that the command line starts without SymPy and Matplotlib.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
