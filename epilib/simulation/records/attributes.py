"""Values as attributes that netCDF can store, and a reader that trusts none of them."""

import base64
import hashlib
import json
from typing import Any

import numpy as np

_MOST_LISTED_TIMES = 10_000
DEEPEST = 100  # levels of nesting: more would overflow the stack of whatever reads them


def as_attribute(value: Any) -> Any:
    """Numbers and text stay as they are; all else becomes JSON."""
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)  # netCDF has no wider ones
    if isinstance(value, float | str):
        return value
    return json.dumps(value, default=_plain, ensure_ascii=False)


def times_record(times: np.ndarray | None) -> Any:
    """The times themselves or, if they are many, a checksum of the `time` coordinate."""
    many = times is not None and len(times) > _MOST_LISTED_TIMES
    return {"sha256": _checksum(times)} if many else times


def encoded(values: np.ndarray, dtype: str) -> str:
    """Text, because netCDF limits the size of an attribute that is an array."""
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


class Attributes:
    """Reads a result's attributes, which may come from anyone's file, as data of a known type."""

    def __init__(self, result: Any) -> None:
        self._result = result

    def __contains__(self, name: str) -> bool:
        return name in self._result.attrs

    def damaged(self, name: str, why: object) -> ValueError:
        return ValueError(f"the result's attribute {name!r} is damaged: {why!s:.200}")

    def _stored(self, name: str) -> Any:
        if name not in self:
            raise ValueError(f"the result has lost its attribute {name!r}: it cannot be repeated")
        return self._result.attrs[name]

    def text(self, name: str) -> str:
        if not isinstance(value := self._stored(name), str):
            raise self.damaged(name, f"{value!r} is not text")
        return value

    def value(self, name: str, *kinds: type) -> Any:
        """A number, or what was stored as JSON."""
        value = self._stored(name)
        try:
            value = json.loads(value) if isinstance(value, str) else np.asarray(value).item()
        except (ValueError, RecursionError):
            raise self.damaged(name, f"{value!r} is neither a number nor JSON") from None
        if _is_too_deep(value):
            raise self.damaged(name, f"it is nested more than {DEEPEST} deep")
        if type(value) not in kinds:
            raise self.damaged(name, f"{value!r} is no {kinds[0].__name__}")
        return value

    def flag(self, name: str) -> bool:
        if (value := self.value(name, int, bool)) not in (0, 1):
            raise self.damaged(name, f"{value} is neither 0 nor 1")
        return bool(value)

    def array(self, name: str, dtype: str) -> np.ndarray:
        text = self.text(name)
        try:
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).copy()
        except ValueError as error:
            raise self.damaged(name, error) from None

    def times(self, name: str) -> Any:
        recorded = self.value(name, list, dict, type(None))
        if not isinstance(recorded, dict):
            return recorded
        coords = self._result.coords
        if "time" not in coords or _checksum(coords["time"].values) != recorded.get("sha256"):
            raise ValueError("the result's times have changed: repeat it from the whole result")
        return coords["time"].values


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(DEEPEST):
        nested = (each for each in level if isinstance(each, list | dict))
        level = [x for each in nested for x in (each.values() if isinstance(each, dict) else each)]
    return bool(level)


def _checksum(times: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(times, "<f8").data).hexdigest()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else float(value)
