"""The site that `make docs` builds from the pages, the docstrings and the examples."""

import sys
from pathlib import Path

import metricopt

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "metricopt"
release = metricopt.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "formulas",
    "generated_pages",
    "links",
]
exclude_patterns = ["site"]
templates_path = [str(HERE / "templates")]  # autosummary would look for a relative path among the pages
smartquotes_action = "D"  # dashes only: a quoted word is a string to type
toc_object_entries_show_parents = "hide"
default_role = "py:obj"
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"demo\.py$",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "capture_repr": (),
    "abort_on_example_error": True,
}

html_theme = "furo"
html_title = f"metricopt {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def skip_foreign_member(app, what, name, member, skip, options):
    """Leave out what our classes inherit from cvxpy and scikit-learn, and the hook that only new templates fill."""
    if member is metricopt.Template.partition and not app.env.docname.endswith(".Template"):
        return True
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or not (getattr(function, "__module__", None) or "").startswith(("metricopt", "reductions"))


def setup(app):
    app.connect("autodoc-skip-member", skip_foreign_member)
