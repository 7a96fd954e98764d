"""What can be checked of the real book without executing it."""

import ast
import re
import subprocess
import sys
from importlib import import_module

import pytest
import yaml

import epilib
from epilib.publishing import PROFILES, cells, myst, prose
from epilib.publishing.sources import Book

BOOK = Book()
CHAPTERS = [page for page in BOOK.pages.values() if page.is_notebook]
IN_THE_PAPERS = {
    "Pires et al.": [*(f"Fig. {n}" for n in range(1, 7)), "Table I", "Table II"],
    "Tomé and de Oliveira": ["Fig. 1", "Fig. 2"],
    "Carvalho et al.": [*(f"Fig. {n}" for n in range(1, 5)), "Table I"],
}


def study_of(page):
    return import_module(f"epilib.studies.{page.name}")


def test_the_contents_list_every_page():
    assert {page.path for page in BOOK.pages.values()} == set(BOOK.folder.rglob("*.md"))


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_a_chapter_has_every_profile_and_reports_every_parameter(page):
    """A parameter that Chapter never saw could be changed, and its claims would then fail."""
    assert set(study_of(page).SIZES) == set(PROFILES)
    physical = page.parameters()
    assert (physical.pop("profile"), physical.pop("seed")) == ("standard", 1)
    assert physical.keys() <= {"attempt", *study_of(page).PARAMETERS}
    _, *code = (cell.source for cell in page.notebook({}).cells if cell.cell_type == "code")
    last = next(k for k, source in enumerate(code) if "Chapter(" in source)
    opening = ast.parse("\n".join(code[: last + 1]))
    names = {node.id for node in ast.walk(opening) if isinstance(node, ast.Name)}
    assert physical.keys() <= names


def test_every_figure_and_table_of_the_papers_has_a_counterpart():
    ours = [key for page in CHAPTERS for key in getattr(study_of(page), "COUNTERPARTS", ())]
    theirs = [f"{paper}, {item}" for paper, items in IN_THE_PAPERS.items() for item in items]
    assert [t for t in theirs if not any(re.match(rf"{t}(?![\dI])", key) for key in ours)] == []


def test_links_between_chapters_have_one_target_each():
    """A build of one chapter cannot tell, and a whole build takes minutes to."""
    labels = [label for page in BOOK.pages.values() for label in page.labels]
    ids = [claim.id for page in CHAPTERS for claim in study_of(page).CLAIMS]
    assert [name for name in labels if labels.count(name) > 1] == []
    assert [id for id in ids if ids.count(id) > 1] == []
    targets = {"claim": ids, "ref": labels, "numref": labels, "eq": labels}
    roles = []
    for page in BOOK.pages.values():
        myst.replace_roles(page.text, lambda *role: roles.append(role))
    links = [(role, prose.split_link(target)[1]) for role, target in roles if role in targets]
    assert links and [link for role, link in links if link not in targets[role]] == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((BOOK.folder.parent / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == epilib.__version__


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_no_bookkeeping_is_in_view(page):
    books = r"\bchapter\.|study\.|enough_data|print\("
    shown = [c for c in page.notebook({}).cells if c.cell_type == "code" and cells.is_in_view(c)]
    assert [cell.source for cell in shown if re.search(books, cell.source)] == []


def assigned(node):
    """The variables that running this sets in the scope around it."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from assigned(child)


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_the_visible_cells_stand_alone(page):
    """Pasted in order into Python, they use no name that a hidden cell has set or replaced."""
    pytest.importorskip("ruff")
    script = []
    for cell in cells.code_cells(page.notebook({})):
        if {"remove-cell", "remove-input"}.isdisjoint(cells.tags(cell)):
            script.append(cell.source)
        else:
            script += [f"{name} = 0; del {name}" for name in assigned(ast.parse(cell.source))]
    undefined_names = ["check", "--isolated", "--no-cache", "--select", "F821", "-"]
    result = subprocess.run(
        [sys.executable, "-m", "ruff", *undefined_names],
        input="\n".join(script),
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", BOOK.pages.values(), ids=lambda page: page.name)
def test_the_prose_has_the_standard_terms(page):
    """Systematic error, observation time, coexistence point and characteristic time."""
    code = r"```\{code-cell\}.*?\n```|```python.*?\n```|`[^`]*`"
    words = re.sub(code, "", page.text, flags=re.DOTALL)
    assert re.findall(r"(?i)\b(?:doubt|allowance|patience|standstill|landmark)s?\b", words) == []


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_a_claim_is_checked_beside_its_evidence(page):
    """The scorecard links to the section that holds the check, so move it to the experiment."""
    closing = page.text.partition("\n## What we learnt\n")[2].partition("\n## Exercises\n")[0]
    assert re.findall(r"chapter\.(?:derive|measure|compare|test)\(.*", closing) == []


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_no_solution_holds_code_that_is_not_run(page):
    solutions = [block.body for block in page.blocks if block.argument == "Solution"]
    assert [text for text in solutions if re.search(r"```|`ep\.\w+\(", text)] == []


def test_the_full_build_on_record_passed_every_claim_under_its_present_cap():
    """A new claim, or a stricter cap, calls for a new record."""
    record = BOOK.full_record()
    assert (record["profile"], record["complete"], record["parameters"]) == ("full", True, {})
    declared = [claim.for_profile("full") for page in CHAPTERS for claim in study_of(page).CLAIMS]
    recorded = {each["id"]: (each["verdict"], each["cap"]) for each in record["claims"]}
    expected = {claim.id: (claim.kind, claim.cap) for claim in declared}
    assert recorded == expected


@pytest.mark.parametrize(
    ("id", "sentence"),
    [
        ("gdep.rho_c.slow_infected", r"slow infected walkers is near (\d\.\d+)"),
        ("mve.mobility.tricritical", r"at a rate above about (\d\.\d+)"),
        ("frozen.coverage.frozen", r"they need a coverage of about (\d\.\d+)"),
        ("frozen.coverage.flipping", r"flipping sites need (\d\.\d+)"),
        ("dilution.k0_limit", r"A coverage of about (\d\.\d+)"),
    ],
)
def test_the_readme_rounds_the_results_on_record(id, sentence):
    readme = " ".join((BOOK.folder.parent / "README.md").read_text().split())
    (printed,) = re.findall(sentence, readme)
    (measured,) = (each["measured"] for each in BOOK.full_record()["claims"] if each["id"] == id)
    rounding = 0.5 * 10 ** -len(printed.partition(".")[2])
    assert abs(float(printed) - measured["value"]) <= rounding + 2 * measured["error"]
