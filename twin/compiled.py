"""Compiling with numba, with a cache on disk where one can be kept."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit`. The code runs free of the interpreter's lock, so threads overlap."""

    def decorate(function: Callable[..., Any]) -> Any:
        # numba names its cache after this, and would not notice an edit in another file.
        function.__qualname__ += f"_{_digest(function.__globals__)}"
        try:
            dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for the cache is writable
            return numba.njit(nogil=True, **options)(function)
        if store := getattr(dispatcher, "_cache", None):
            _make_forgiving(store)
        return dispatcher

    return decorate


def _digest(namespace: dict[str, Any]) -> str:
    """Of what numba may build into a module's code: its source and its constants, wherever those
    were worked out, and likewise for each module whose compiled code or constants it imports.
    """
    digest, spaces = hashlib.sha256(_source(__file__)), [namespace]
    for space in spaces:
        digest.update(_source(space.get("__file__")))
        for name, value in space.items():
            plain = getattr(value, "_fields", value) if isinstance(value, type) else value
            if _is_constant(plain):
                digest.update(name.encode() + _as_bytes(plain))
            elif (other := _namespace_behind(value)) and not any(other is s for s in spaces):
                spaces.append(other)
    return digest.hexdigest()[:8]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, str) or _is_constant(item) for item in value)
    return isinstance(value, int | float | np.generic | np.ndarray)


def _as_bytes(constant: object) -> bytes:
    return constant.tobytes() if isinstance(constant, np.ndarray) else repr(constant).encode()


def _namespace_behind(value: object) -> dict[str, Any] | None:
    if isinstance(value, ModuleType):
        own = value.__name__.startswith("twin.") and not hasattr(value, "__path__")
        return vars(value) if own else None
    return value.py_func.__globals__ if isinstance(value, Dispatcher) else None


@cache
def _source(file: str | None) -> bytes:
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def _make_forgiving(store: Any) -> None:
    """A cache that is broken, or cannot be written, only costs the time to compile."""
    load, save = store.load_overload, store.save_overload

    def try_to_load(*args: Any) -> Any:
        try:
            return load(*args)
        except Exception:
            with suppress(OSError):
                store.flush()
            return None

    def try_to_save(*args: Any) -> None:
        with suppress(Exception):
            save(*args)

    store.load_overload, store.save_overload = try_to_load, try_to_save


def kernel(function: Callable[..., Any]) -> Any:
    """For code that allocates nothing, where counting references would take most of the time."""
    return compiled(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function)


def routine(function: Callable[..., Any], **more: Any) -> Any:
    """A kernel that only other kernels call, which compiles faster."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options, **more)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A routine that is inlined into its callers."""
    return routine(function, forceinline=True)
