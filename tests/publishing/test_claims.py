"""Each verdict, and each way in which a check could otherwise pass without evidence."""

import numpy as np
import pytest
import sympy

from epilib.analysis import Estimate
from epilib.publishing import Chapter, Claim, claims, display
from epilib.publishing.build import Request, _failed_claims
from epilib.publishing.scorecard import claims_table
from epilib.publishing.sources import Page

x, y = sympy.symbols("x y")


def chapter_of(*declared, profile="standard", seed=1, **parameters):
    class study:
        PARAMETERS = {"gamma": 0.07, "eta": 0.1}
        SIZES = {"smoke": 1, "standard": 2, "full": 3}
        CLAIMS = declared

    return Chapter(study, profile, seed, **parameters)


def verdict(declaration, method, *evidence, **options):
    chapter = chapter_of(Claim("id", "Paper", "It is so.", **declaration))
    getattr(chapter, method)("id", *evidence, **options)
    return chapter.records()[0]["verdict"]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ((x**2 - 1) / (x - 1), x + 1, True),
        (x + sympy.Rational(1, 10**30), x, False),
        (sympy.sqrt(x * y), sympy.sqrt(x) * sympy.sqrt(y), True),
        (sympy.sqrt(x + y), sympy.sqrt(x) + sympy.sqrt(y), False),
        (sympy.sqrt((x - 1) ** 2), x - 1, False),
        (sympy.Symbol("x", real=True), x, True),
        (sympy.Eq(x, y + 1), sympy.Eq(y, x - 1), True),
        (x < y, y > x, True),
        (x < y, x > y, False),
        (x < y, x <= y, False),
        ({"x": y, "y": 1}, {y: 1, x: y}, True),
        ({"x": y}, {"x": y, "y": 1}, False),
        ([x, y], sympy.Matrix([x, y]), True),
        ([x], [x, y], False),
        (sympy.Matrix([[x, y]]), sympy.Matrix([x, y]), False),
        (None, x, False),
        (sympy.nan, x, False),
    ],
)
def test_symbolic_equality(first, second, expected):
    assert claims.equal(first, second) is expected


@pytest.mark.parametrize(
    ("kind", "ours", "check", "expected"),
    [
        ("reproduced", x, None, "reproduced"),
        ("reproduced", -x, None, "differs"),
        ("corrected", -x, -x, "corrected"),
        ("corrected", x, x, "differs"),
        ("corrected", -x, y, "differs"),
        ("new", y, y, "new"),
        ("new", y, x, "differs"),
    ],
)
def test_derive(kind, ours, check, expected):
    assert verdict({"published": x, "kind": kind}, "derive", ours, check) == expected


@pytest.mark.parametrize(
    ("kind", "ours", "check", "expected"),
    [
        ("reproduced", Estimate(1.149, 0.04), None, "reproduced"),
        ("reproduced", Estimate(1.151, 0.04), None, "differs"),
        ("reproduced", Estimate(1, 0.051), None, "inconclusive"),
        ("reproduced", Estimate(1, np.inf), None, "inconclusive"),
        ("corrected", Estimate(1.3, 0.04), 1.31, "corrected"),
        ("corrected", Estimate(1.3, 0.04), 1.5, "differs"),
        ("corrected", Estimate(1.2, 0.04), Estimate(1.1, 0.04), "differs"),
        ("new", Estimate(5, 0.04), Estimate(5.1, 0.04), "new"),
        ("new", Estimate(5, 0.04), Estimate(5.2, 0.04), "differs"),
        ("new", Estimate(5, 0.04), Estimate(5, 0.06), "inconclusive"),
        ("new", Estimate(5, 0.04), np.nan, "inconclusive"),
    ],
)
def test_measure(kind, ours, check, expected):
    declaration = {"published": Estimate(1, 0.03), "cap": 0.05, "kind": kind}
    assert verdict(declaration, "measure", ours, check) == expected


