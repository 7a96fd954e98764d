"""The build, from the command line, on a tiny book."""

import json
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import Future
from pathlib import Path

import nbformat
import papermill
import psutil
import pytest
from bs4 import BeautifulSoup

from epilib.publishing import build, cli, execution, folders, lab
from epilib.publishing.progress import Progress, forecast
from epilib.publishing.sources import Book

GOOD = {"tiny.threshold": "reproduced", "tiny.density": "reproduced", "tiny.sign": "corrected"}


def download(book):
    return nbformat.read(book.out / "html/_sources/part/endemic.ipynb", 4)


def markdown(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def test_claims_json(built):
    summary = built.summary()
    assert [summary[key] for key in ("format", "profile", "seed")] == [1, "standard", 1]
    assert summary["complete"] and built.verdicts() == GOOD
    density = summary["claims"][1]
    assert density["published"] == {"value": 0.5, "error": 0.002}
    assert density["measured"]["error"] == 0.005


def test_claims_json_keeps_every_field_of_format_1_and_its_meaning(built):
    stored = json.loads((Path(__file__).parents[1] / "released/stored/claims-1.json").read_text())
    summary = built.summary()
    for then, now in zip(stored.pop("claims"), summary["claims"], strict=True):
        assert {name: now[name] for name in then} == then
    assert {name: summary[name] for name in stored} == stored


def test_the_pages_show_what_was_computed(built):
    density = built.summary()["claims"][1]["measured_text"]
    assert f"The density settles at {density}" in built.page("part/endemic")
    assert f"The density is {density}" in built.page("index")
    assert "<strong>2</strong> reproduced" in built.page("index")
    assert all(id in built.page("appendix/scorecard") for id in GOOD)
    assert "tiny.sign" in built.page("appendix/errata")
    assert "tiny.density" not in built.page("appendix/errata")
    assert "endemic.html#fig-tiny" in built.page("appendix/counterparts")
    assert "Partial build" not in built.page("index")


def parsed(book, document):
    return BeautifulSoup(book.page(document), "html.parser").article


@pytest.mark.parametrize(
    ("document", "claim", "section"),
    [
        ("appendix/scorecard", "tiny.threshold", "the-endemic-state"),
        ("appendix/scorecard", "tiny.density", "half-are-ill-above-the-threshold"),
        ("part/endemic", "tiny.density", "half-are-ill-above-the-threshold"),
        ("appendix/errata", "tiny.sign", "the-endemic-state"),
    ],
)
def test_a_claim_links_to_the_section_that_checks_it(built, document, claim, section):
    link = parsed(built, document).find("code", string=claim).find_next("a")
    target = parsed(built, "part/endemic").find(id=link["href"].partition("#")[2])
    assert target.parent["id"] == section


def test_a_picture_is_described_by_its_caption_unless_it_has_a_description(built):
    density = built.summary()["claims"][1]["measured_text"]
    images = parsed(built, "part/endemic").select("img:not(.slider img)")
    assert [image["alt"] for image in images] == [
        f"One point, at {density}. Here λ = 2/γ.",
        "A plot made by this page's code",
        "Empty axes.",
    ]


def test_a_term_links_to_the_glossary_at_its_first_use_in_running_text(built):
    links = parsed(built, "part/endemic").select("a.term")
    assert [(link.text, link["href"]) for link in links] == [
        ("thresholds", "../appendix/glossary.html#term-Threshold"),
        ("mean\nfield", "../appendix/glossary.html#term-Mean-field"),
    ]


def test_a_build_says_how_long_it_will_take_and_how_far_it_has_come(built):
    first, second = built.first.out.splitlines()[:2]
    minutes = Book(built.root).config["build_minutes"]["standard"]
    assert f"about {minutes} min" in first and second.startswith("[ 1/1 ")


def test_the_forecast_counts_only_what_must_run(unbuilt):
    unbuilt.add_chapter("other", "1")
    book = Book(unbuilt.root)
    book.config["build_minutes"] = {"full": 80}
    assert "roughly 40 min" in forecast(book, "full", 1)
    assert "All are cached" in forecast(book, "full", 0)
    assert "no build_minutes" in forecast(book, "smoke", 1)
    book.config["build_minutes"] = 80
    with pytest.raises(ValueError, match="write build_minutes like"):
        forecast(book, "full", 1)


def test_a_silence_is_broken_with_the_chapters_that_still_run(built, monkeypatch, capsys):
    future = Future()
    future.set_running_or_notify_cancel()
    answers = iter([(set(), {future}), ({future}, set())])
    monkeypatch.setattr(build, "wait", lambda *_: next(answers))
    pages = {future: Book(built.root).pages["endemic"]}
    assert list(build._as_completed(pages, Progress(1))) == [future]
    assert "still running: endemic" in capsys.readouterr().out


def test_a_warning_goes_to_the_terminal_and_not_to_the_page(built):
    assert "UserWarning: mind the gap" in built.first.out
    assert "UserWarning" not in built.page("part/endemic") + nbformat.writes(download(built))


def test_the_warning_of_a_fit_is_on_the_page_as_plain_text_without_its_file(built):
    page = built.page("part/endemic")
    assert "a fit gave a warning here.\n- size: take a &lt;b&gt;larger&lt;/b&gt; *graph*" in page
    assert "FitWarning: " not in page


@pytest.mark.parametrize(
    ("old", "new", "claim", "verdict", "cause"),
    [
        ('"I -> S": "gamma"', '"I -> S": "2*gamma"', "tiny.threshold", "differs", "2*gamma"),
        ("Estimate(0.5, 0.002)", "Estimate(0.55, 0.002)", "tiny.density", "differs", "0.550(2)"),
        ("cap=0.01", "cap=0.004", "tiny.density", "inconclusive", "over the cap"),
        ('chapter.measure("tiny.density", density)', "", "tiny.density", "differs", "no chapter"),
    ],
    ids=["wrong rate", "wrong published value", "error over its cap", "unchecked claim"],
)
def test_a_mistake_fails_its_claim_and_the_build(tiny, old, new, claim, verdict, cause):
    good_page = tiny.page("part/endemic")
    tiny.edit(old, new)
    result = tiny.build()
    assert result.status == 1
    assert f"endemic: claim {claim}" in result.err and cause in result.err
    assert len(result.err.splitlines()) <= 4
    assert tiny.verdicts() == GOOD | {claim: verdict}
    assert tiny.page("part/endemic") == good_page


def with_attempts(tiny, mistake):
    tiny.edit("seed = 1", "seed = 1\nattempt = 1")
    tiny.edit("gamma=gamma)", "gamma=gamma, attempt=attempt)")
    tiny.edit("random(chapter.size)", "random(chapter.runs(chapter.size))")
    tiny.edit('chapter.measure("tiny.density", density)', mistake)


def test_a_miss_is_measured_again_on_more_runs_and_both_results_are_shown(tiny):
    with_attempts(tiny, 'chapter.measure("tiny.density", density + 0.1 * (attempt == 1))')
    result = tiny.build()
    assert result.status == 0 and "attempt 1: tiny.density" in result.out
    threshold, density, _ = tiny.summary()["claims"]
    assert density["measured"]["error"] == pytest.approx(0.005 / 2**0.5)
    assert [miss["verdict"] for miss in density["earlier"]] == ["differs"]
    assert not threshold["earlier"]
    for page in "part/endemic", "appendix/scorecard":
        assert "Attempt 1 missed: we find 0." in tiny.page(page)


def test_a_second_miss_fails(tiny):
    with_attempts(tiny, 'chapter.measure("tiny.density", density + 0.1 * (attempt < 3))')
    assert tiny.build().status == 1 and tiny.verdicts()["tiny.density"] == "differs"


def test_a_refusal_counts_as_a_miss(tiny):
    refusal = 'if attempt == 1:\n    raise ep.analysis.InconclusiveError("too noisy")\n'
    with_attempts(tiny, refusal + 'chapter.measure("tiny.density", density)')
    assert tiny.build().status == 0 and "too noisy" in tiny.page("appendix/scorecard")


MEASURE = 'chapter.measure("tiny.density", density)\n'


def test_a_sentence_that_the_data_contradict_is_measured_again(tiny):
    with_attempts(tiny, MEASURE + 'chapter.confirm("the density follows no", attempt > 1, 0.25)')
    result = tiny.build()
    assert result.status == 0
    assert 'the page says "the density follows no", but we find 0.25; measuring again' in result.out
    for page in "part/endemic", "appendix/scorecard":
        assert "Attempt 1 missed: the page says" in tiny.page(page)


def test_a_false_sentence_fails_the_build(tiny):
    checks = 'for holds in False, True:\n    chapter.confirm("Two frames.", holds, 3)\n'
    tiny.edit(MEASURE, MEASURE + checks)
    result = tiny.build()
    assert (
        result.status == 1 and 'endemic: the page says "Two frames.", but we find 3' in result.err
    )


def test_a_check_of_words_that_the_page_has_lost_fails_the_build(tiny):
    tiny.edit(MEASURE, MEASURE + 'chapter.confirm("Three frames.", True, 3)\n')
    result = tiny.build("--profile", "smoke")
    assert result.status == 1 and '"Three frames.", which the page does not say' in result.err


def test_a_mistake_in_the_code_is_not_measured_again(tiny):
    mistake = 'if attempt == 1:\n    int("three")\n'
    with_attempts(tiny, mistake + 'chapter.measure("tiny.density", density)')
    result = tiny.build()
    assert result.status == 1 and "ValueError: invalid literal" in result.err


def test_the_page_on_the_full_profile_is_made_from_its_record(tiny):
    record = tiny.summary() | {"profile": "full", "seed": 77}
    record["claims"].append(record["claims"][0] | {"id": "tiny.finding", "verdict": "new"})
    (tiny.root / "book/appendix/full_claims.json").write_text(json.dumps(record))
    tiny.edit("its tag.\n```", "its tag.\n```\n\n## Full\n\n{{ full_profile }}")
    assert tiny.build().status == 0
    measured, _, findings = (
        tiny.page("part/endemic").partition("seed 77")[2].partition("Beyond the")
    )
    assert "resolves 3.2%" in measured and "tiny.finding" in findings


def test_a_failed_cell_is_named_in_a_few_lines(tiny):
    tiny.add_chapter("broken", "x = 0\ny = 1 / x")
    result = tiny.build()
    assert result.status == 1
    assert "broken: code cell 2 failed at `y = 1 / x`" in result.err
    assert "ZeroDivisionError" in result.err and len(result.err.splitlines()) <= 5
    assert "Traceback" in (tiny.out / "tracebacks/broken.txt").read_text()
    assert not tiny.summary()["complete"]
    assert (tiny.out / "html/index.html").exists()


def test_a_broken_link_fails_and_new_prose_executes_nothing(tiny):
    tiny.edit("../appendix/errata", "nowhere")
    result = tiny.build()
    assert result.status == 1 and "earlier; cached" in result.out
    assert "book/part/endemic.md, cell 1, line" in result.err and "nowhere" in result.err
    assert "nowhere" not in tiny.page("part/endemic")


@pytest.mark.parametrize(
    ("old", "new", "page", "message"),
    [
        ("settles at {glue:text}`density`", "{glue:text}`densty`", "part/endemic", "'density'?"),
        ("`tiny.density`", "`tiny.other`", "index", "no claim has that id"),
        ("seed = 1", "seed = len('a')", "part/endemic", "parameters cell"),
    ],
)
def test_mistakes_in_a_page(tiny, old, new, page, message):
    tiny.edit(old, new, page)
    result = tiny.build()
    assert result.status == 1 and message in result.err


def test_a_partial_build_with_other_parameters_says_so(tiny):
    tiny.add_chapter("broken", "1 / 0")
    tiny.edit("It doubles.", "See {doc}`broken`, {glue:text}`broken.md::x` and {claim}`other`.")
    result = tiny.build("--chapter", "endemic", "-p", "gamma=0.5", "--seed", "7")
    assert result.status == 0, result.err
    assert not tiny.summary()["complete"]
    assert list(tiny.verdicts().values()) == ["reproduced", "not applicable", "not applicable"]
    for document in ("index", "part/endemic", "appendix/scorecard"):
        assert "Partial build: only endemic. Built with gamma = 0.5" in tiny.page(document)
    assert download(tiny).cells[1].source.endswith("seed = 7\ngamma = 0.5  # the recovery rate")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--profile", "smok"], "unknown profile 'smok': did you mean 'smoke'?"),
        (["--chapter", "endemc"], "unknown chapter 'endemc': did you mean 'endemic'?"),
        (["-p", "gama=1"], "unknown parameter 'gama': did you mean 'gamma'?"),
        (["-p", "gamma"], "like gamma=0.1"),
        (["-p", "gamma=1e999"], "gamma must be a finite number"),
        (["--seed", "-1"], "--seed must be at least 0"),
        (["--jobs", "0"], "--jobs must be at least 1"),
    ],
)
def test_mistakes_in_the_call(unbuilt, options, message):
    result = unbuilt.build(*options)
    assert result.status == 2 and message in result.err
    assert not unbuilt.out.exists()


