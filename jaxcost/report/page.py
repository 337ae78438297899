"""A report: one HTML page that needs no other file and runs no script."""

import base64
import io
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

from jaxcost.errors import DataError
from jaxcost.files import check_destination
from jaxcost.report.summary import Section, html_table
from jaxcost.version import __version__

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas")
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
    references: Sequence[str] = ()
    warnings: tuple[str, ...] = ()


def check_report_path(path: str | os.PathLike[str], *inputs: str | None) -> None:
    """Refuse a place where no page should go. The suffix keeps a table from being written over."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (
        ".html",
        ".htm",
    ):
        raise DataError(f"A report's name must end in .html, but {str(path)!r} does not.")
    check_destination(path, *inputs)


def _picture(figure: Figure) -> str:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    canvas, held = Canvas(figsize=(5.2, 3.9), layout="constrained"), io.BytesIO()
    try:
        figure.draw(canvas.subplots())
    except DataError as error:
        return f"<p>{escape(f'{figure.title} is not drawn. {error}')}</p>"
    with matplotlib.rc_context({"svg.hashsalt": "jaxcost"}):  # The same result gives the same page.
        canvas.savefig(held, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(held.getvalue()).decode()}"
    title, caption = escape(figure.title), escape(figure.caption)
    return (
        f'<figure><img alt="{title}" src="{source}">'
        f"<figcaption><b>{title}.</b> {caption}</figcaption></figure>"
    )


def _items(lines: Sequence[str], kind: str = "plain") -> str:
    items = "".join(f"<li>{escape(line.strip())}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _part(title: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{body}</section>" if body else ""


def _section(section: Section) -> str:
    table = "" if section.table is None else f'<div class="wide">{html_table(section.table)}</div>'
    return _part(section.title, table + _items(section.lines))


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
    methods = contents.methods and f"<p>{escape(contents.methods)}</p>"
    parts = [
        _items(about, "about"),
        _part("Findings", _items(contents.findings, "findings")),
        _part("Warnings", _items(contents.warnings, "warnings") or "<p>There were none.</p>"),
        _part("Figures", figures and f'<div class="figures">{figures}</div>'),
        *map(_section, contents.sections),
        _part("Methods", methods + _items(contents.references, "references")),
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