def test_exact_numbers_have_a_tolerance():
    declaration = {"published": sympy.Rational(6, 7), "tolerance": 1e-3}
    assert verdict(declaration, "measure", 0.857) == "reproduced"
    assert verdict(declaration, "measure", 0.856) == "differs"
    assert verdict({"tolerance": 0.1}, "compare", [1, 2], [1, 2.05]) == "reproduced"
    assert verdict({"tolerance": 0.1}, "compare", [1, 2], [1, 2.15]) == "differs"


def test_a_family_is_judged_by_its_worst_point():
    def judge(worst, error=1, **options):
        return verdict({"cap": 1}, "compare", [worst] + [0] * 99, 0, error, **options)

    # Twice the normal tail beyond 4.89 is 1e-6, a hundredth of the false-alarm rate.
    assert [judge(4.88), judge(4.9), judge(4.9, runs=8)] == ["reproduced", "differs", "reproduced"]
    assert judge(0, 1.1) == judge(np.nan) == "inconclusive"
    assert judge(0.1, [0] + [1] * 99) == "differs"


def test_qualitative_statements():
    wrong = {"published": "the reverse", "kind": "corrected"}
    assert verdict({}, "test", np.True_, "9 of 9") == "reproduced"
    assert verdict({}, "test", False, "0 of 9") == "differs"
    assert verdict({}, "test", False, "0 of 1", enough_data=False) == "inconclusive"
    assert verdict(wrong, "test", True, "", printed=False) == "corrected"
    assert verdict(wrong, "test", True, "", printed=True) == "differs"


@pytest.mark.parametrize(
    ("declaration", "method", "evidence", "message"),
    [
        ({"published": 1}, "measure", [Estimate(1, 9)], "declare cap="),
        ({"published": 1, "cap": 0.1}, "measure", [1.0], "give an Estimate"),
        ({"published": 1}, "measure", [1.0], "tolerance="),
        ({"kind": "new", "cap": 1}, "measure", [Estimate(1, 0.1)], "check="),
        ({"published": x, "kind": "corrected"}, "derive", [y], "check="),
        ({"published": "so", "kind": "corrected"}, "test", [True, ""], "printed="),
        ({}, "derive", [x], "published="),
        ({}, "test", [0.3, ""], "True or False"),
        ({}, "test", [x > 0, ""], "True or False"),
        ({"cap": 1}, "compare", [[], [], 0.1], "shapes"),
        ({"cap": 1}, "compare", [[1, 2], [[1], [2]], 0.1], "shapes"),
        ({"cap": 1}, "compare", [[1, 2], [1, 2], -0.1], "negative"),
        ({"kind": "fine"}, "derive", [x], "kind must be"),
    ],
)
def test_a_check_without_its_evidence_is_refused(declaration, method, evidence, message):
    with pytest.raises((ValueError, TypeError), match=message):
        verdict(declaration, method, *evidence)


def test_a_changed_parameter_voids_only_the_claims_that_depend_on_it():
    declared = [Claim(str(on), "", "", x, depends=on) for on in (None, ("eta",), ("gamma",), ())]
    chapter = chapter_of(*declared, gamma=0.07, eta=0.2)
    for claim in declared:
        chapter.derive(claim.id, y)
    assert [r["verdict"] for r in chapter.records()] == ["not applicable"] * 2 + ["differs"] * 2


def test_unknown_names():
    with pytest.raises(ValueError, match="unknown profile 'fast'"):
        chapter_of(profile="fast")
    with pytest.raises(ValueError, match="did you mean 'gamma'"):
        chapter_of(gama=1)
    with pytest.raises(ValueError, match="unknown claim 'id'"):
        chapter_of().derive("id", x)
    with pytest.raises(ValueError, match="unknown chapter 'absent'"):
        Chapter("absent", "smoke", 1)


