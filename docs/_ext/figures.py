"""Checks each figure that prose quotes against the page's own code and output.

A figure is a number with a decimal point, a thousands separator or a percent sign, or one of three
digits or more that is not a year. It must be one of the page's numbers, rounded. That holds for all
prose in a tutorial, and elsewhere for what follows an example in its section. A paragraph or a list
with figures from elsewhere says so in a comment just before it: `<!-- not from the output -->`.
"""

import re

from docutils import nodes
from sphinx.util import logging

EXEMPT = "not from the output"
_NUMBER = re.compile(r"(?<![\w.])\d+(?:(?:,\d{3})+(?!\d)|(?:_\d{3})+)?(?:\.\d+)?(?:e[-+]?\d+)?")
_SCALES = {"%": 0.01, " million": 1e6, " billion": 1e9}


def _value(text):
    return float(text.replace(",", ""))


def unsupported(prose, shown):
    """The figures in the prose that no number in what is shown rounds to.

    >>> unsupported("In 1999, 61% paid about 28,000, or 0.35 each.", "0.6149 27990.2 0.3441")
    ['0.35']
    """
    known, missing = {_value(x) for x in _NUMBER.findall(shown)}, []
    for found in _NUMBER.finditer(prose):
        text, rest = found[0], prose[found.end() :]
        unit = next((x for x in _SCALES if rest.startswith(x)), "")
        if text + unit == "95%" or (not unit and re.fullmatch(r"\d\d?|(19|20)\d\d", text)):
            continue
        whole, _, decimals = text.replace(",", "").partition(".")
        zeros = max(min(len(whole) - len(whole.rstrip("0")), len(whole) - 2), 0)
        half = 0.5000001 * 10.0 ** (-len(decimals) or zeros)
        scales = {1, _SCALES.get(unit, 1)}
        if not any(abs(x / scale - _value(text)) <= half for x in known for scale in scales):
            missing.append(text + unit)
    return missing


def _is_cell(node):
    return isinstance(node, nodes.container) and "cell" in node["classes"]


def _prose(paragraph):
    apart = nodes.literal | nodes.math
    texts = paragraph.findall(nodes.Text)
    return "".join(" " if isinstance(x.parent, apart) else x.astext() for x in texts)


def _check(app, doctree):
    cells = list(doctree.findall(_is_cell))
    if not cells or app.config.nb_execution_mode == "off":
        return
    shown = re.sub(r"<style.*?</style>", "", " ".join(x.astext() for x in cells), flags=re.DOTALL)
    for section in doctree.findall(nodes.section):
        checked, exempt = app.env.docname.startswith("tutorials/"), False
        for node in section.children:
            checked |= _is_cell(node)
            prose = isinstance(node, nodes.paragraph | nodes.bullet_list | nodes.enumerated_list)
            for paragraph in node.findall(nodes.paragraph) if checked and prose else ():
                if not exempt and (missing := unsupported(_prose(paragraph), shown)):
                    said = f"{', '.join(missing)} not in the output: “{paragraph.astext()[:50]}…”"
                    logging.getLogger(__name__).warning(said, location=app.env.docname)
            exempt = isinstance(node, nodes.raw) and EXEMPT in node.astext()


def setup(app):
    app.connect("doctree-read", _check)
    return {"parallel_read_safe": True}
