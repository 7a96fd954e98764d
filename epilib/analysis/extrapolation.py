"""The book's study `extrapolation`, under the name by which released notebooks import it."""

from epilib.studies._bundled.extrapolation import *  # noqa: F403
