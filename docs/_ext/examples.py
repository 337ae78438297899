"""Runs each page's Python, so that the pages can stay plain Markdown.

A fenced block of Python becomes cells of a notebook, cut so that each output follows the line that
made it. A block fenced as `py` is only shown.
"""

import ast
import os
import re
import shutil
from itertools import pairwise
from pathlib import Path

FENCE = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_HEAD = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python}\n---\n"


def cells_of(code):
    """The code, cut after each statement that is only an expression."""
    lines, tree = code.splitlines(), ast.parse(code)
    ends = {node.end_lineno for node in tree.body if isinstance(node, ast.Expr)}
    edges = sorted({0, len(lines)} | ends)
    cells = ("\n".join(lines[a:b]).strip("\n") for a, b in pairwise(edges))
    return [cell for cell in cells if cell]


def _as_cells(found):
    return "\n\n".join(f"```{{code-cell}} ipython3\n{x}\n```" for x in cells_of(found[1]))


def _read(app, docname, source):
    if app.env.doc2path(docname).suffix == ".md" and FENCE.search(source[0]):
        source[0] = _HEAD + FENCE.sub(_as_cells, source[0])


def _prepare_kernels(app):
    """Every kernel starts with `display.py`, and all share one store of compiled programs."""
    scratch = Path(app.doctreedir).parent
    startup = scratch / "ipython" / "profile_default" / "startup"
    startup.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_name("display.py"), startup)
    os.environ |= {"IPYTHONDIR": str(scratch / "ipython"), "TQDM_DISABLE": "1"}
    os.environ.setdefault("JAXCOST_CACHE", str(scratch / "programs"))
    os.environ.pop("MPLBACKEND", None)


def setup(app):
    app.connect("builder-inited", _prepare_kernels)
    app.connect("source-read", _read)
    return {"parallel_read_safe": True}
