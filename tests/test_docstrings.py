"""Every public docstring names its parameters, what it returns and raises, and has an example."""

import inspect
import re

import pytest

import jaxcost as jc

MODULES = (jc, jc.datasets, jc.inference, jc.kernels, jc.simulate)
PUBLIC = {
    f"{module.__name__}.{name}": own
    for module in MODULES
    for name in module.__all__
    if callable(own := getattr(module, name))
}
FOR_JAX = ("tree_flatten", "tree_unflatten")


def section(text, *titles):
    found = (
        re.search(rf"^{x}:\n((?:(?: {{4}}.*)?\n)+)", text + "\n", re.MULTILINE) for x in titles
    )
    return "".join(x[1] for x in found if x)


def documented(text):
    entries = re.findall(
        r"^ {4}([\w*][\w*, ]*):", section(text, "Args", "Attributes"), re.MULTILINE
    )
    return {name for entry in entries for name in re.findall(r"\w+", entry)}


def parameters(own):
    """Of a class that only the library makes, there are none."""
    try:
        names = set(inspect.signature(own).parameters) - {"self", "cls"}
    except ValueError:
        return set()
    return set() if any(name.startswith("_") for name in names) else names


def faults(own, *, front_door=False):
    text, taken = inspect.getdoc(own) or "", parameters(own)
    if missing := taken - documented(text):
        yield f"Args lacks {', '.join(sorted(missing))}"
    kinds = [x.kind for x in inspect.signature(own).parameters.values()] if taken else []
    passes_on = inspect.isclass(own) or inspect.Parameter.VAR_KEYWORD in kinds
    if not passes_on and (extra := documented(text) - taken):
        yield f"Args has {', '.join(sorted(extra))}, which it does not take"
    returned = getattr(own, "__annotations__", {}).get("return", "")
    gives = not inspect.isclass(own) and returned is not None and "NoReturn" not in str(returned)
    if gives and not section(text, "Returns"):
        yield "no Returns"
    if front_door and taken and not section(text, "Raises"):
        yield "no Raises"


def methods_of(kind):
    for name in (x for x in dir(kind) if not x.startswith(("_", *FOR_JAX))):
        own = inspect.getattr_static(kind, name)
        own = getattr(own, "__func__", own)
        if inspect.isfunction(own) and own.__module__.startswith("jaxcost"):
            yield own


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_whole(name):
    own = PUBLIC[name]
    made_by_users = (
        not issubclass(own, BaseException | jc.Sensitivity) if inspect.isclass(own) else True
    )
    found = [f"{name}: {x}" for x in faults(own, front_door=name.count(".") == 1) if made_by_users]
    for method in methods_of(own) if inspect.isclass(own) else ():
        found += [f"{method.__module__}.{method.__qualname__}: {x}" for x in faults(method)]
    assert found == []
    assert ">>>" in inspect.getdoc(own)


def test_the_check_finds_what_is_missing():
    def call(first, second, third) -> float:
        """Do it.

        Args:
            first, other: Two of them,
                second: which is no entry.
        """

    assert list(faults(call, front_door=True)) == [
        "Args lacks second, third",
        "Args has other, which it does not take",
        "no Returns",
        "no Raises",
    ]
