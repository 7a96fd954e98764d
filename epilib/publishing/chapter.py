"""What a chapter's notebook holds: its sizes and seeds, its claims, and values for its prose."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from epilib._common.checks import suggestion, whole_number
from epilib.plot import sliders, style
from epilib.publishing import PROFILES, claims, display, require_known
from epilib.publishing.claims import Claim
from epilib.publishing.scorecard import NOT_APPLICABLE, Record, claims_table


class Chapter:
    """One run of a chapter, with one profile, one seed and one set of physical parameters.

    It hands out the sizes and the seeds of the chapter's experiments, judges the evidence for each
    claim, and passes values and figures to the prose. Making one also applies the book's style to
    Matplotlib, and has a notebook typeset formulas and show dicts as tables.

    Parameters
    ----------
    study : str or object
        The name of a module in the book's folder book/studies/, or any module or class with the
        same attributes: `PARAMETERS`, a dict of the physical parameters' usual values; `SIZES`, a
        dict with an entry for each profile; `CLAIMS`, a list of `Claim`; and, if wanted,
        `COUNTERPARTS`, which maps a paper's figures to the labels of ours.
    profile : {"smoke", "standard", "full"}
        How much work the chapter does.
    seed : int
        The seed, zero or more, from which that of each experiment is derived.
    **parameters
        Values for any of the study's `PARAMETERS`. A claim that depends on a changed one is "not
        applicable". The build may also give `attempt`, 1 by default: a later attempt has other
        seeds and more runs.

    Attributes
    ----------
    name : str
        The name of the study.
    profile : str
        The profile, as it was given.
    size : object
        The study's `SIZES` for this profile.
    parameters : dict
        Every physical parameter, with the changes applied.
    changed : list of str
        The parameters that differ from the study's values.
    attempt : int
        Which attempt this is, counted from 1.

    Raises
    ------
    ValueError
        If the study, the profile or a parameter is unknown, if the study lacks one of its three
        attributes, or if two of its claims have one id.

    Examples
    --------
    >>> from epilib.publishing import Chapter, Claim
    >>> class study:
    ...     PARAMETERS = {"gamma": 1.0}
    ...     SIZES = {"smoke": 100, "standard": 10_000, "full": 1_000_000}
    ...     CLAIMS = [Claim("half", "Fig. 1", "Half are infected.", published=0.5, cap=0.01)]
    >>> chapter = Chapter(study, "smoke", seed=1)
    >>> chapter.size
    100
    >>> chapter.measure("half", ea.Estimate(0.503, 0.004))
    >>> chapter.records()[0]["verdict"]
    'reproduced'
    """

    def __init__(self, study: Any, profile: str, seed: int, **parameters: Any) -> None:
        if isinstance(study, str):
            study = _import_study(study)
        require_known("profile", profile, PROFILES)
        self.name = study.__name__.rpartition(".")[2]
        for name in ("PARAMETERS", "SIZES", "CLAIMS"):
            if not hasattr(study, name):
                raise ValueError(f"the study {self.name} must define {name}")
        if profile not in study.SIZES:
            raise ValueError(f"the study {self.name} has no SIZES for the profile {profile!r}")
        attempt = 1 if "attempt" in study.PARAMETERS else parameters.pop("attempt", 1)
        self.attempt = whole_number("attempt", attempt)
        for name in parameters:
            require_known("parameter", name, study.PARAMETERS)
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
        self._statements: dict[str, dict[str, Any]] = {}
        style.use()
        display.install()

    def seed(self, label: object, *, shared: bool = False) -> int:
        """The seed of one experiment, independent of every other label's, chapter's and attempt's.

        Parameters
        ----------
        label : object
            Names the experiment. Only its text, ``str(label)``, counts.
        shared : bool, default False
            Whether the seed is the same in all chapters, which can then use the same runs.

        Returns
        -------
        int
            A seed for any simulation.
        """
        origin = self._seed if self.attempt == 1 else f"{self._seed}.{self.attempt}"
        digest = hashlib.sha256(f"{origin}/{'' if shared else self.name}/{label}".encode()).digest()
        return int.from_bytes(digest[:4], "little")

    def runs(self, count: int) -> int:
        """How many runs this attempt makes.

        Parameters
        ----------
        count : int
            How many the first attempt makes.

        Returns
        -------
        int
            `count` times the number of the attempt.
        """
        return self.attempt * count

    def resize(self, names: dict[str, Any]) -> None:
        """Replace the sizes that a page sets as plain variables by those of this build.

        The page holds the sizes of the `standard` profile, and the study's `SIZES` hold, by name,
        those that differ in each other profile. A later attempt gets a new `seed`, and multiplies
        each variable whose name ends in "runs": a number, or a dict of numbers. Whatever is
        replaced is shown.

        Parameters
        ----------
        names : dict
            The notebook's variables, ``globals()``. It is changed in place.

        Raises
        ------
        ValueError
            If the study sizes a variable that the page has not set.
        """
        if missing := sorted(self.size.keys() - names.keys()):
            raise ValueError(f"the study {self.name} sizes {missing}, which the page does not set")
        changes = dict(self.size)
        if self.attempt > 1:
            changes["seed"] = self.seed("again")
            for name, count in (names | changes).items():
                if name.endswith("runs") and isinstance(count, dict):
                    changes[name] = {key: self.runs(each) for key, each in count.items()}
                elif name.endswith("runs") and isinstance(count, int):
                    changes[name] = self.runs(count)
        names.update(changes)
        if changes:
            lines = [f"{name} = {value!r}" for name, value in changes.items()]
            heading = f"In their place, attempt {self.attempt} of the {self.profile} profile uses:"
            _display({"text/plain": "\n".join([heading, *lines])})

    def derive(self, id: str, expression: Any, check: Any = None) -> None:
        """Check a symbolic result against the claim's `published` one, for positive symbols.

        Parameters
        ----------
        id : str
            The id of one of the study's claims.
        expression : SymPy expression or relation, or a list, matrix or dict of them
            What the chapter derived.
        check : like `expression`, optional
            The same result by another route. A "corrected" or "new" claim needs it.

        Raises
        ------
        ValueError
            If the id is unknown, or if the claim lacks a `published` or a `check` that it needs.
        """
        self._judge(id, True, claims.judge_derivation, expression, check)

    def measure(
        self, id: str, estimate: Any, check: Any = None, *, enough_data: bool = True
    ) -> None:
        """Check a number against the claim's `published` and `universal` values.

        They agree if the gap is within three combined standard errors plus the claim's
        `tolerance`. An error over the claim's `cap` makes it "inconclusive".

        Parameters
        ----------
        id : str
            The id of one of the study's claims.
        estimate : Estimate or float
            What the chapter found. An `Estimate` needs a claim with a `cap`. A plain number counts
            as exact, and needs a claim with a `tolerance` and no `cap`.
        check : Estimate, float or tuple of two, optional
            The same number by another method. A "corrected" or "new" claim needs it. If `estimate`
            pools two independent methods, give the pair of them.
        enough_data : bool, default True
            False makes the claim "inconclusive", without a look at the evidence.

        Raises
        ------
        ValueError
            If the id is unknown, or if a value, `cap` or `tolerance` that is needed is missing.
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

        The claim's `tolerance` is taken off each gap, and the worst point decides.

        Parameters
        ----------
        id : str
            The id of one of the study's claims.
        ours : array_like, Curve, or a list or dict of Estimate
            What the chapter found. Estimates bring their own errors, taken as independent.
        expected : like `ours`, or one number
            What it should be. Two dicts are matched by name.
        errors : array_like, default 0
            Further standard errors of the differences. Each total must be under the claim's `cap`.
        runs : int, optional
            The number of runs behind the errors. If it is given, Student's law sets the limit;
            otherwise the normal law does.
        enough_data : bool, default True
            False makes the claim "inconclusive", without a look at the evidence.

        Raises
        ------
        ValueError
            If the id is unknown, the shapes differ, an error is negative, the claim is a
            correction, or it lacks a `cap` (for exact arrays, a `tolerance`).
        """
        self._judge(id, enough_data, claims.judge_family, ours, expected, errors, runs)

    def test(
        self, id: str, holds: Any, statistic: Any, *, printed: Any = None, enough_data: bool = True
    ) -> None:
        """Check a qualitative statement.

        Parameters
        ----------
        id : str
            The id of one of the study's claims.
        holds : bool
            Whether the statement is true.
        statistic : object
            The evidence that decided, to be shown in the table of claims.
        printed : bool, optional
            Whether the paper's version holds. Give it for a "corrected" claim, and only then.
        enough_data : bool, default True
            False makes the claim "inconclusive", without a look at the evidence.

        Raises
        ------
        ValueError
            If the id is unknown, or `printed` does not suit the kind of the claim.
        TypeError
            If `holds` or `printed` is not True or False.
        """
        self._judge(id, enough_data, claims.judge_statement, holds, statistic, printed)

    def confirm(self, words: str, holds: Any, evidence: Any) -> None:
        """Check a sentence or a caption against the data that it describes.

        It is no claim, and has no row in the scorecard. If it does not hold there is a warning,
        and the build treats it as a missed claim. The build also fails if the page lacks the
        words. The `smoke` profile, and a chapter with changed parameters, look only for the words.

        Parameters
        ----------
        words : str
            A few words that say it, exactly as the page's source has them, but for line breaks.
        holds : bool
            Whether they are true of this build's data.
        evidence : object
            The numbers that decided, to be shown if they are not.

        Raises
        ------
        ValueError
            If there are no words.
        TypeError
            If `holds` is not True or False.
        """
        if not isinstance(words, str) or not words.strip():
            raise ValueError(f"confirm needs the words of the page that it checks, not {words!r}")
        words = " ".join(words.split())
        claims.require_bool(f'"{words}"', holds)
        applies = self.profile != "smoke" and not self.changed
        verdict = bool(holds) if applies else None
        found = claims.as_text(evidence, ".4g")
        if verdict is False or words not in self._statements:  # a pass must not hide a miss
            self._statements[words] = {"words": words, "holds": verdict, "evidence": found}
        if verdict is False:
            warnings.warn(f'these runs do not bear out "{words}": {found}', stacklevel=2)

    def glue(self, name: str, value: Any, spec: str = ".4g") -> None:
        """Keep a value for the prose, where the role `glue:text` shows it.

        Parameters
        ----------
        name : str
            The name by which the prose asks for it.
        value : object
            A number, an `Estimate`, a SymPy formula, text, or a list or dict of them.
        spec : str, default ".4g"
            The format of a float.
        """
        text = claims.as_text(value, spec)
        data = {"text/plain": text, "text/markdown": f"`{name}`: {text}"}
        if text.startswith("$"):
            data["text/latex"] = text
        _display(data, scrapbook={"name": name, "mime_prefix": ""})

    def figure(self, name: str, figure: Figure | sliders.Slider) -> None:
        """Show a figure, and keep it for the directive `glue:figure` that gives its caption.

        Parameters
        ----------
        name : str
            The name by which the directive asks for it.
        figure : matplotlib.figure.Figure or Slider
            A figure, which is then closed; or a slider or live figure.
        """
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
        """The verdict on every declared claim. One that nothing has checked "differs".

        Returns
        -------
        list of dict
            An entry for each claim, with the fields that it has in claims.json.
        """
        return [
            self._records.get(id)
            or self._if_not_applicable(claim)
            or claim.record("differs", reason="it is declared, but no chapter checks it")
            for id, claim in self._declared.items()
        ]

    def claims(self) -> None:
        """Show the table of claims. The build reads its verdicts from here, so call it last."""
        records = self.records()
        report = {
            "study": self.name,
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
        if record := self._if_not_applicable(claim):
            self._records[id] = record
        elif enough_data:
            self._records[id] = judge(claim, *evidence)
        else:
            self._records[id] = claim.record("inconclusive", reason="not enough data")

    def _if_not_applicable(self, claim: Claim) -> Record | None:
        changed = [name for name in self.changed if claim.depends is None or name in claim.depends]
        if not changed:
            return None
        return claim.record(NOT_APPLICABLE, reason=f"{', '.join(changed)} changed")


def _import_study(name: str) -> Any:
    folder = Path(import_module("epilib.studies").__path__[0])
    known = [module.name for module in iter_modules([str(folder)])]
    if name not in known:
        hint = f"; {suggestion(name, known)}" if known else ""
        raise ValueError(f"unknown chapter {name!r}: {folder} has no {name}.py{hint}")
    return import_module(f"epilib.studies.{name}")


def _display(data: dict[str, str], **metadata: Any) -> None:
    from IPython import display  # part of the book's toolchain, not of the library's

    display.display(data, raw=True, metadata=metadata)
