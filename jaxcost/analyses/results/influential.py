"""The subjects who move one estimate most."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import Floats, show, some


def _row(keys: pd.DataFrame, wanted: Mapping[str, Any]) -> int:
    """The position of the one row of a table's keys that is asked for."""
    shown, chosen = keys.map(show), np.ones(len(keys), bool)
    if not wanted and "term" in keys:
        chosen = keys["term"].isin(["icer", "itt_icer"]).to_numpy()
        chosen = chosen if chosen.any() else ~chosen
    for name, value in wanted.items():
        own = shown[arguments.choice("A key", name, list(keys))]
        if not (chosen := chosen & (own == show(value)).to_numpy()).any():
            raise DataError(f"No such row has {name}={value!r}. There are {some(own.unique())}.")
    if chosen.sum() > 1:
        first = keys[chosen].iloc[0]
        open_ = [name for name in keys if shown[name][chosen].nunique() > 1]
        example = ", ".join(f"{name}={show(first[name])!r}" for name in open_)
        raise DataError(f"{chosen.sum():,} rows of tidy() fit. Choose one, as with {example}.")
    return int(chosen.argmax())


def most_influential(
    table: pd.DataFrame,
    influence: pd.DataFrame,
    without_each: Callable[[Any], Floats],
    most: int,
    wanted: Mapping[str, Any],
) -> pd.DataFrame:
    """See `Result.influential`. Its `attrs` hold the estimate, and its name."""
    keys = influence.columns.to_frame(index=False)
    at, most = _row(keys, wanted), arguments.whole("most", most, 1)
    own, estimate = influence.iloc[:, at], table["estimate"].iloc[at]
    name = ", ".join(
        x if isinstance(x, str) else f"{k} {show(x)}" for k, x in keys.iloc[at].items()
    )
    if not np.isfinite(own).all() or not own.any():
        raise DataError(f"Nobody moves {name}: it is not finite, or rests on no subjects.")
    top = np.argsort(-np.abs(own.to_numpy()), kind="stable")[:most]
    without = without_each(top)[:, at]
    if (failed := ~np.isfinite(without)).any():
        warn(f"Without {own.index.name} {some(own.index[top][failed])} there is no estimate.")
    found = own.iloc[top].to_frame("influence").assign(share=own.to_numpy()[top] ** 2 / (own @ own))
    found = found.assign(without=without, change=without - estimate)
    found.attrs |= {"name": name, "estimate": estimate}
    return found