def test_seeds_depend_on_the_books_seed_and_on_the_label():
    seeds = [chapter_of(seed=seed).seed(label) for seed in (1, 2) for label in ("a", "b")]
    assert len(set(seeds)) == 4 and chapter_of(seed=1).seed("a") == seeds[0]


@pytest.mark.parametrize(
    ("verdicts", "twice", "options", "fails"),
    [
        (["inconclusive"], [], {"profile": "smoke"}, False),
        (["inconclusive"], [], {"profile": "full"}, True),
        (["differs"], [], {"profile": "smoke"}, True),
        (["not applicable"], [], {"parameters": {"eta": 0.2}}, False),
        (["not applicable"], [], {}, True),
        (["new"], ["id"], {}, True),
        (["new", "new"], [], {}, True),
    ],
)
def test_what_fails_a_build(verdicts, twice, options, fails, tmp_path):
    report = {"claims": [Claim("id", "", "").record(v) for v in verdicts], "checked_twice": twice}
    reports = {Page("page", tmp_path, "page"): report}
    assert bool(_failed_claims(reports, Request(tmp_path, **options))) is fails


def test_a_published_number_keeps_the_papers_digits():
    printed = {"0.50(1)": (0.5, 0.01), "0.509(13)": (0.509, 0.013), "0.501(10)": (0.501, 0.01)}
    printed |= {"0.489(82)": (0.489, 0.082), "1.7660(16)": (1.766, 0.0016)}
    printed |= {"0.00012(1)": (1.2e-4, 1e-5), "0.333(11)": (1 / 3, 1 / 90)}
    for text, numbers in printed.items():
        assert Claim("id", "", "", Estimate(*numbers)).record("new")["published_text"] == text


@pytest.mark.parametrize("text", ["</td><b>x", "$5 </td> or $6", "`</td>", "`` `</td>` ``"])
def test_text_in_a_table_stays_text(text):
    record = Claim(text.replace("<", ""), text, text, text).record("inconclusive", text, text)
    record["earlier"] = [{"attempt": 1, "reason": text}]
    assert "</td" not in claims_table([record]) + display.table({text: text})
    assert "$a < b$" in claims_table([record | {"statement": "$a < b$"}])


def test_a_bar_in_a_statement_does_not_split_the_table():
    record = Claim("id", "Paper", r"$|x|$ or $\|x\|$ | so", abs(x)).record("reproduced", abs(x))
    assert {line.count("|") for line in claims_table([record]).splitlines()} == {5}


@pytest.mark.parametrize(
    ("profile", "cap", "expected"),
    [("standard", 0.1, "reproduced"), ("full", 0.01, "inconclusive")],
)
def test_the_full_profile_holds_a_claim_to_its_stricter_cap(profile, cap, expected):
    chapter = chapter_of(Claim("id", "Paper", "So.", 1, cap=0.1, full_cap=0.01), profile=profile)
    chapter.measure("id", Estimate(1, 0.05))
    (record,) = chapter.records()
    assert (record["cap"], record["verdict"]) == (cap, expected)


@pytest.mark.parametrize("caps", [{}, {"cap": 0.01}])
def test_a_full_cap_cannot_be_the_only_or_the_looser_one(caps):
    with pytest.raises(ValueError, match="full_cap"):
        Claim("id", "Paper", "So.", 1, full_cap=0.1, **caps)


@pytest.mark.parametrize("kind", ["reproduced", "corrected"])
def test_what_sympy_cannot_decide_is_inconclusive(kind, monkeypatch):
    x = sympy.Symbol("x")
    monkeypatch.setattr(sympy.Expr, "equals", lambda gap, _: True if gap == 0 else None)
    assert claims.equal([x, sympy.sin(x)], [x, sympy.cos(x)]) is None
    claim = Claim("id", "source", "statement", sympy.cos(x), kind=kind)
    assert claims.judge_derivation(claim, sympy.sin(x), sympy.sin(x))["verdict"] == "inconclusive"


