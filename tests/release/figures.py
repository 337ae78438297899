"""What a public call returns as plain data, and how that differs from what was recorded."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tests.release.surface import breaks, members

RECORDED = Path(__file__).parent / "recorded"
_KEPT = 16


class Opaque(NamedTuple):
    """An object whose members are pinned, but not what they hold."""

    thing: Any


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text(encoding="utf-8"))


def _array(values):
    """A long array is kept as evenly spaced entries, and a sum that depends on all their places."""
    values = np.asarray(values)
    flat, found = values.ravel(), {"shape": list(values.shape)}
    kept = flat[np.linspace(0, flat.size - 1, min(flat.size, _KEPT)).astype(int)]
    if values.dtype.kind not in "fiub":
        return found | {"labels": [None if pd.isna(x) is True else str(x) for x in kept]}
    if flat.size > _KEPT:
        sizes = np.abs(np.where(np.isfinite(flat), flat, 0).astype(float))
        found["sum"] = _array(sizes @ np.linspace(1, 2, flat.size))
    numbers = [float(f"{x:.12g}") for x in kept.astype(float)]
    return found | {"numbers": [x if np.isfinite(x) else str(x) for x in numbers]}


def figures(thing, classes):
    """`thing` as JSON. The members of each of the library's classes in it go into `classes`."""
    opaque = isinstance(thing, Opaque)
    thing = thing.thing if opaque else thing
    if type(thing).__module__.startswith("jaxcost"):
        name = type(thing).__name__
        classes[name] = members(thing)
        if opaque or not (hasattr(thing, "tidy") or hasattr(thing, "_asdict")):
            return {"class": name}
        if hasattr(thing, "_asdict"):
            return {"class": name} | figures(thing._asdict(), classes)
        parts = {"tidy": thing.tidy(), "settings": thing.settings}
        if "replicates" in thing.settings:
            parts |= {"draws": thing.replicates().to_numpy(), "failed": thing.failed_replicates}
        return {"class": name} | figures(parts, classes)
    if isinstance(thing, pd.Series):
        thing = thing.to_frame("values")
    if isinstance(thing, pd.DataFrame):
        found = {str(name): _array(column) for name, column in thing.items()}
        if not isinstance(thing.index, pd.RangeIndex):
            found["index"] = _array([str(x) for x in thing.index])
        return {"columns": [str(x) for x in thing.columns], "table": found}
    if isinstance(thing, Mapping):
        return {str(key): figures(x, classes) for key, x in thing.items()}
    if isinstance(thing, tuple | list):
        return {"length": len(thing)} | figures(dict(enumerate(thing)), classes)
    if thing is None or isinstance(thing, str | bool):
        return thing
    return _array(thing)


def differences(old, new, tolerance, classes=None, where=""):
    """Where `new` departs from `old`. More keys and columns are allowed, and classes' new names.

    `classes` holds the members of the recorded classes, and those of today's.
    """
    if not isinstance(old, dict) or not isinstance(new, dict):
        if old != new:
            yield f"{where} was {old!r} and is {new!r}"
        return
    for key, was in old.items():
        if key not in new:
            yield f"{where}/{key} is gone"
        elif key == "class":
            yield from (f"{where}: {x}" for x in breaks(classes[0][was], classes[1][new[key]]))
        elif key == "columns":
            if [x for x in new[key] if x in was] != was:
                yield f"{where} had the columns {was} and has {new[key]}"
        # JSON spells an endless limit as text, which makes labels of its whole column of numbers.
        elif key == "numbers" or (key == "labels" and {"Infinity", "-Infinity"} & set(was)):
            a, b = np.array(was, float), np.array(new[key], float)
            floor = 1e-3 * tolerance * np.abs(a[np.isfinite(a)]).max(initial=1e-3)
            if a.shape != b.shape or not np.allclose(b, a, tolerance, floor, equal_nan=True):
                yield f"{where} was {was} and is {new[key]}"
        else:
            yield from differences(was, new[key], tolerance, classes, f"{where}/{key}")
