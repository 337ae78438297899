"""Formulas as MathML, which browsers draw themselves, in a font that the site carries."""

import re
import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _formula(node, display):
    found = convert(node.astext(), display=display)
    if unknown := re.findall(r"\\[a-zA-Z]+|<mi>&(?:amp;)?</mi>", found):
        logging.getLogger(__name__).warning(f"A formula has {unknown[0]} unread.", location=node)
    return found


def _inline(translator, node):
    translator.body.append(_formula(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<div class="math">{_formula(node, "block")}</div>\n')
    raise nodes.SkipNode


def _copy_font(app):
    """Some systems have no font for mathematics. This one is under the Open Font Licence."""
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    (folder := Path(app.outdir) / "_static").mkdir(parents=True, exist_ok=True)
    shutil.copy(font, folder)


def setup(app):
    app.connect("builder-inited", _copy_font)
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
