"""Verdicts, and the table that shows them in a chapter and on the scorecard."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

Record = dict[str, Any]

KINDS = ("reproduced", "corrected", "new")
NOT_APPLICABLE = "not applicable"
SELF_CHECK = "self-check"  # shown in place of the verdict of one that passed
MISSES = ("inconclusive", "differs")
VERDICTS = (*KINDS, SELF_CHECK, *MISSES, NOT_APPLICABLE)
WIDEST_FORMULA = 90  # characters of LaTeX that still fit a table's cell


def claims_table(records: Iterable[Record], links: Mapping[str, str] | None = None) -> str:
    """A table of claims that reads both in the book and in Jupyter; `links` are by id."""
    rows = [("Claim", "Published", "Ours", "Verdict"), ("---",) * 4]
    for given in records:
        texts = {name: no_html(x) for name, x in given.items() if isinstance(x, str)}
        record: Record = given | texts
        name = given["id"].replace("`", "'")
        notes = [record["source"], f"`{name}`", (links or {}).get(given["id"])]
        claim = f"{record['statement']} <small>{' · '.join(filter(None, notes))}</small>"
        for miss in record["earlier"]:
            reason = no_html(miss["reason"])
            claim += f" <small>Attempt {miss['attempt']} missed: {reason}.</small>"
        verdict, published = badge(shown_verdict(record)), _brief(record["published_text"])
        if record["verdict"] in ("inconclusive", NOT_APPLICABLE):
            verdict += f" <small>{record['reason']}</small>"
        elif record["resolution"] is not None:
            verb = "resolves " if record["resolution"] else ""
            verdict += f" <small>{verb}{resolution(record)}</small>"
        if record["universal_text"]:
            of_class = f"its class: {record['universal_text']}"
            published = f"{published}; {of_class}" if record["published_text"] else of_class
        rows.append((claim, published, _brief(ours(record)), verdict))
    return "\n".join("| " + " | ".join(map(table_cell, row)) + " |" for row in rows)


def shown_verdict(record: Record) -> str:
    return SELF_CHECK if record["self_check"] and record["verdict"] in KINDS else record["verdict"]


def badge(verdict: str, count: str = "") -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{count}{verdict}</span>'


def resolution(record: Record) -> str:
    """The smallest mistake that the check would catch: for one number, as a share of it."""
    if not record["resolution"]:
        return "exact"
    if isinstance(record["measured"], dict) and record["measured"]["value"]:
        share = 100 * record["resolution"] / abs(record["measured"]["value"])
        return f"{float(f'{share:.2g}'):g}%"
    return f"{record['resolution']:.2g}"


def ours(record: Record) -> str:
    """What we found, by both methods if there were two."""
    if "methods_text" in record:
        return f"{record['measured_text']}, from {record['methods_text']}"
    return " and ".join(filter(None, (record["measured_text"], record.get("check_text"))))


def _brief(text: str) -> str:
    formulas = "".join(re.findall(r"\$[^$]*\$", text))
    return "*formula*" if len(formulas) > WIDEST_FORMULA and text[0] == "$" else text or "–"


def no_html(text: str) -> str:
    """Markdown in which no tag can open, not even if a stray $ or ` ends what seemed a formula."""

    def harmless(part: re.Match[str]) -> str:
        if part[0] == "<":
            return "&lt;"
        return re.sub("<(?=[A-Za-z/!?])", "< ", part[0])  # a space means nothing to TeX

    return re.sub(r"`[^`]*`|\$[^$]*\$|<", harmless, text)


def table_cell(text: str) -> str:
    """A bar would end the cell, in mathematics too."""
    text = re.sub(r"\$[^$]*\$", lambda m: m[0].replace(r"\|", r"\Vert{}"), " ".join(text.split()))
    text = re.sub(r"\$[^$]*\$", lambda m: m[0].replace("|", r"\vert{}"), text)
    return text.replace("|", "&#124;")
