"""The rules of the package's layout that import-linter cannot hold."""

import ast
from pathlib import Path

import jaxcost

PACKAGE = Path(jaxcost.__file__).parent
OF_NAMED_TUPLES = {"_replace", "_fields", "_asdict", "_make"}
OF_OTHER_PACKAGES = {"_getframe", "_nobs", "_typlist", "_fmtlist", "_lbllist"}
"""Of Python's frames and of pandas' Stata reader, which have no public way to them."""


def foreign_reads(source):
    """The private attributes read from another object, which this module does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [x for x in nodes if isinstance(x, ast.Attribute)]
    own = {x.name for x in nodes if isinstance(x, ast.FunctionDef)}
    own |= {ast.unparse(x.target) for x in nodes if isinstance(x, ast.AnnAssign)}
    own |= {x.attr for x in attributes if isinstance(x.ctx, ast.Store)}
    read = {x.attr for x in attributes if ast.unparse(x.value) not in ("self", "cls", "super()")}
    private = {name for name in read if name.startswith("_") and not name.startswith("__")}
    return private - own - OF_NAMED_TUPLES - OF_OTHER_PACKAGES


def test_no_module_reads_anothers_private_attributes():
    assert foreign_reads("fit._model.data") == {"_model"}
    found = {str(x): foreign_reads(x.read_text(encoding="utf-8")) for x in PACKAGE.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}
