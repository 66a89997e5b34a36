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
    """Hash the values by their content and the names of their types."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8))  # so that "ab", "c" differs from "a", "bc"
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    """Break a value into byte strings: the name of its type, and then its content."""
    yield type(value).__name__.encode()
    if isinstance(value, bytes):
        yield value
    elif value is None or isinstance(value, str | int | float | range | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        # The bytes of an array of objects are only their addresses.
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, pd.DataFrame):
        row_hashes = pd.util.hash_pandas_object(value).to_numpy()
        yield from _parts([list(value.columns), row_hashes])
    elif isinstance(value, Mapping):  # or an xarray.Dataset, whose `attrs` count too
        yield from _parts([*value.items(), getattr(value, "attrs", None)])
    elif hasattr(value, "dims"):  # an xarray.DataArray
        indexes = [index.to_numpy() for index in value.indexes.values()]
        yield from _parts([value.values, indexes])
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, BaseModel):
        yield from _parts(dict(value))
    elif dataclasses.is_dataclass(value) and not inspect.isclass(value):
        # A user's class counts with its code, so that an edit makes a new fingerprint.
        if not type(value).__module__.startswith("twin."):
            yield _code_of(type(value))
        compared_fields = [field for field in dataclasses.fields(value) if field.compare]
        yield from _parts([getattr(value, field.name) for field in compared_fields])
    else:
        yield cloudpickle.dumps(value)


def _code_of(user_class: type) -> bytes:
    """Give a class's source, or its pickle if the source cannot be found."""
    try:
        return inspect.getsource(user_class).encode()
    except (OSError, TypeError):
        return cloudpickle.dumps(user_class)