def record(declaration, *evidence):
    chapter = chapter_of(Claim("id", "Paper", "It is so.", **declaration))
    chapter.measure("id", *evidence)
    return chapter.records()[0]


def test_a_wide_published_error_cannot_hide_a_miss_of_the_class():
    claim = {"published": Estimate(0.49, 0.08), "cap": 0.02, "universal": 0.45}
    assert record(claim, Estimate(0.54, 0.01))["verdict"] == "differs"
    good = record(claim, Estimate(0.46, 0.01))
    assert good["verdict"] == "reproduced" and good["resolution"] == pytest.approx(0.03)
    assert "resolves 6.5%" in claims_table([good]) and "its class: 0.45" in claims_table([good])


@pytest.mark.parametrize(
    ("first", "second", "published", "expected"),
    [
        (1.00, 1.01, Estimate(1.05, 0.01), "corrected"),
        (1.00, 1.01, Estimate(1.05, 0.02), "differs"),  # within the paper's own error
        (1.00, 1.035, Estimate(1.05, 0.001), "differs"),  # the second does not exclude it
        (0.95, 1.01, Estimate(1.2, 0.001), "differs"),  # the two disagree
    ],
)
def test_a_correction_by_two_pooled_methods(first, second, published, expected):
    pair = Estimate(first, 0.01), Estimate(second, 0.01)
    claim = {"published": published, "cap": 0.01, "kind": "corrected"}
    assert record(claim, (pair[0] + pair[1]) / 2, pair)["verdict"] == expected


def test_a_self_check_keeps_its_verdict_and_is_shown_apart():
    found = record({"kind": "new", "tolerance": 0.1, "self_check": True}, 1.0, 1.0)
    assert found["verdict"] == "new" and "self-check" in claims_table([found])


def test_a_later_attempt_has_other_seeds_and_more_runs():
    first, second = chapter_of(), chapter_of(attempt=2)
    assert first.seed("a") != second.seed("a") and (first.runs(5), second.runs(5)) == (5, 10)
    assert not second.changed


def sized(profile, attempt=1):
    class study:
        PARAMETERS, CLAIMS = {}, []
        SIZES = {"standard": {}, "full": {"side": 200, "runs": 50}, "smoke": {"sidde": 4}}

    names = {"seed": 1, "side": 100, "runs": 10, "torus_runs": {8: 3}}
    Chapter(study, profile, 1, attempt=attempt).resize(names)
    return names


def test_a_page_keeps_its_own_sizes_unless_the_profile_or_the_attempt_differs():
    assert sized("standard") == {"seed": 1, "side": 100, "runs": 10, "torus_runs": {8: 3}}
    assert sized("full") == {"seed": 1, "side": 200, "runs": 50, "torus_runs": {8: 3}}
    again = sized("full", attempt=2)
    assert again.pop("seed") != 1
    assert again == {"side": 200, "runs": 100, "torus_runs": {8: 6}}
    with pytest.raises(ValueError, match="sidde"):
        sized("smoke")


def test_a_false_sentence_warns_only_where_the_text_applies(recwarn):
    chapter_of().confirm("It rises.", True, 1.0)
    chapter_of(profile="smoke").confirm("It rises.", False, -1.0)
    chapter_of(gamma=0.1).confirm("It rises.", False, -1.0)
    assert not recwarn
    with pytest.warns(UserWarning, match='do not bear out "It rises.": -1'):
        chapter_of().confirm("It\n  rises.", np.False_, -1.0)


def test_a_check_of_the_text_needs_words_and_a_truth_value():
    with pytest.raises(ValueError, match="needs the words"):
        chapter_of().confirm(" ", True, 1.0)
    for holds in 0.3, np.array([True, False]):
        with pytest.raises(TypeError, match="expected True or False"):
            chapter_of().confirm("It rises.", holds, 1.0)
