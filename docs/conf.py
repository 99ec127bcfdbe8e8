"""Sphinx's settings. `make docs` builds the site, and takes any warning as an error."""

import rmgym

project = "rmgym"
release = rmgym.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600

autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"

html_theme = "furo"
html_title = "rmgym"
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["site.css"]
