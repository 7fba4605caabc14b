"""The manual's site. From the project's root: sphinx-build --conf-dir docs . site

The sources are named from the root, so that their links also work in a plain checkout.
"""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

_metadata = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
project = _metadata["name"]
author = ", ".join(person["name"] for person in _metadata.get("authors", []))

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "docs/reference/*.rst", "notebooks/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinxcontrib.katex",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks

default_role = "py:obj"  # a public name in backticks links to its page
templates_path = [str(ROOT / "docs/_templates")]
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
# The methods that are meant for users.
autosummary_context = {
    "shown_methods": [
        *("chi2", "residuals", "select", "without", "with_error_floor", "params", "position"),
        *("profile", "ranges", "save", "to_latex", "to_table", "to_pandas", "intervals"),
    ]
}
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = project
html_show_copyright = False
smartquotes = False  # the quotes about an option belong to its code
html_extra_path = ["_front/index.html"]
