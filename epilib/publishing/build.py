"""The build: execute the chapters, judge their claims, and publish only a book that passes."""

import contextlib
import json
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from epilib.publishing import evidence, pdf, site, statements
from epilib.publishing.attempts import execute_with_retries
from epilib.publishing.execution import CellError, Execution, execute, is_cached, write_atomically
from epilib.publishing.progress import Progress, forecast
from epilib.publishing.prose import Prose
from epilib.publishing.repository import Repository
from epilib.publishing.scorecard import KINDS, MISSES, NOT_APPLICABLE
from epilib.publishing.sources import Book, BuildError, Page, check_parameters
from epilib.publishing.summaries import Reports, summaries, tally

_LONGEST_SILENCE = 60  # seconds, while chapters run


class PdfError(BuildError):
    """The PDF has a fault, but the book passed and its pages are in place."""


@dataclass(frozen=True)
class Request:
    """What to build; the fields are the options of `epilib build`."""

    out: Path
    profile: str = "standard"
    seed: int = 1
    chapters: Sequence[str] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    scheduler: str | None = None
    jobs: int = 2
    draft: bool = False
    pdf: bool = False
    repository: str | None = None


def cache_folder(out: Path) -> Path:
    return Path(os.environ.get("EPILIB_CACHE") or out / "cache").resolve()


def build(book: Book, request: Request) -> None:
    """Write html/ and claims.json in `request.out`, or raise a `BuildError` with every cause."""
    started, out = time.monotonic(), request.out
    chosen = book.select(request.chapters)
    chapters = [page for page in chosen if page.is_notebook]
    check_parameters(chapters, request.parameters)
    for name in ("html", "draft"):
        site.require_replaceable(out / name)
    if request.scheduler:
        _require_cluster(request.scheduler)
    if request.pdf:
        pdf.require_tex()
    repository = _repository(book, request)
    whole = len(chosen) == len(book.pages)

    executions, problems = _execute_all(book, chapters, request)
    all_ran = not problems
    reports = {page: report for page, run in executions.items() if (report := run.report())}
    problems += _failed_claims(reports, request) + _failed_statements(executions)
    # A partial build answers only for the studies that are named after its chapters.
    reported = {report["study"] for report in reports.values()}
    executed = {page.path.stem for page in executions}
    problems += [
        f"{name}: its study declares claims, but no chapter ends with chapter.claims()"
        for name in book.studies_with_claims()
        if name not in reported and (name in executed or (whole and all_ran))
    ]
    records = [record for report in reports.values() for record in report["claims"]]
    summary = {
        "format": 1,
        "profile": request.profile,
        "seed": request.seed,
        "complete": whole and all_ran,
        "chapters": [page.name for page in reports],
        "parameters": request.parameters,
        "claims": records,
    }
    verdicts = (json.dumps(summary, indent=1, allow_nan=False) + "\n").encode()
    write_atomically(out / "claims.json", verdicts)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in tally(records).items())
    _say(f"{len(records)} claims: {counts or 'none'}")

    pdf_faults: list[str] = []
    if not problems or (request.draft and all_ran):
        sections = {
            id: section
            for page, run in executions.items()
            for id, section in evidence.sections(page, run).items()
        }
        pages = [page for page in book.pages.values() if page in chosen or _always_built(page)]
        prose = Prose(
            book,
            pages,
            glued={page.name: run.glued() for page, run in executions.items()},
            claims={record["id"]: record for record in records},
            generated=summaries(
                reports, sections, request.profile, request.seed, book.full_record()
            ),
        )
        staging = out / ".staging"
        try:
            _say(f"Writing {len(pages)} page(s)")
            html, warnings = site.render(
                prose, executions, _banner(request, whole, problems), staging, repository
            )
            problems += warnings
            (html / "claims.json").write_bytes(verdicts)
            if request.pdf:
                pdf_faults = _add_pdf(book, request, staging, html, passed=not problems)
            if not problems or request.draft:
                target = out / ("draft" if problems else "html")
                site.install(html, target)
                _say(f"Wrote {target / 'index.html'} in {time.monotonic() - started:.0f} s")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        if prose.unchecked:
            _say(f"Not found, and an error in a whole build: {', '.join(sorted(prose.unchecked))}")
    if problems:
        raise BuildError("\n".join(problems + pdf_faults))
    if not whole:
        _say("This is only a part of the book: build without --chapter for all of it.")
    if pdf_faults:
        raise PdfError("\n".join(pdf_faults))


def _add_pdf(book: Book, request: Request, staging: Path, html: Path, passed: bool) -> list[str]:
    """Typeset the staged book and return the faults. A faulty PDF is kept only as a draft."""
    _say("Typesetting the PDF")
    document, faults = site.render_pdf(book, staging)
    if document is None:
        return faults
    if not passed or not faults:  # the pages of a book that failed are a draft themselves
        shutil.copy(document, html)
    if passed and (not faults or request.draft):
        target = request.out / (f"draft-{document.name}" if faults else document.name)
        write_atomically(target, document.read_bytes())
        _say(f"Wrote {target}")
    return faults


def _repository(book: Book, request: Request) -> Repository | None:
    configured = book.config.get("repository") or {}
    url = (request.repository or configured.get("url") or "").rstrip("/").removesuffix(".git")
    holds_epilib = book.is_bundled or (book.root / "epilib").is_dir()
    return Repository(url, configured.get("branch") or "main", holds_epilib) if url else None


