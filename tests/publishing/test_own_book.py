"""A reader's own book: a few files, none of them copied from ours."""

import re
import shutil
from pathlib import Path

import nbformat
import papermill
import pytest
import yaml

from epilib.publishing import contents, lab
from epilib.publishing.cli import main
from epilib.publishing.sources import Book

# Our book has studies called ising and histograms too.
STUDY = """
from epilib.publishing import Claim
from epilib.studies.histograms import HALF

from . import histograms

PARAMETERS = {}
SIZES = {"standard": histograms.HALF}
CLAIMS = [Claim("mine.half", "Me, Eq. 1", "It is a half.", published=HALF, tolerance=0.01)]
"""
CHAPTER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---

# Mine

```{code-cell} ipython3
:tags: [parameters]
profile = "standard"
seed = 1
```

```{code-cell} ipython3
from epilib.analysis.histograms import count_peaks
from epilib.publishing import Chapter
from epilib.studies import outbreak_scaling, style

assert count_peaks([1, 0.5, 1]) == 2 and outbreak_scaling.observable and style.panels
chapter = Chapter("ising", profile, seed)
chapter.measure("mine.half", 0.5)
chapter.claims()
```

```{code-cell} ipython3
nothing_to_show = True
```
"""
TOC = """
format: jb-book
root: index.md
chapters:
  - url: https://example.org
    title: Elsewhere
  - file: part/index
    sections:
      - file: part/ising.md
  - glob: notes/*
"""
FILES = {
    "_config.yml": "",
    "_toc.yml": TOC,
    "book/index.md": "# My book\n\n{{ totals }}\n",
    "book/part/index.md": "# A part\n",
    "book/part/ising.md": CHAPTER,
    "book/notes/one.md": "# A note\n",
    "book/studies/ising.py": STUDY,
    "book/studies/histograms.py": "HALF = 0.5\n",
    "book/studies/README.rst": "No page.\n",
}


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    return root


def build(root, *options):
    return main(["build", "--source", str(root), "--out", str(root / "out"), *options])


def verdicts_in(notebook, folder):
    result = papermill.execute_notebook(notebook, None, progress_bar=False, cwd=folder)
    return result.cells[-2].outputs[0].data["text/plain"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = write(tmp_path_factory.mktemp("own"), FILES)
    assert build(root) == 0
    return root


@pytest.fixture
def mine(original, tmp_path):
    ignored = shutil.ignore_patterns("html", "__pycache__")
    return shutil.copytree(original, tmp_path / "mine", ignore=ignored)


def test_the_site_has_the_pages_and_the_style_but_no_study(original):
    html = original / "out/html"
    assert "<strong>1</strong> reproduced" in (html / "index.html").read_text("utf-8")
    page = (html / "part/ising.html").read_text("utf-8")
    assert all(part in page for part in ("mine.half", "book.css", "example.org", "notes/one.html"))
    assert not re.search(r'src="https?:', page)
    assert [path for path in html.rglob("*") if "studies" in path.relative_to(html).parts] == []


def test_the_download_runs_anywhere(original, tmp_path):
    path = original / "out/html/_sources/part/ising.ipynb"
    assert str(original) not in path.read_text("utf-8")
    assert verdicts_in(nbformat.read(path, 4), tmp_path) == "mine.half: reproduced"


def test_a_lab_notebook_reads_the_studies_as_they_are_now(mine, tmp_path):
    (path,) = lab.write_notebooks(Book(mine), tmp_path / "notebooks", mine / "out/cache")
    write(mine, {"book/studies/histograms.py": "HALF = 0.75\n"})
    assert verdicts_in(nbformat.read(path, 4), tmp_path) == "mine.half: differs"


def test_a_moved_book_keeps_its_cache_and_a_forgotten_study_fails_it(mine, capsys):
    write(mine, {"book/studies/forgotten.py": STUDY, "book/studies/none.py": "CLAIMS = ()  # yet"})
    assert build(mine) == 1
    out, err = capsys.readouterr()
    assert "cached" in out and re.findall(r"(\w+): its study declares claims", err) == ["forgotten"]


def test_editing_a_study_that_another_imports_executes_the_chapter_again(mine, capsys):
    write(mine, {"book/studies/histograms.py": "HALF = 0.75\n"})
    assert build(mine) == 1
    assert "we find 0.5, not 0.75" in capsys.readouterr().err


def test_our_study_does_not_stand_in_for_a_missing_one(mine, capsys):
    (mine / "book/studies/ising.py").unlink()
    assert build(mine) == 1
    assert "studies has no ising.py" in capsys.readouterr().err


def test_a_partial_build_of_a_section_shows_a_link_to_the_reference_as_code(mine):
    text = CHAPTER.replace("# Mine", "# Mine\n\nSee {py:func}`epilib.simulate`.")
    write(mine, {"book/part/ising.md": text})
    assert build(mine, "--chapter", "ising", "--repository", "https://github.com/me/mine") == 0
    assert not (mine / "out/html/part/index.html").exists()
    first = nbformat.read(mine / "out/html/_sources/part/ising.ipynb", 4).cells[0]
    assert "needs epilib" in first.source and "pip" not in first.source


@pytest.mark.skipif(not shutil.which("latexmk"), reason="needs TeX")
def test_the_pdf_needs_no_parts_and_leaves_out_a_page_for_the_site(mine):
    note = "---\nonly: html\n---\n\n# A note\n\nTeX has no 漢.\n"
    write(mine, {"book/notes/one.md": note, "book/part/index.md": "# A part\n\n{doc}`/notes/one`"})
    assert build(mine, "--pdf") == 0
    assert (mine / "out/epilib.pdf").read_bytes().startswith(b"%PDF")


def test_a_book_may_be_one_page(mine, tmp_path):
    write(mine, {"_toc.yml": "format: jb-book\nroot: part/ising"})
    assert build(mine) == 0
    assert len(lab.write_notebooks(Book(mine), tmp_path / "notebooks", tmp_path)) == 1


@pytest.mark.parametrize(
    "rest",
    [
        "format: jb-book\nparts: [{chapters: [{file: a}]}, {chapters: [{file: b}]}]",
        "format: jb-book\nchapters: [{file: a.md, sections: [{file: ./b}]}]",
        "format: jb-article\nsections: [{glob: '*'}]",
        "subtrees: [{entries: [{file: a, subtrees: [{entries: [{file: b}]}]}]}]",
    ],
)
def test_each_shape_of_the_contents_is_read_and_can_be_cut_down(tmp_path, rest):
    write(tmp_path, {"index.md": "", "a.md": "", "b.md": ""})
    toc = contents.checked(yaml.safe_load(f"root: index\n{rest}"), tmp_path)
    assert list(contents.files(toc)) == ["a", "b"]
    for kept in ["a"], ["b"], []:
        shorter = contents.checked(contents.restricted(toc, kept), tmp_path)
        assert list(contents.files(shorter)) == kept


@pytest.mark.parametrize(
    ("toc", "message"),
    [
        ("", "'root' key not found"),
        ("root: [", "not valid YAML"),
        ("- file: index", "must hold lines like"),
        ("root: index\nchapters: [{file: a}]", "Unknown keys"),
        ("root: index\nentries: [a]", "entry not a mapping"),
        ("root: index\nentries: [{file: 1}]", "not a table of contents"),
        ("root: index\nentries: [{file: index.md}]", "lists index twice"),
        ("root: index\nentries: [{file: ../a}]", "outside book/"),
        ("root: index\nentries: [{file: a.ipynb}]", "jupytext --to md:myst"),
        ("root: index\nentries: [{glob: absent/*}]", "matches no further"),
    ],
)
def test_contents_that_cannot_work_are_refused(tmp_path, capsys, toc, message):
    assert build(write(tmp_path, FILES | {"_toc.yml": toc})) == 2
    assert message in capsys.readouterr().err


def test_the_manuals_example_is_a_book(tmp_path):
    manual = (Path(__file__).parents[2] / "book/appendix/building.md").read_text("utf-8")
    page = re.search(r"^`````md\n(.*?)^`````", manual, re.S | re.M)[1]
    files = {
        "_config.yml": "title: My book",
        "_toc.yml": re.search(r"```yaml\n(format:.*?)```", manual, re.S)[1],
        "book/index.md": "# My book",
        "book/approach.md": re.sub(r"\{(cite:t|doc)\}`.*?`", "", page),
        "book/studies/approach.py": re.search(r"```python\n(.*?)```", manual, re.S)[1],
    }
    assert build(write(tmp_path, files), "--profile", "smoke") == 0
