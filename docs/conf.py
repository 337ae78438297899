"""The manual as a site: `make docs`."""

import sys
from pathlib import Path

import jaxcost

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "jaxcost", jaxcost.__version__
author = copyright = "The jaxcost developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "myst_nb",
    "sphinx_click",
    "sphinx_copybutton",
    "contents",
    "examples",
    "figures",
    "links",
    "mathml",
    "reference",
]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_digits = myst_dmath_allow_space = False
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 900
nb_merge_streams = True

smartquotes = False  # Readers copy an option's value with its quotes.
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90

html_theme, html_title = "furo", "jaxcost"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_sourcelink = False
copybutton_selector = "div.cell_input pre, div.highlight-sh pre"