def _execute_all(
    book: Book, chapters: list[Page], request: Request
) -> tuple[dict[Page, Execution], list[str]]:
    """Execute every chapter, even after one fails: what succeeds is cached for the next try."""
    values = {**request.parameters, "profile": request.profile, "seed": request.seed}
    cache = cache_folder(request.out)
    notebooks = {page: page.notebook(values) for page in chapters}
    to_execute = sum(not is_cached(book, notebook, cache) for notebook in notebooks.values())
    _say(
        f"Executing {len(chapters)} notebook(s): profile {request.profile}, seed {request.seed}. "
        + forecast(book, request.profile, to_execute)
    )
    progress = Progress(len(chapters))

    def execute_page(page: Page) -> Execution:
        if "attempt" not in page.parameters():
            return execute(book, page.name, notebooks[page], cache)
        return execute_with_retries(
            lambda attempt: execute(
                book, page.name, page.notebook(values | {"attempt": attempt}), cache
            ),
            lambda line: progress.about(page.name, line),
            ("differs",) if request.profile == "smoke" else MISSES,
        )

    done, problems = {}, []
    others = set(psutil.Process().children())
    with _kernel_environment(request, cache), ThreadPoolExecutor(request.jobs) as pool:
        pending = {pool.submit(execute_page, page): page for page in chapters}
        try:
            for future in _as_completed(pending, progress):
                page = pending[future]
                try:
                    run = done[page] = future.result()
                except BuildError as error:
                    progress.finish(page.name, "failed")
                    problems.append(
                        _explain(error, request.out / "tracebacks" / f"{page.name}.txt")
                    )
                    continue
                note = "  (earlier; cached)" if run.cached else ""
                progress.finish(page.name, f"{run.wall:6.1f} s wall {run.cpu:7.1f} s CPU{note}")
                for warning in run.warnings():
                    _say(f"    warning: {warning}")
        except BaseException:
            # Kernels have their own process group, so Ctrl-C does not reach them.
            pool.shutdown(wait=False, cancel_futures=True)
            while any(future.running() for future in pending):
                for kernel in set(psutil.Process().children()) - others:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        kernel.kill()
                time.sleep(0.05)
            raise
    return {page: done[page] for page in chapters if page in done}, problems


def _as_completed(pages: Mapping[Future, Page], progress: Progress) -> Iterator[Future]:
    """The futures as they finish. A long chapter must not look like a build that hangs."""
    waiting = list(pages)
    while waiting:
        finished, _ = wait(waiting, _LONGEST_SILENCE, FIRST_COMPLETED)
        if not finished:
            progress.still_running(pages[future].name for future in waiting if future.running())
        yield from (future for future in waiting if future in finished)
        waiting = [future for future in waiting if future not in finished]


def _explain(error: BuildError, log: Path) -> str:
    if not isinstance(error, CellError):
        return str(error)
    write_atomically(log, error.traceback.encode())
    return f"{error}\n    (traceback in {log})"


@contextlib.contextmanager
def _kernel_environment(request: Request, cache: Path) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(
        EPILIB_CACHE=str(cache),
        EPILIB_PROGRESS="0",
        MPLBACKEND="module://matplotlib_inline.backend_inline",
    )
    if request.scheduler:
        os.environ["EPILIB_SCHEDULER"] = request.scheduler
    # The matrices are small, and idle BLAS threads would spin on the simulators' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _require_cluster(address: str) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install epilib's `cluster` extra") from None
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            _say(f"Dask cluster at {address}: {len(client.nthreads())} worker(s) so far")
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None


def _failed_claims(reports: Reports, request: Request) -> list[str]:
    accepted = set(KINDS)
    if request.profile == "smoke":
        accepted.add("inconclusive")
    if request.parameters:
        accepted.add(NOT_APPLICABLE)
    problems = []
    ids = Counter(record["id"] for report in reports.values() for record in report["claims"])
    for page, report in reports.items():
        for record in report["claims"]:
            where = f"{page.name}: claim {record['id']} ({record['source']})"
            if record["verdict"] not in accepted:
                problems.append(f"{where}: {record['verdict']}: {record['reason'][:400]}")
            if ids[record["id"]] > 1:
                problems.append(f"{where}: another chapter has a claim with this id")
            if record["id"] in report["checked_twice"]:
                problems.append(f"{where}: checked twice, so one verdict hides the other")
    return problems


def _failed_statements(executions: Mapping[Page, Execution]) -> list[str]:
    problems = []
    for page, run in executions.items():
        problems += [f"{page.name}: {reason}" for reason in statements.contradicted(run).values()]
        problems += [
            f'{page.name}: a check quotes "{words}", which the page does not say'
            for words in statements.misquoted(run)
        ]
    return problems


def _always_built(page: Page) -> bool:
    """Whether a partial build needs the page: it sums up the claims, or holds the references."""
    cites = any(block.kind == "bibliography" for block in page.blocks)
    return not page.is_notebook and bool(page.placeholders or cites)


def _banner(request: Request, whole: bool, problems: list[str]) -> str:
    """What sets this build apart from the real book, for the top of every page."""
    notes = []
    if problems:
        notes.append("Draft: this build failed its checks.")
    if not whole:
        notes.append(f"Partial build: only {', '.join(request.chapters)}.")
    if request.profile == "smoke":
        notes.append("Smoke profile: the runs are too small to support the text.")
    if request.parameters:
        changes = ", ".join(f"{name} = {value}" for name, value in request.parameters.items())
        notes.append(f"Built with {changes}; the text describes the papers' values.")
    return " ".join(notes)


def _say(line: str) -> None:
    print(line, flush=True)
