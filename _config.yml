# `epilib build` executes the chapters, stages book/ and then runs Jupyter Book with this file,
# joined with the settings that any book needs (epilib/publishing/settings.py).
title: Phase transitions in epidemic models
author: the epilib authors
copyright: "2026"

bibtex_bibfiles: [references.bib]

html:
  favicon: _static/favicon.svg

sphinx:
  local_extensions:
    epilib_reference: book/_extensions
  config:
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    # For the reference:
    default_role: code
    add_module_names: false
    autodoc_typehints: none  # the docstrings give the types in words
    napoleon_google_docstring: false
    napoleon_custom_sections: [[Attributes, params_style]]
    toc_object_entries_show_parents: hide
    copybutton_prompt_text: '>>> |\.\.\. '
    copybutton_prompt_is_regexp: true
    # A type in a docstring becomes a link if the reference has it, and otherwise stays as it is.
    nitpick_ignore_regex: [["py:.*", '(?!epilib\b).*']]
    suppress_warnings: [myst.domains, ref.python]
