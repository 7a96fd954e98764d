"""The book's study `histograms`, under the name by which released notebooks import it."""

from epilib.studies._bundled.histograms import *  # noqa: F403
