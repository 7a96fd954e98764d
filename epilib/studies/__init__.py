"""The modules in a book's folder book/studies/: each chapter's sizes, claims and own figures.

The book is the one that the environment variable EPILIB_SOURCE names, or else the one that epilib
carries. Its studies serve it and change with it.
"""

from epilib.publishing import folders as _folders

__path__.insert(0, str(_folders.studies_of(_folders.current_book())))
