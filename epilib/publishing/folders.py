"""Where a book and its studies are. This needs none of the book's toolchain."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
#: The book that epilib carries: inside the package in a wheel, and beside it in a checkout.
BUNDLED_BOOK = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parent
#: The environment variable that tells a kernel which book it serves.
SOURCE = "EPILIB_SOURCE"


def current_book() -> Path:
    """The folder of the book that this process serves."""
    if not os.environ.get(SOURCE):
        return BUNDLED_BOOK
    root = Path(os.environ[SOURCE]).resolve()
    if not (root / "book").is_dir():
        raise ValueError(f"{SOURCE} must name the folder that holds book/, and {root} does not")
    return root


def studies_of(root: Path) -> Path:
    return root / "book" / "studies"
