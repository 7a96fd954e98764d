"""Mean-field theory: every node meets the population's average."""

from collections.abc import Mapping, Sequence

from epilib.model import Model, checked_model
from epilib.model.moves import Move
from epilib.theory.deterministic.moments import Moments, checked_degree
from epilib.theory.deterministic.theory import Theory
from epilib.theory.mass_action import mean_flux, node_balance


def mean_field(
    model: Model,
    degree: float | str | None = None,
    *,
    population: Mapping[str, float] | None = None,
) -> Theory:
    """The rate equations of a model, with their steady states and phase transitions.

    Parameters
    ----------
    degree
        The number of neighbours, which only ``contact="edge"`` needs. If it is a name, or left
        out, it becomes one more parameter, by default ``"degree"``.
    population
        The fraction of nodes in each state before the disease arrives. It matters where the
        disease-free state is not unique, as in SIR. By default all are in the first healthy
        state that can lead to infection.
    """
    model = checked_model(model)
    if degree is None and model.contact == "edge" and "degree" in model.parameters:
        raise ValueError("contact='edge' needs the number of neighbours: give degree=")
    named = "degree" if model.contact == "edge" else 1
    neighbours = checked_degree(model, named if degree is None else degree, minimum=0)

    def moments(moves: Sequence[Move]) -> Moments:
        change = node_balance(model.states, ((move, mean_flux(move)) for move in moves))
        return Moments(change, {symbol: (symbol.name,) for symbol in change})

    return Theory(model, moments, neighbours, 0, population)
