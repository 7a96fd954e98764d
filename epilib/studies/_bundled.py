"""The studies of the book that epilib carries, whichever book `epilib.studies` stands for."""

from epilib.publishing import folders

__path__ = [str(folders.studies_of(folders.BUNDLED_BOOK))]
