"""How ``make docs`` builds the manual. The site needs no server and no other host."""

import sys
from pathlib import Path

import symidg

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project = html_title = "symidg"
release = symidg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "mathml", "short_types"]

# Only what GitHub renders too, so that the pages read well in the repository.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # short_types adds those that matter
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_show_search_summary = False  # browsers do not let a local page read the others
