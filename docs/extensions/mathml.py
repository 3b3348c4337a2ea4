"""Turn formulas into MathML when the site is built, so that no script has to be fetched."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _write(page: HTML5Translator, node: nodes.Element) -> None:
    formula = convert(node.astext(), display="inline" if isinstance(node, nodes.math) else "block")
    if "\\" in formula:  # the converter passes on a command that it does not know
        logging.getLogger(__name__).warning("Unknown LaTeX in %r", node.astext(), location=node)
    page.body.append(formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
