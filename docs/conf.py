"""Sphinx settings."""

import doctest
import logging
import re

import sphinx_autosummary_accessors
from sphinx.util.nodes import make_refnode

import tailaccessor

project = "tailaccessor"
copyright = "2026, the tailaccessor developers"
release = tailaccessor.__version__

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx_autosummary_accessors",
]
templates_path = ["_templates", sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build", "_templates", "**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

intersphinx_mapping = {
    "pandas": ("https://pandas.pydata.org/docs/", None),
    "scipy": ("https://docs.scipy.org/doc/scipy/", None),
    "xarray": ("https://docs.xarray.dev/en/stable/", None),
}
intersphinx_timeout = 5
# A broken link to one of our own pages is an error. Those to other projects need the network,
# and the fields of a class have no page.
nitpicky = True
nitpick_ignore_regex = [("py:.*", rf"({'|'.join(intersphinx_mapping)})\.(?!.*heavytail).*")]
nitpick_ignore_regex += [
    ("py:obj", r"tailaccessor\.(ArmaOrder|datasets\.\w+|.*Warning)\.\w+|.*__init__")
]

plot_pre_code = "import numpy as np, pandas as pd, tailaccessor"
plot_formats = [("png", 90)]
plot_html_show_formats = plot_html_show_source_link = False

# The notebooks are stored with their output. CI sets this to "force".
nb_execution_mode = "off"
nb_execution_raise_on_error = True
nb_execution_timeout = 180

html_theme = "pydata_sphinx_theme"
html_title = "tailaccessor"
html_static_path = ["_static"]
html_theme_options = {"secondary_sidebar_items": []}  # leaves room for code and wide tables

OWNERS = (
    "pandas.Series.heavytail",
    "pandas.DataFrame.heavytail",
    "tailaccessor.HeavyTailAccessor",
    "tailaccessor",
)


def draw_the_example(app, what, name, obj, options, lines):
    """The page of a plot ends with the picture that its example gives."""
    if ".plot" in name:
        examples = doctest.DocTestParser().get_examples(obj.__doc__)
        code = "".join(example.source for example in examples).splitlines()
        lines += ["", ".. plot::", "", *(f"   {line}" for line in code), ""]


def find_the_method(app, env, node, text):
    """Docstrings name a method as users call it, whichever object its page shows it on."""
    name = re.split(r"heavytail\.|HeavyTailAccessor\.", node["reftarget"])[-1]
    for owner in OWNERS if node.get("refdomain") == "py" else ():
        if found := env.domains["py"].objects.get(f"{owner}.{name}"):
            return make_refnode(app.builder, node["refdoc"], found.docname, found.node_id, text)
    return None


def is_not_about_the_network(record):
    """Without it, the names of other projects are plain text, and the manual still builds."""
    return "failed to reach any of the inventories" not in str(record.msg)


def setup(app):
    app.connect("autodoc-process-docstring", draw_the_example, priority=900)
    app.connect("missing-reference", find_the_method, priority=400)
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(is_not_about_the_network)
