"""Makes the site's menu from the links of each `index.md`, which thus stays plain Markdown.

An index holds the pages that it links to in its own folder, in that order. The front page holds the
other indexes, and the evidence also holds the pages that stand beside the front page.
"""

import re
from pathlib import PurePosixPath

_LINK = re.compile(r"\[([^\]]+)\]\(([\w./-]+)\.(?:md|ipynb)\)")
_PARTS = ("tutorials", "guides", "explanation", "reference", "checks")
_BESIDE = {"checks/index": ("../performance", "../replication")}
_GENERATED = "```{toctree}\n:glob:\n:maxdepth: 1\n\napi/topic-*\n```"
_MARK = "<!-- The site lists the generated pages here. -->"


def _entries(docname, text):
    if docname == "index":
        return [*(f"{part}/index" for part in _PARTS), "architecture"]
    own = {
        page: title
        for title, page in reversed(_LINK.findall(text))
        if "/" not in page or page in _BESIDE.get(docname, ())
    }
    order = dict.fromkeys(page for _, page in _LINK.findall(text) if page in own)
    return [f"{own[page].replace('`', '')} <{page}>" for page in order]


def _read(app, docname, source):
    if PurePosixPath(docname).name == "index":
        entries = "\n".join(_entries(docname, source[0]))
        source[0] = source[0].replace(_MARK, _GENERATED)
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def setup(app):
    app.connect("source-read", _read)
    return {"parallel_read_safe": True}
