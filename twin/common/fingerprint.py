"""A hash of values that is the same in every process, unlike a hash of their pickle."""

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from pydantic import BaseModel


def fingerprint(*values: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if isinstance(value, bytes):
        yield value
    elif value is None or isinstance(value, str | int | float | range | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, pd.DataFrame):
        yield from _parts([list(value.columns), pd.util.hash_pandas_object(value).to_numpy()])
    elif isinstance(value, Mapping):
        yield from _parts([*value.items(), getattr(value, "attrs", None)])
    elif hasattr(value, "dims"):  # an xarray.DataArray
        yield from _parts([value.values, [index.to_numpy() for index in value.indexes.values()]])
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, BaseModel):
        yield from _parts(dict(value))
    elif dataclasses.is_dataclass(value) and not inspect.isclass(value):
        if not type(value).__module__.startswith("twin."):
            yield _code(type(value))
        yield from _parts([getattr(value, f.name) for f in dataclasses.fields(value) if f.compare])
    else:
        yield cloudpickle.dumps(value)


def _code(kind: type) -> bytes:
    """A user's class counts with its code, so that an edit makes a new fingerprint."""
    try:
        return inspect.getsource(kind).encode()
    except (OSError, TypeError):
        return cloudpickle.dumps(kind)
