"""The documentation site, which `make docs` builds with Sphinx."""

import re
from pathlib import Path
from typing import Any

import jupytext
from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

import torchseis

project = "torchseis"
author = "The torchseis contributors"
project_copyright = "2026, the torchseis contributors"
release = torchseis.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"
html_theme = "furo"
html_title = "torchseis"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"

autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_attr_annotations = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

# Members that serve the package's other parts. They are left out of the reference, and may change between releases.
_INTERNAL = {
    "Column": "of_values",
    "Demand": "above_zero_by encode perturbed select shifted uncertainty",
    "Emulator": "all_stages as_points current_state demand has_runs held_back independent_errors loo_collapse "
    "loo_demand loo_method models_shared_records posterior_paths prepare refit refresh seeded train_stages "
    "trainable_parameters uses_records warm_start",
    "EmulatorTask": "finished",
    "NormalMixture": "shifted towards transformed",
    "RunsDataModule": "checked",
    "Target": "featured for_features gives ordinates powers",
    "TargetCoverage": "cautions columns faults shares warn",
    "Runs": "fitted capacities folds from_plain points population_points subset to to_plain without_collapse",
    "Schema": "category encode from_plain has_zeros im_position indicators outside source_column to_plain varying",
    "Sensitivity": "index_rows",
}
_SHOW = r'```python\nfrom IPython.display import Image\n\nImage("\1")\n```'


def _skip(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    owner = app.env.current_document.autodoc_class
    kind = getattr(torchseis.emulators, owner, None) if owner else None
    if isinstance(kind, type) and issubclass(kind, torchseis.emulators.Emulator) and owner != "Emulator":
        return True  # An emulator's own methods are the hooks, which `Emulator` describes.
    return skip or name in _INTERNAL.get(owner, "").split()


def _escape(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, *, _* and | are signs in an equation or a pattern, never markup. Examples stay as typed."""
    signs = re.compile(r"^\s*(?:>>>|\.\.\.) .*|`[^`]*`|([*|]|_(?=\*))")
    lines[:] = [signs.sub(lambda found: "\\" * bool(found[1]) + found[0], line) for line in lines]
    lines[:] = [re.sub(r"(`\w+`)s\b", r"\1\\ s", line) for line in lines]  # A plural, such as `Record`s.
    if what in ("attribute", "property") and lines and ": " in lines[0]:
        lines[0] = f": {lines[0]}"  # Napoleon takes whatever comes before the first colon for a type.


def _as_notebook(page: str) -> Any:
    """A tutorial's cells make its results and its pictures, so the page's copies of them are left out."""
    page = re.sub(r"(?ms)^<!-- printed -->\n```text\n.*?^```\n\n?", "", page)
    page = re.sub(r"(?m)^```sh\ntorchseis ", "```python\n%run -m torchseis ", page)
    page = re.sub(r"(?m)^!\[.*\]\((.*)\)$", _SHOW, page)
    page = re.sub(r"\[([^\]]+)\]\([\w./-]+\.md[^)]*\)", r"*\1*", page)  # The other pages are not beside a download.
    notebook = jupytext.reads(page, "md")
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    return notebook


def _offer_notebook(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("tutorials/"):
        path = Path(app.srcdir, "_build", f"{name}.ipynb")
        path.parent.mkdir(parents=True, exist_ok=True)
        jupytext.write(_as_notebook(source[0]), path)
        link = f"{{download}}`Download this tutorial as a Jupyter notebook </_build/{name}.ipynb>`"
        source[0] = source[0].replace("\n", f"\n\n{link}\n", 1)


def _write_equation(writer: Any, node: nodes.Element) -> None:
    """As MathML, which a browser draws with no script and no network. A mistake in the LaTeX fails the build."""
    block = isinstance(node, nodes.math_block)
    try:
        equation = LatexToMathML(fancy_error=False).convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s", error, location=node)
        raise nodes.SkipNode from error
    writer.body.append(f'<div class="equation">{equation}</div>' if block else equation)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_equation, None), (_write_equation, None))
    app.connect("source-read", _offer_notebook)
    app.connect("autodoc-process-docstring", _escape, priority=400)
    app.connect("autodoc-skip-member", _skip)
