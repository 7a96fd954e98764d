"""Executes a chapter, or recalls its outputs if nothing it ran has changed."""

import hashlib
import json
import os
import re
import secrets
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from epilib.publishing import folders, tracking
from epilib.publishing.cells import code_cells, name_figures, tags
from epilib.publishing.sources import Book, BuildError

# A last cell, never shown, that asks the kernel which modules it used, for how long, in which
# cells it checked the claims, and what it found of the prose.
_USAGE_CELL = """
import json, os, sys
ours = [module for name, module in sys.modules.items() if name.split(".")[0] == "epilib"]
files = [module.__file__ for module in ours if getattr(module, "__file__", None)]
installed = tuple({sys.prefix, sys.base_prefix, sys.exec_prefix})
paths = [getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())]
local = [path for path in paths if isinstance(path, str) and not path.startswith(installed)]
local = sorted({*local} - {*files})
cpu = sum(os.times()[:4])
tracking = sys.modules.get("epilib.publishing.tracking")
usage = {"files": files, "local": local, "cpu": cpu}
usage["checked_in"] = getattr(tracking, "CHECKED_IN", {})
usage["statements"] = [*getattr(tracking, "STATEMENTS", {}).values()]
print(json.dumps(usage))
"""
_KERNEL_ARGUMENTS = (
    "--log-level=CRITICAL",  # it logs its own shutdown as an error
    # By default Python seeks garbage after 700 new objects, which takes a second of each chapter.
    "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)",
    f"--IPKernelApp.extra_extensions={tracking.__name__}",
)
# The matrices of our fits are small, so further threads of BLAS would only spin while they wait.
_ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_ENTRY_VERSION = 4  # raise it when the same cells would give other outputs
_EXECUTION_TAGS = ("raises-exception", "skip-execution")
_LIBRARIES = "llvmlite matplotlib mpmath networkx numba numpy pandas pillow scipy sympy xarray"


class CellError(BuildError):
    """A cell raised an exception. Only an `InconclusiveError` says that more runs might help."""

    def __init__(self, where: str, cause: str, traceback: str) -> None:
        super().__init__(f"{where}\n    {cause}")
        self.cause, self.traceback = cause, traceback
        self.is_inconclusive = cause.startswith("InconclusiveError:")


@dataclass
class Execution:
    """An executed notebook, and the seconds that executing it took, now or when it was cached."""

    notebook: NotebookNode
    wall: float
    cpu: float
    cached: bool
    checked_in: dict[str, int]  # for each claim's id, an index into the code cells
    statements: list[dict[str, Any]]  # the `words`, `holds` and `evidence` of `Chapter.confirm`

    def outputs(self) -> list[NotebookNode]:
        return [output for cell in code_cells(self.notebook) for output in cell.outputs]

    def report(self) -> dict[str, Any] | None:
        """What the last `chapter.claims()` said, if there was one."""
        reports = [each.get("metadata", {}).get("epilib") for each in self.outputs()]
        return next(filter(None, reversed(reports)), None)

    def glued(self) -> dict[str, str]:
        return {
            output.metadata.scrapbook.name: output.data.get("text/plain", "")
            for output in self.outputs()
            if "scrapbook" in output.get("metadata", {})
        }

    def warnings(self) -> list[str]:
        """The first line of whatever went to standard error. Pages show only a FitWarning."""
        texts = [each.text.strip() for each in self.outputs() if each.get("name") == "stderr"]
        return list(dict.fromkeys(text.splitlines()[0] for text in texts if text))


def recall(book: Book, notebook: NotebookNode, cache_folder: Path) -> Execution | None:
    """The notebook with its cached outputs; None if they are absent, damaged or stale."""
    entry = _current_entry(book, notebook, cache_folder)
    return _filled(notebook, entry, cached=True) if entry else None


def is_cached(book: Book, notebook: NotebookNode, cache_folder: Path) -> bool:
    return _current_entry(book, notebook, cache_folder) is not None


def _current_entry(book: Book, notebook: NotebookNode, cache_folder: Path) -> dict[str, Any] | None:
    try:
        checksum, _, content = _entry(notebook, cache_folder).read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum.decode(errors="replace") != _digest(content):
        return None
    entry = json.loads(content)
    if not _are_current(entry["modules"], book) or entry["local"] != _file_digests(entry["local"]):
        return None
    return entry


