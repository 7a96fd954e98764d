"""The book's study `calibration`, under the name by which released notebooks import it."""

from epilib.studies._bundled.calibration import *  # noqa: F403
