"""Writes a page for each public name, by the topics in `topics.toml`, and links `jc.name` to it."""

import inspect
import re
import tomllib
from collections import Counter
from operator import attrgetter
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.errors import ExtensionError

import jaxcost

MODULES = ("datasets", "inference", "kernels", "simulate")
_FOREIGN = "object, tuple, DataFrame, NDFrame, Exception, BaseException, ValueError, Warning"
_BETWEEN_MODULES = {"as_kernel", "from_samples", "parts", "resting_on", "told"}
_BETWEEN_MODULES |= {"tree_flatten_with_keys", "tree_unflatten"}
"""Methods that only the library and JAX call."""
_CALL = re.compile(r"(?P<jc>jc\.)?(?P<name>[A-Za-z][\w.]*)(?P<call>\(.*\))?", re.DOTALL)


def public_names():
    """Each as it follows `jaxcost.`."""
    names = [name for name in jaxcost.__all__ if name not in MODULES]
    return names + [f"{x}.{name}" for x in MODULES for name in getattr(jaxcost, x).__all__]


def topics():
    """The topics by the names of their pages. Every public name must be in exactly one."""
    found = tomllib.loads(Path(__file__).with_name("topics.toml").read_text(encoding="utf-8"))
    listed = Counter(name for topic in found.values() for name in topic["names"])
    wrong = (listed - Counter(public_names())) + (Counter(public_names()) - listed)
    if wrong:
        raise ExtensionError(f"topics.toml must list each public name once: {', '.join(wrong)}")
    return found


def _title(text):
    return f"{text}\n{'=' * len(text)}\n\n"


def _page_of(name):
    """Some systems take `Scenarios` and `scenarios` for one file."""
    return name + "-class" * inspect.isclass(attrgetter(name)(jaxcost))


def _entry(name):
    own = attrgetter(name)(jaxcost)
    text = _title(f"jc.{name}")
    if not callable(own):
        return f"{text}.. py:data:: jaxcost.{name}\n\n   .. code-block:: text\n\n      {own!r}\n"
    if not inspect.isclass(own):
        return f"{text}.. autofunction:: jaxcost.{name}\n"
    ours = all(x.__module__.startswith(("jaxcost", "abc", "typing")) for x in own.__mro__[:-1])
    inherited = f"   :inherited-members: {_FOREIGN}\n" * ours
    return f"{text}.. autoclass:: jaxcost.{name}\n   :members:\n{inherited}"


def _topic(topic):
    summary = "".join(f"   ~jaxcost.{name}\n" for name in topic["names"])
    pages = "".join(f"   {_page_of(name)}\n" for name in topic["names"])
    lists = (
        f".. autosummary::\n   :nosignatures:\n\n{summary}\n.. toctree::\n   :hidden:\n\n{pages}"
    )
    return f"{_title(topic['title'])}{topic['about']}\n\n{lists}"


def _write_pages(app):
    folder, pages = Path(app.srcdir) / "reference" / "api", {}
    for place, (key, topic) in enumerate(topics().items()):
        pages[f"topic-{place:02}-{key}"] = _topic(topic)
        pages |= {_page_of(name): _entry(name) for name in topic["names"]}
    commands = ".. click:: jaxcost.cli:main\n   :prog: jaxcost\n   :nested: full\n"
    pages["topic-commands"] = _title("Commands") + commands
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.stem not in pages:
            path.unlink()
    for name, text in pages.items():
        path = folder / f"{name}.rst"
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def _signature(app, what, name, own, options, signature, returned):
    """Users never make a result themselves, so its private fields are not shown."""
    return ("", None) if what == "class" and re.search(r"[( ]_\w", signature or "") else None


def _skipped(app, what, name, own, skip, options):
    return skip or name in _BETWEEN_MODULES


def _link_names(app, doctree):
    if app.env.docname.startswith("reference/api/"):
        return
    names = set(public_names())
    for node in list(doctree.findall(nodes.literal)):
        found = _CALL.fullmatch(node.astext())
        linked = isinstance(node.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if found and not linked and found["name"] in names:
            target = {"reftarget": f"jaxcost.{found['name']}", "refdoc": app.env.docname}
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", **target)
            node.replace_self(link)
            link.append(node)


def setup(app):
    app.connect("builder-inited", _write_pages)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skipped)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