def execute(book: Book, name: str, notebook: NotebookNode, cache_folder: Path) -> Execution:
    """Run the notebook in a fresh kernel and an empty folder, unless the cache has its outputs."""
    if recalled := recall(book, notebook, cache_folder):
        return recalled
    sources, started = _sources(book), time.monotonic()
    digests = {key: _digest(path.read_bytes()) for key, path in sources.items()}
    inputs = [*_inputs(notebook), (_USAGE_CELL, [])]
    *cells, usage_cell = _run(book, name, inputs, notebook.metadata)
    printed = "".join(each.text for each in usage_cell.outputs if each.get("name") == "stdout")
    usage = json.loads(printed)
    imported = {Path(file).resolve() for file in usage["files"]}
    if foreign := imported - set(sources.values()):
        raise BuildError(
            f"{name}: Jupyter's python3 kernel has another copy of epilib, in "
            f"{min(foreign).parent}; see `jupyter kernelspec list`"
        )
    # Nothing tells which scripts and data files were read, so all of them count.
    used = [key for key, path in sources.items() if path in imported or path.suffix != ".py"]
    counts = [cell.execution_count for cell in cells]  # a skipped cell has none
    entry: dict[str, Any] = {
        "modules": {key: digests[key] for key in used},
        "local": _file_digests(usage["local"]),
        "outputs": [cell.outputs for cell in cells],
        "wall": time.monotonic() - started,
        "cpu": usage["cpu"],
        "checked_in": {id: counts.index(count) for id, count in usage["checked_in"].items()},
        "statements": usage["statements"],
    }
    # A module that was edited meanwhile may have been imported before the edit or after it.
    if _are_current(entry["modules"], book):
        content = json.dumps(entry).encode()
        try:
            write_atomically(
                _entry(notebook, cache_folder), _digest(content).encode() + b"\n" + content
            )
        except OSError as error:
            warnings.warn(
                f"the cache {str(cache_folder)!r} cannot be written ({error.strerror}), so the "
                "chapters' outputs are not kept: mend it, or change EPILIB_CACHE",
                stacklevel=1,
            )
    return _filled(notebook, entry, cached=False)


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        unfinished.write_bytes(content)
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


def _run(
    book: Book, name: str, inputs: list[tuple[str, list[str]]], settings: Any
) -> list[NotebookNode]:
    cells = [nbformat.v4.new_code_cell(source, metadata={"tags": kept}) for source, kept in inputs]
    started = []
    temporary = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
    with temporary() as folder, temporary() as settings_folder:
        client = NotebookClient(
            nbformat.v4.new_notebook(cells=cells, metadata=settings),
            startup_timeout=300,  # a busy machine is not a failure
            iopub_timeout=300,
            resources={"metadata": {"path": folder}},
            extra_arguments=list(_KERNEL_ARGUMENTS),
            on_cell_start=lambda cell, cell_index: started.append(cell),
        )
        environment = _ONE_BLAS_THREAD | _without_personal_settings(Path(settings_folder))
        try:
            return client.execute(env=environment | {folders.SOURCE: str(book.root)}).cells
        except CellExecutionError as error:
            frames = [line for each in started[-1].outputs for line in each.get("traceback", ())]
            traceback = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(frames))
            line = re.search(r"^-+> *\d+ (.*)$", traceback, re.MULTILINE)
            where = (line[1] if line else started[-1].source.splitlines()[0]).strip()
            cause = "\n    ".join(f"{error.ename}: {error.evalue}".splitlines()[:4])[:600]
            message = f"{name}: code cell {len(started)} failed at `{where}`"
            raise CellError(message, cause, traceback) from None
        except RuntimeError as error:
            raise BuildError(f"{name}: the kernel stopped: {error}") from None


def _without_personal_settings(empty: Path) -> dict[str, str]:
    """A kernel's environment. A user's profile and styles would change a chapter's outputs."""
    (empty / "matplotlibrc").touch()
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONSTARTUP"}
    return kept | {"IPYTHONDIR": str(empty), "MATPLOTLIBRC": str(empty / "matplotlibrc")}


def _filled(notebook: NotebookNode, entry: dict[str, Any], cached: bool) -> Execution:
    pairs = zip(code_cells(notebook), entry["outputs"], strict=True)
    for count, (cell, outputs) in enumerate(pairs, start=1):
        cell.outputs, cell.execution_count = nbformat.from_dict(outputs), count
        name_figures(cell, count)
    return Execution(
        notebook, entry["wall"], entry["cpu"], cached, entry["checked_in"], entry["statements"]
    )


def _inputs(notebook: NotebookNode) -> list[tuple[str, list[str]]]:
    """Each code cell's source, and those of its tags that bear on its execution."""
    return [
        (cell.source, [tag for tag in _EXECUTION_TAGS if tag in tags(cell)])
        for cell in code_cells(notebook)
    ]


def _file_digests(paths: Iterable[str]) -> dict[str, str]:
    return {path: _digest(Path(path).read_bytes()) for path in paths if Path(path).is_file()}


def _entry(notebook: NotebookNode, cache_folder: Path) -> Path:
    inputs = [_ENTRY_VERSION, _versions(), _inputs(notebook)]
    return cache_folder / "chapters" / _digest(json.dumps(inputs).encode())


def _sources(book: Book) -> dict[str, Path]:
    """Each file behind the name `epilib` in this book's kernels, by its place in the package.

    These names hold no absolute path, so a book keeps its cache when it is moved, and two books
    that share a cache do not get each other's outputs.
    """
    package = folders.PACKAGE
    library = [*package.rglob("*.py"), *package.glob("plot/*.js")]
    sources = {path.relative_to(package).as_posix(): path for path in library}
    for place, root in ("studies/_bundled", folders.BUNDLED_BOOK), ("studies", book.root):
        studies = folders.studies_of(root)
        for path in studies.rglob("*"):
            name = path.relative_to(studies)
            if path.is_file() and not any(part.startswith((".", "__pyc")) for part in name.parts):
                sources[f"{place}/{name.as_posix()}"] = path
    return {key: path.resolve() for key, path in sources.items()}


def _are_current(digests: dict[str, str], book: Book) -> bool:
    sources = _sources(book)
    return all(
        key in sources and _digest(sources[key].read_bytes()) == digest
        for key, digest in digests.items()
    )


@cache
def _versions() -> list[str]:
    return [sys.version, *map(metadata.version, _LIBRARIES.split())]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