def test_a_folder_of_the_users_is_not_replaced(unbuilt):
    (unbuilt.out / "html").mkdir(parents=True)
    (unbuilt.out / "html/mine.txt").touch()
    assert unbuilt.build().status == 2
    assert (unbuilt.out / "html/mine.txt").exists()


def test_without_the_toolchain_the_command_says_what_to_install(unbuilt, monkeypatch):
    monkeypatch.setattr(cli, "find_spec", lambda _: None)
    result = unbuilt.build()
    assert result.status == 2 and "epilib[book]" in result.err


def test_the_cache_follows_the_code_that_ran(built, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(folders.PACKAGE, tmp_path / "epilib", ignore=ignored)
    monkeypatch.setattr(folders, "PACKAGE", package)
    book = Book(built.root)
    page = book.pages["endemic"]

    def recalled(**values):
        return execution.recall(book, page.notebook(values), built.out / "cache") is not None

    assert recalled() and not recalled(seed=2) and not recalled(profile="full")
    (package / "simulation/runner.py").write_text("# never imported by this chapter")
    assert recalled()
    (package / "model/rates.py").write_text("# imported only indirectly")
    assert not recalled()


@pytest.mark.parametrize("damage", [lambda b: b[:999], lambda b: b.replace(b"0.005", b"0.006")])
def test_a_damaged_cache_entry_is_not_used(tiny, damage):
    (entry,) = (tiny.out / "cache/chapters").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    notebook = Book(tiny.root).pages["endemic"].notebook({})
    assert execution.recall(Book(tiny.root), notebook, tiny.out / "cache") is None


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_build_stops_its_kernels_and_resumes(unbuilt):
    flag = unbuilt.root / "started"
    unbuilt.add_chapter("quick", "1")
    unbuilt.add_chapter(
        "slow",
        f"import os, time\nassert not os.path.exists('{flag}')\n"
        f"open('{flag}', 'w').close()\ntime.sleep(600)",
    )
    options = ["--chapter", "quick", "--chapter", "slow", "--jobs", "1"]
    # A shell starts background jobs with Ctrl-C ignored, and Python would inherit that.
    start = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from epilib.publishing.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", start, *unbuilt.arguments(*options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not flag.exists():
            assert process.poll() is None
            time.sleep(0.1)
        kernels = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130 and "Traceback" not in process.stderr.read()
    assert kernels and not any(kernel.is_running() for kernel in kernels)
    quick, slow = unbuilt.build(*options).out.splitlines()[1:3]
    assert "cached" in quick and "failed" in slow


def test_the_scheduler_and_the_cache_reach_the_kernel(unbuilt, monkeypatch, tmp_path):
    from distributed import LocalCluster

    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path / "shared"))
    names = "('EPILIB_SCHEDULER', 'EPILIB_CACHE')"
    unbuilt.add_chapter("probe", f"import os\nraise Exception(*map(os.getenv, {names}))")
    with LocalCluster(0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        result = unbuilt.build("--chapter", "probe", "--scheduler", cluster.scheduler_address)
        assert repr((cluster.scheduler_address, str(tmp_path / "shared"))) in result.err


def test_the_download_reads_well_in_jupyter(built):
    notebook = download(built)
    nbformat.validate(notebook)
    text = markdown(notebook)
    assert "(Figure 1), by (1). See\nTomé and de Oliveira (2022) and the *Errata*." in text
    assert r"\tag{1}" in text and "**Figure 1.** One point, at 0." in text
    assert "<details><summary>Solution</summary>" in text
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert {"image/png", "text/html", "text/markdown"} <= {k for o in outputs for k in o.data}
    assert str(built.root) not in json.dumps(notebook)


def test_papermill_runs_the_download_with_other_parameters(built, tmp_path):
    result = papermill.execute_notebook(
        download(built), None, {"gamma": 0.2}, progress_bar=False, cwd=tmp_path
    )
    table = next(c for c in result.cells if c.source == "chapter.claims()").outputs[0].data
    assert "tiny.density: not applicable" in table["text/plain"]


def test_lab_notebooks_take_the_last_results_and_keep_the_readers_changes(built, tmp_path):
    book = Book(built.root)
    (bare,) = lab.write_notebooks(book, tmp_path / "bare", tmp_path / "no cache")
    assert "settles at `density`" in markdown(nbformat.read(bare, 4))
    (path,) = lab.write_notebooks(book, tmp_path, built.out / "cache")
    assert markdown(nbformat.read(path, 4)) == markdown(download(built))
    path.write_text("mine")
    lab.write_notebooks(book, tmp_path, built.out / "cache")
    assert path.read_text() == "mine"


def test_tags_decide_whether_a_cell_runs_and_may_fail(unbuilt, monkeypatch, tmp_path):
    (tmp_path / "mine.py").write_text("value = 'first'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cells = [":tags: [raises-exception]\n1 / 0", ":tags: [skip-execution]\nexit()"]
    unbuilt.add_chapter(
        "tags", "\n```\n\n```{code-cell}\n".join([*cells, "import mine; mine.value"])
    )

    def outputs():
        notebook = Book(unbuilt.root).pages["tags"].notebook({})
        return execution.execute(Book(unbuilt.root), "tags", notebook, tmp_path / "cache").outputs()

    error, value = outputs()
    assert error.ename == "ZeroDivisionError" and value.data["text/plain"] == "'first'"
    (tmp_path / "mine.py").write_text("value = 'second'")  # the cache follows a reader's own code
    assert outputs()[-1].data["text/plain"] == "'second'"
    unbuilt.edit(":tags: [raises-exception]", "", "part/tags")
    with pytest.raises(execution.CellError):
        outputs()


def test_a_cache_that_cannot_be_written_does_not_stop_a_build(unbuilt, monkeypatch, tmp_path):
    (tmp_path / "in the way").touch()
    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path / "in the way"))
    with pytest.warns(UserWarning, match="cannot be written"):
        assert unbuilt.build().status == 0
