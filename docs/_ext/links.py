"""Checks that every link and picture of the built site is there, and that it works offline."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.errors import ExtensionError


class _Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links = {""}, set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.anchors.add(attrs.get("id"))
        self.links |= {(tag, attrs[name]) for name in ("href", "src") if attrs.get(name)}


def faults(site):
    """What each page links to that is not in the folder, or loads from outside it."""
    pages = {path.resolve(): _Page(path) for path in Path(site).rglob("*.html")}
    for path, page in pages.items():
        for tag, link in sorted(page.links):
            scheme, host, file, _, anchor = urlsplit(link)
            if scheme or host:
                sound = tag == "a" or scheme == "data"
            else:
                target = (path.parent / unquote(file)).resolve() if file else path
                anchors = pages[target].anchors if target in pages else {""}
                sound = target.exists() and unquote(anchor) in anchors
            if not sound:
                yield f"{path.relative_to(Path(site).resolve())}: {link}"


def _check(app, failure):
    if failure is None and app.builder.name == "html" and (found := list(faults(app.outdir))):
        raise ExtensionError("Broken or outside links:\n" + "\n".join(found[:40]))


def setup(app):
    app.connect("build-finished", _check)
    return {"parallel_read_safe": True}
