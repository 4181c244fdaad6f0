title: The Curzon–Ahlborn engine, computed
author: The curzon-ahlborn developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns:
  [_build, ".*", ".*/**", "**.ipynb_checkpoints", CHANGELOG.md, README.md, benchmarks, src, tests, tools]

execute:
  # tools/publishing/execution.py executes every chapter in every build, in parallel, and passes
  # the results to myst-nb, which would execute them sequentially.
  execute_notebooks: "off"
  stderr_output: warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

# The repository's public GitHub address, once it has one. See html.baseurl.
repository:
  url: ""

html:
  # The site's address, for citations and link previews. If it is empty and repository.url is
  # set, it is that repository's GitHub Pages.
  baseurl: ""
  use_multitoc_numbering: false
  extra_footer: >-
    An independent companion to arXiv:2108.04128. The paper's authors did not write or endorse it.

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false
  latex_documents:
    targetname: curzon-ahlborn.tex

sphinx:
  local_extensions:
    tools.publishing.extension: .
  recursive_update: true  # so that html_theme_options adds to the options that are set above
  config:
    # Jupyter Book's defaults without sphinx_thebe, whose script fails on every page, plus our own.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - tools.publishing.extension
      - tools.publishing.citations
      - tools.publishing.downloads
      - tools.publishing.metadata
    # The default adds a header with a second search bar, whose hidden menu button takes the
    # click handler of the visible one.
    html_theme_options: {navbar_persistent: []}
    # Keep formulas out of the tab order, or the Tab key would stop at every inline symbol.
    mathjax3_config: {options: {menuOptions: {settings: {inTabOrder: false}}}}
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_context: {default_mode: auto}  # without it the theme logs an error on the first visit
    html_show_search_summary: false  # a page opened from disk may not fetch the summaries
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_mime_priority_overrides: [[html, text/markdown, 5], [latex, text/markdown, 5]]
    nb_render_markdown_format: myst
    numfig: false  # each figure carries its own number, so that the paper's two stay 1 and 2
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_custom_sections: [[Attributes, params_style]]  # so that one entry may name several
    napoleon_use_param: false
    napoleon_use_rtype: false
    nitpick_ignore_regex: [["py:.*", ".*"]]  # docstrings name the types of other packages
    myst_ref_domains: [std]  # so that #fig1 is the figure, and not the function
