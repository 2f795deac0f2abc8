"""Sphinx settings."""

import sphinx_autosummary_accessors

import tailaccessor

project = "tailaccessor"
copyright = "2026, the tailaccessor developers"
release = tailaccessor.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_autosummary_accessors",
]
templates_path = [sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The notebooks are stored with their output. CI sets this to "force".
nb_execution_mode = "off"
nb_execution_raise_on_error = True
nb_execution_timeout = 180

html_theme = "pydata_sphinx_theme"
html_title = "tailaccessor"
html_static_path = ["_static"]
html_theme_options = {"secondary_sidebar_items": []}  # leaves room for code and wide tables
