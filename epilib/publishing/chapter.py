"""What a chapter's notebook holds: its sizes and seeds, its claims, and values for its prose."""

import hashlib
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from epilib._common.checks import whole_number
from epilib.plot import sliders, style
from epilib.publishing import PROFILES, claims, display, require_known
from epilib.publishing.claims import Claim
from epilib.publishing.scorecard import NOT_APPLICABLE, Record, claims_table


class Chapter:
    """One run of a chapter, with one profile, one seed and one set of physical parameters.

    `study` names a module of `epilib.studies`, or is any object with the same `PARAMETERS`,
    `SIZES`, `CLAIMS` and, optionally, `COUNTERPARTS`. A later `attempt`, given among the
    parameters, has other seeds and more runs.
    """

    def __init__(self, study: Any, profile: str, seed: int, **parameters: Any) -> None:
        if isinstance(study, str):
            if find_spec(f"epilib.studies.{study}") is None:
                raise ValueError(f"unknown chapter {study!r}: epilib.studies has no such module")
            study = import_module(f"epilib.studies.{study}")
        require_known("profile", profile, PROFILES)
        attempt = 1 if "attempt" in study.PARAMETERS else parameters.pop("attempt", 1)
        self.attempt = whole_number("attempt", attempt)
        for name in parameters:
            require_known("parameter", name, study.PARAMETERS)
        self.name = study.__name__.rpartition(".")[2]
        self.profile = profile
        self.size = study.SIZES[profile]
        self.parameters = {**study.PARAMETERS, **parameters}
        self.changed = [
            name
            for name, value in parameters.items()
            if not np.array_equal(value, study.PARAMETERS[name])
        ]
        self._seed = whole_number("seed", seed, minimum=0)
        self._counterparts = getattr(study, "COUNTERPARTS", {})
        self._declared: dict[str, Claim] = {}
        for claim in study.CLAIMS:
            if claim.id in self._declared:
                raise ValueError(f"two claims have the id {claim.id!r}")
            self._declared[claim.id] = claim.for_profile(profile)
            for name in claim.depends or ():
                require_known(f"parameter of claim {claim.id}", name, study.PARAMETERS)
        self._records: dict[str, Record] = {}
        self._checks: Counter[str] = Counter()
        style.use()
        display.install()

    def seed(self, label: object, *, shared: bool = False) -> int:
        """The seed of one experiment, independent of every other label's, chapter's and attempt's.

        A `shared` one is the same in all chapters, which can then use the same runs.
        """
        origin = self._seed if self.attempt == 1 else f"{self._seed}.{self.attempt}"
        digest = hashlib.sha256(f"{origin}/{'' if shared else self.name}/{label}".encode()).digest()
        return int.from_bytes(digest[:4], "little")

    def runs(self, count: int) -> int:
        """How many runs this attempt makes, where the first makes `count`."""
        return self.attempt * count

    def derive(self, id: str, expression: Any, check: Any = None) -> None:
        """Check a symbolic result: an expression or relation, or a list, matrix or dict of them.

        A `corrected` or `new` claim also needs `check`, the same result by another route.
        """
        self._judge(id, True, claims.judge_derivation, expression, check)

    def measure(
        self, id: str, estimate: Any, check: Any = None, *, enough_data: bool = True
    ) -> None:
        """Check an `Estimate` under the claim's cap, or an exact number to its tolerance.

        A `corrected` or `new` claim also needs `check`, the same number by another method. If the
        estimate pools two independent methods, `check` is the pair of them.
        """
        self._judge(id, enough_data, claims.judge_measurement, estimate, check)

    def compare(
        self,
        id: str,
        ours: Any,
        expected: Any,
        errors: ArrayLike = 0.0,
        *,
        runs: int | None = None,
        enough_data: bool = True,
    ) -> None:
        """Check that two arrays agree everywhere, at a false-alarm rate of 1e-4 in all.

        `errors` are the standard errors of the differences, all of which must be under the
        cap. If they come from few runs, give `runs`, and Student's law sets the limit.
        Either side may instead hold independent estimates: in a list, a curve, or a dict by name.
        """
        self._judge(id, enough_data, claims.judge_family, ours, expected, errors, runs)

    def test(
        self, id: str, holds: Any, statistic: Any, *, printed: Any = None, enough_data: bool = True
    ) -> None:
        """Check a qualitative statement: whether it `holds`, and the `statistic` that decided.

        A `corrected` claim also needs `printed`, whether the paper's version holds.
        """
        self._judge(id, enough_data, claims.judge_statement, holds, statistic, printed)

    def glue(self, name: str, value: Any, spec: str = ".4g") -> None:
        """Keep a value for the prose, where {glue:text}`name` shows it. `spec` formats floats."""
        text = claims.as_text(value, spec)
        data = {"text/plain": text, "text/markdown": f"`{name}`: {text}"}
        if text.startswith("$"):
            data["text/latex"] = text
        _display(data, scrapbook={"name": name, "mime_prefix": ""})

    def figure(self, name: str, figure: Figure | sliders.Slider) -> None:
        """Show a figure or a slider, and keep it for the {glue:figure} that gives its caption."""
        scrapbook = {"name": name, "mime_prefix": ""}
        if isinstance(figure, sliders.Slider):
            data = {"text/html": figure.html, "text/plain": name}
            _display(
                data | {"image/png": figure.still} if figure.still else data, scrapbook=scrapbook
            )
            return
        png, width = sliders.encode(figure)
        data = {"image/png": png, "text/plain": name}
        _display(data, scrapbook=scrapbook, **{"image/png": {"width": width}})
        pyplot.close(figure)

    def records(self) -> list[Record]:
        """The verdict on every declared claim, as in claims.json."""
        return [
            self._records.get(id)
            or self._void(claim)
            or claim.record("differs", reason="it is declared, but no chapter checks it")
            for id, claim in self._declared.items()
        ]

    def claims(self) -> None:
        """Show the table of claims. The build reads its verdicts from here, so call it last."""
        records = self.records()
        report = {
            "claims": records,
            "counterparts": self._counterparts,
            "checked_twice": [id for id, count in self._checks.items() if count > 1],
        }
        summary = "\n".join(f"{record['id']}: {record['verdict']}" for record in records)
        _display({"text/markdown": claims_table(records), "text/plain": summary}, epilib=report)

    def _judge(
        self, id: str, enough_data: bool, judge: Callable[..., Record], *evidence: Any
    ) -> None:
        require_known("claim", id, self._declared)
        claim = self._declared[id]
        self._checks[id] += 1
        if void := self._void(claim):
            self._records[id] = void
        elif enough_data:
            self._records[id] = judge(claim, *evidence)
        else:
            self._records[id] = claim.record("inconclusive", reason="not enough data")

    def _void(self, claim: Claim) -> Record | None:
        changed = [name for name in self.changed if claim.depends is None or name in claim.depends]
        if not changed:
            return None
        return claim.record(NOT_APPLICABLE, reason=f"{', '.join(changed)} changed")


def _display(data: dict[str, str], **metadata: Any) -> None:
    from IPython import display  # part of the book's toolchain, not of the library's

    display.display(data, raw=True, metadata=metadata)
