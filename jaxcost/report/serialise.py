"""Results as JSON that any parser accepts."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1


def to_json(document: dict[str, Any]) -> str:
    """The document with its format version. Infinities become strings, and NaN becomes null."""
    return json.dumps(
        _plain({"format_version": FORMAT_VERSION} | document), indent=2, allow_nan=False
    )


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict(orient="records"))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
