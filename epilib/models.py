"""The models of the book. Each is an ordinary `Model`.

Attributes
----------
sis : Model
    Infection at the rate `lam`, and recovery with no immunity at the rate `gamma`. On a lattice
    this is the contact process.
sir : Model
    The same, but the recovered are immune for good.
mve : Model
    The minimal vaccination-epidemic model of Pires et al. The susceptible are vaccinated at the
    rate `eta` and infected at ``(1 - eta)*lam``. The vaccine has the effectiveness `sigma`, so the
    vaccinated are infected at ``(1 - sigma)*lam``. The infected become susceptible at `gamma`.
dilution : Model
    SIS diluted by vaccination, after Tomé and de Oliveira. Infection has the rate `b` and recovery
    the rate `c`. At the rate `a` each node is drawn anew to be immune or not, so that a fraction
    `k` is immune in the long run.

Examples
--------
>>> ep.models.mve.states, ep.models.mve.parameters
(('S', 'V', 'I'), ('eta', 'lam', 'sigma', 'gamma'))
>>> ep.mean_field(ep.models.sis).threshold("lam")
gamma
"""

from epilib.model import Model

__all__ = ["dilution", "mve", "sir", "sis"]

#: No immunity. On a lattice this is the contact process.
sis = Model({"S + I -> I + I": "lam", "I -> S": "gamma"})

#: Permanent immunity.
sir = Model({"S + I -> I + I": "lam", "I -> R": "gamma"})

#: The minimal vaccination-epidemic model of Pires et al., with the effectiveness sigma.
mve = Model(
    {
        "S -> V": "eta",
        "S + I -> I + I": "(1 - eta)*lam",
        "V + I -> I + I": "(1 - sigma)*lam",
        "I -> S": "gamma",
    }
)

#: SIS diluted by vaccination, after Tomé and de Oliveira. A fraction k is immune in the long run.
dilution = Model(
    {
        "S + I -> I + I": "b",
        "I -> S": "c",
        "S -> V": "a*k",
        "I -> V": "a*k",
        "V -> S": "a*(1 - k)",
    }
)
