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

    Every node is taken to meet the population's average, as on a large complete graph.

    Parameters
    ----------
    model : Model
        The reactions. Its mobility changes nothing here.
    degree : float or str, optional
        The number of neighbours, which only ``contact="edge"`` needs. If it is a name, or left
        out under that rule, it becomes one more parameter, by default ``"degree"``.
    population : dict, optional
        The fraction of the nodes in each state before the disease arrives. The rest, and by
        default all, are in the first healthy state that can lead to infection. It matters where
        the disease-free state is not unique, as in SIR, and it gives the share of an inert state.
        It is required if no reaction moves nodes between two groups of states that meet, such as
        hosts and vectors.

    Returns
    -------
    Theory
        The equations, with methods for thresholds, folds, steady states and time courses.

    Raises
    ------
    ValueError
        If `degree` is negative, names a state or is too small for two partners, or `population`
        names an unknown or infected state or adds up to more than one.
    TypeError
        If `model` is not a `Model`.

    Examples
    --------
    >>> theory = ep.mean_field(ep.models.sis)
    >>> theory.equations["I"]
    I*S*lam - I*gamma
    >>> ep.mean_field(ep.models.sir, population={"R": 0.75}).threshold("lam")
    4*gamma
    """
    model = checked_model(model)
    if degree is None and model.contact == "edge" and "degree" in model.parameters:
        raise ValueError("contact='edge' needs the number of neighbours: give degree=")
    named = "degree" if model.contact == "edge" else 1
    neighbours = checked_degree(model, named if degree is None else degree, minimum=0)
    if degree is not None and neighbours.is_number and neighbours < 2:
        for move in model._live:
            if len(move._partners) == 2:
                raise ValueError(
                    f"reaction '{move}' has two partners, so it needs a degree of at least 2, not "
                    f"{degree}: leave degree= out"
                )

    def moments(moves: Sequence[Move]) -> Moments:
        change = node_balance(model.states, ((move, mean_flux(move)) for move in moves))
        return Moments(change, {symbol: (symbol.name,) for symbol in change})

    return Theory(model, moments, neighbours, 0, population)
