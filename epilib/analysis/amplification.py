"""The book's study `amplification`, under the name by which released notebooks import it."""

from epilib.studies._bundled.amplification import *  # noqa: F403
