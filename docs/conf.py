"""Sphinx's settings for `make docs`. The source folder is the checkout, so the README is the front page."""

project = "alc_proto"
extensions = ["myst_parser", "sphinx_external_toc"]
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build"]
external_toc_path = "docs/contents.yml"

myst_heading_anchors = 4  # the same anchors as GitHub's
nitpicky = True

html_theme = "furo"
html_title = project
html_show_copyright = False
