"""Strict JSON, with null for what is not a number."""

import datetime as dt
import json
import math
from typing import Any

import numpy as np
import pandas as pd


def to_json(content: Any) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
            return None
        return f"{value:%Y-%m-%d}" if isinstance(value, dt.date) else value

    return json.dumps(plain(content), indent=2, allow_nan=False)
