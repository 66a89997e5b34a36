"""Strict JSON, with null for what is not a number."""

import datetime as dt
import json
import math
from typing import Any

import numpy as np
import pandas as pd


def to_json(content: Any) -> str:
    """Write nested values as indented JSON. They may include dates and NumPy's numbers."""
    return json.dumps(_to_json_types(content), indent=2, allow_nan=False)


def _to_json_types(value: Any) -> Any:
    """Convert a value, and all that it holds, to the types that JSON has."""
    if isinstance(value, dict):
        return {str(key): _to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_types(item) for item in value]

    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, dt.date):
        return f"{value:%Y-%m-%d}"
    return value
