"""A report: one HTML page that needs no other file and runs no script."""

import base64
import io
import os
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

from jaxcost.errors import DataError
from jaxcost.files import check_destination
from jaxcost.report.lettering import in_reading_order
from jaxcost.report.summary import Section, html_table
from jaxcost.version import __version__

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas")
_SUFFIXES = (".html", ".htm")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Figure(NamedTuple):
    """`draw(ax)` makes the picture, and the caption says how to read it."""

    title: str
    caption: str
    draw: Callable[[Any], object]


class Contents(NamedTuple):
    """What a result has to tell. Any part may be empty."""

    sections: Sequence[Section]
    figures: Sequence[Figure] = ()
    findings: Sequence[str] = ()
    methods: str = ""
    """An empty line parts its paragraphs."""
    references: Sequence[str] = ()
    warnings: tuple[str, ...] = ()
    subtitle: str = ""
    sample: Section | None = None
    """Who was analysed, and who was left out."""
    checklist: Section | None = None


def check_report_path(path: str | os.PathLike[str], *inputs: str | None) -> None:
    """Refuse a place where no page should go. The suffix keeps a table from being written over."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise DataError(f"A report's name must end in .html, but {str(path)!r} does not.")
    check_destination(path, *inputs)


def _drawing(figure: Figure) -> str:
    """The figure as SVG whose text is text, so that the reader's own fonts draw any script."""
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    from jaxcost.report.plots import OURS

    canvas, held = Canvas(figsize=(5.2, 3.9), layout="constrained"), io.StringIO()
    canvas.set_gid(OURS)
    with warnings.catch_warnings():
        # Our fonts only measure the text. The second warning comes with the first before 3.11.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.draw(canvas.subplots())
        # With a fixed salt, the same result gives the same page.
        with matplotlib.rc_context({"svg.hashsalt": "jaxcost", "svg.fonttype": "none"}):
            canvas.savefig(held, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return in_reading_order(held.getvalue())


def _picture(figure: Figure) -> str:
    try:
        drawn = _drawing(figure)
    except DataError as error:
        return f"<p>{escape(f'{figure.title} is not drawn. {error}')}</p>"
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawn.encode()).decode()}"
    title, caption = escape(figure.title), in_reading_order(escape(figure.caption))
    return (
        f'<figure><img alt="{title}" src="{source}">'
        f"<figcaption><b>{title}.</b> {caption}</figcaption></figure>"
    )


def _paragraphs(texts: Sequence[str], kind: str = "plain") -> str:
    return "".join(
        f'<p class="{kind}">{in_reading_order(escape(x.strip()))}</p>' for x in texts if x
    )


def _items(lines: Sequence[str], kind: str = "plain") -> str:
    items = "".join(f"<li>{in_reading_order(escape(line.strip()))}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _part(title: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{body}</section>" if body else ""


def _section(section: Section) -> str:
    table = "" if section.table is None else f'<div class="wide">{html_table(section.table)}</div>'
    return _part(section.title, table + _items(section.lines))


def _prose(section: Section | None, kind: str) -> str:
    """A section whose sentences come first, and whose table holds words that may wrap."""
    if section is None:
        return ""
    table = "" if section.table is None else html_table(section.table)
    table = table and f'<div class="wide {kind}">{table}</div>'
    return _part(section.title, _paragraphs([" ".join(section.lines)]) + table)


def _versions() -> str:
    packages = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    return f"jaxcost {__version__}, Python {platform.python_version()}, {packages}"


def render(
    contents: Contents, title: str, about: Sequence[str], settings: Mapping[str, Any]
) -> str:
    """The page. `about` are lines on where the data came from."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    figures = "".join(map(_picture, contents.figures))
    applied = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    methods = _paragraphs(contents.methods.split("\n\n"))
    parts = [
        _paragraphs([contents.subtitle], "subtitle"),
        _items(about, "about"),
        _part("Findings", _items(contents.findings, "findings")),
        _part("Warnings", _items(contents.warnings, "warnings") or "<p>There were none.</p>"),
        _prose(contents.sample, "sample"),
        _part("Figures", figures and f'<div class="figures">{figures}</div>'),
        *map(_section, contents.sections),
        _part("Methods", methods + _items(contents.references, "references")),
        _prose(contents.checklist, "checklist"),
        _part("To reproduce this", f"<p>{escape(_versions())}</p><pre>{escape(applied)}</pre>"),
    ]
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n<main>\n<h1>{escape(title)}</h1>\n{body}\n</main>\n</body>\n</html>\n"
    )
