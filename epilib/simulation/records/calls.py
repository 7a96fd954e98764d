"""The record of a call: which arguments each simulation keeps, and in what form."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from epilib._version import __version__
from epilib.model import Model
from epilib.simulation.records import equations, graphs
from epilib.simulation.records.attributes import Attributes, as_attribute, times_record

FORMAT = 1


class _Form(NamedTuple):
    """How an argument becomes attributes, and how they are read and checked."""

    read: Callable[[Attributes, str], Any]
    write: Callable[[str, Any], Mapping[str, Any]] = lambda name, value: {name: value}


def _plain(*kinds: type) -> _Form:
    return _Form(lambda attributes, name: attributes.value(name, *kinds))


def _read_model(attributes: Attributes, name: str) -> Model:
    arguments = attributes.value(name, dict)
    try:
        return Model(**arguments)
    except (TypeError, ValueError) as error:
        raise attributes.damaged(name, error) from None


def _read_starts(attributes: Attributes, name: str) -> Any:
    starts = attributes.value(name, list)
    return starts[0] if len(starts) == 1 else starts


_NONE = type(None)
_FLAG = _Form(Attributes.flag)
_NAME = _Form(
    lambda attributes, name: attributes.text(name) or None, lambda name, text: {name: text or ""}
)
_TIMES = _Form(Attributes.times, lambda name, times: {name: times_record(times)})
_EVERY_CALL = {"seed": _plain(int), "runs": _plain(int)}
_ON_A_GRAPH = _EVERY_CALL | {
    "model": _Form(_read_model, lambda name, model: {name: model._arguments()}),
    "params": _plain(dict),
    "graph": _Form(graphs.read_graph, graphs.write_graph),
}
_SWEPT = dict.fromkeys(("side", "density", "d_s", "d_i", "mu_c", "mu_r"), _plain(float, int, list))

_ARGUMENTS = {
    "simulate": _ON_A_GRAPH
    | {
        "initial": _plain(dict),
        "times": _TIMES,
        "reactivate": _FLAG,
        "carry": _NAME,
        "snapshots": _FLAG,
    },
    "spreading": _ON_A_GRAPH
    | {"times": _TIMES, "first_case": _NAME, "population": _plain(dict, _NONE)},
    "quasi_stationary": _ON_A_GRAPH
    | {"time": _plain(float), "relaxation": _plain(float, _NONE), "initial": _plain(dict, _NONE)},
    "outbreaks": _EVERY_CALL
    | _SWEPT
    | {"times": _TIMES, "until": _plain(int, _NONE), "snapshots": _FLAG},
    "langevin": _EVERY_CALL
    | {
        "equation": _Form(equations.read_equation, equations.write_equation),
        "params": _plain(dict),
        "initial": _Form(_read_starts),
        "times": _TIMES,
        "step": _plain(float),
    },
}


def write_record(function: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a result, from the checked arguments of its call."""
    record = {"function": function, "format": FORMAT, "epilib_version": __version__}
    for name, form in _ARGUMENTS[function].items():
        record |= form.write(name, arguments[name])
    return {name: as_attribute(value) for name, value in record.items()}


def read_record(result: Any, changes: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The function that made a result, and its arguments, to which `changes` will be made."""
    function = str(getattr(result, "attrs", {}).get("function"))
    if function not in _ARGUMENTS:
        raise ValueError(
            f"this has no record of a call: pass the Dataset from one of {', '.join(_ARGUMENTS)}"
        )
    attributes = Attributes(result)
    if attributes.value("format", int) > FORMAT:
        version = attributes.text("epilib_version")
        raise ValueError(f"the result was made by epilib {version}: upgrade to repeat it")
    arguments = {name: form.read(attributes, name) for name, form in _ARGUMENTS[function].items()}
    if graph := arguments.get("graph"):
        arguments["weight"] = graphs.weight_for(attributes, graph, changes)
        if "initial" in arguments:
            arguments["initial"] = graphs.by_name(attributes, arguments["initial"], graph, changes)
    return function, arguments
