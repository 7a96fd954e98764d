# `epilib build` executes the chapters, stages book/ and then runs Jupyter Book with this file,
# joined with the settings that any book needs (epilib/publishing/settings.py).
title: Phase transitions in epidemic models
author: the epilib authors
copyright: "2026"

# On two cores, from an empty cache. A build announces its time from these.
build_minutes: {smoke: 3, standard: 10, full: 40}

bibtex_bibfiles: [references.bib]

html:
  favicon: _static/favicon.svg

sphinx:
  config:
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    # The prose also uses these words in other senses, as in "power law".
    glossary_not_linked: [Collapse, Degree, Law]
