"""A model: its reactions and rates, reduced to one table of elementary moves."""

from epilib.model.definition import Model, checked_model

__all__ = ["Model", "checked_model"]
