"""Render formulas to MathML while the site is built, so that they show with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

_CORRECTIONS = {
    "<mi>&#x029F5;</mi>": "<mo>&#x02216;</mo>",  # math fonts lack the first character for a set difference
    '<mo stretchy="false">&#x0007C;</mo>': "<mi>|</mi>",  # the bars of |x| would be spaced as relations
}


def _mathml(node, display):
    # latex2mathml knows `aligned` under its other name.
    latex = node.astext().replace("{aligned}", "{align*}")
    if r"\\" in latex and r"\begin" not in latex:
        latex = rf"\begin{{align*}}{latex}\end{{align*}}"
    mathml = convert(latex, display=display)
    if "\\" in mathml:
        logging.getLogger(__name__).warning(f"unknown command in the formula {latex}", location=node)
    for written, better in _CORRECTIONS.items():
        mathml = mathml.replace(written, better)
    return mathml


def visit_inline(writer, node):
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(writer, node):
    writer.body.append(f'<div class="math">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
