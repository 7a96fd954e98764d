"""The sentence in which a page reports the diagnostics of its fits."""

from types import SimpleNamespace

from epilib.studies.diagnostics import diagnostics_in_words

from epilib.analysis._diagnostics import Diagnostic


def fit(**passed):
    return SimpleNamespace(diagnostics=[Diagnostic(name, ok, "") for name, ok in passed.items()])


def test_fits_that_pass_are_only_counted():
    words = diagnostics_in_words({"a": fit(size=True), "b": fit(size=True)})
    assert words == "In this build all 2 searches pass every diagnostic."


def test_every_failure_is_named():
    fits = {"a": fit(size=False, range=True, fit=False), "b": fit(fit=True), "c": fit(fit=False)}
    assert diagnostics_in_words(fits).endswith("a fails “size” and “fit”; c fails “fit”.")
