"""The rule by which a chapter that misses a claim is measured again.

Among a hundred true claims one will now and then miss by chance, but hardly twice. So a chapter
whose parameters cell has `attempt` is repeated on independent runs, twice and then three times as
many. It stops when nothing misses, or when anything misses a second time. The last attempt makes
the page and the verdicts, and the earlier misses are shown beside them. A sentence that the data
contradict counts as a miss too.
"""

from collections.abc import Callable, Collection

from epilib.publishing import statements
from epilib.publishing.execution import CellError, Execution
from epilib.publishing.scorecard import Record, claims_table

ATTEMPTS = 3
_NO_RESULT = ""  # in place of a claim's id: an analysis found its data too poor to answer


def execute_with_retries(
    run: Callable[[int], Execution], say: Callable[[str], None], misses: Collection[str]
) -> Execution:
    """``run(attempt)`` executes the chapter, and `misses` are the verdicts that count as one."""
    earlier: dict[str, Record] = {}
    for attempt in range(1, ATTEMPTS + 1):
        try:
            execution = run(attempt)
        except CellError as error:
            if not error.is_inconclusive or _NO_RESULT in earlier or attempt == ATTEMPTS:
                raise
            missed = {
                _NO_RESULT: {"verdict": "inconclusive", "measured": None, "reason": error.cause}
            }
        else:
            claims = (execution.report() or {}).get("claims", ())
            missed = {each["id"]: each for each in claims if each["verdict"] in misses}
            for words, reason in statements.contradicted(execution).items():
                missed[f'"{words}"'] = {"verdict": "differs", "measured": None, "reason": reason}
            if not missed or missed.keys() & earlier.keys() or attempt == ATTEMPTS:
                break
        for id, record in missed.items():
            what = "text" if id.startswith('"') else id or "no result"
            say(f"attempt {attempt}: {what}: {record['reason']}; measuring again")
            earlier[id] = {"attempt": attempt} | {
                name: record[name] for name in ("verdict", "measured", "reason")
            }
    _add_earlier_misses(execution, earlier)
    return execution


def _add_earlier_misses(execution: Execution, earlier: dict[str, Record]) -> None:
    for output in execution.outputs():
        if earlier and (report := output.get("metadata", {}).get("epilib")):
            # A refusal or a sentence has no row of its own, so it is stated under every claim.
            claims = {record["id"] for record in report["claims"]}
            for record in report["claims"]:
                record["earlier"] = [
                    miss for id, miss in earlier.items() if id == record["id"] or id not in claims
                ]
            output.data["text/markdown"] = claims_table(report["claims"])
