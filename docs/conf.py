"""Sphinx's settings for `make docs`."""

import whittle_rs

project = "whittle-rs"
release = whittle_rs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.katex"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Docstrings put code between single backticks, as the pages do. A public name there becomes a link.
default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
# The reference can be built without either framework.
autodoc_mock_imports = ["jax", "torch"]

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
# The browser typesets MathML itself, so the site needs no fonts or styles from a network.
katex_options = 'output: "mathml"'
katex_css_path = "formulas.css"
