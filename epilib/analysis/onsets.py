"""The book's study `onsets`, under the name by which released notebooks import it."""

from epilib.studies._bundled.onsets import *  # noqa: F403
