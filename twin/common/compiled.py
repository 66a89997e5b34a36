"""Compiling with numba, with a cache on disk where one can be kept."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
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


def kernel(function: Callable[..., Any], **more: Any) -> Any:
    """For code that allocates nothing, where counting references would take most of the time."""
    options: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return _compiled_once(compiled(**options, **more)(function))


def helper(function: Callable[..., Any]) -> Any:
    """For kernels to call. It is inlined, as passing tuples of many arrays is slow."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _compiled_once(numba.njit(error_model="numpy", forceinline=True, **options)(function))


def rule(function: Callable[..., Any]) -> Any:
    """A helper that Python calls too, through a `Caller`."""
    return kernel(function, forceinline=True)


_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}


def _compiled_once(dispatcher: Any) -> Any:
    """Give numbers their annotated types. numba would compile anew for each literal or width."""
    resolve = getattr(dispatcher, "get_call_template", None)
    if resolve is not None:  # it is a plain function where numba is switched off
        declared = [p.annotation for p in inspect.signature(dispatcher.py_func).parameters.values()]
        dispatcher.get_call_template = lambda given, named: resolve(
            tuple(_SCALARS.get(own, found) for own, found in zip(declared, given)), named
        )
    return dispatcher


class Caller(dict[Any, Callable[..., Any]]):
    """Each rule's machine code, for leading arguments with the types of these.

    numba takes 35 µs to find the types of a tuple of many arrays, so they are found once. Any
    later argument is a number, or an array of int64.
    """

    def __init__(self, *leading: Any) -> None:
        self.leading = leading

    @cached_property
    def _types(self) -> tuple[Any, ...]:
        return tuple(map(numba.typeof, self.leading))

    def __missing__(self, function: Any) -> Callable[..., Any]:
        later = list(inspect.signature(function.py_func).parameters.values())[len(self.leading) :]
        types = (_SCALARS.get(p.annotation, numba.int64[::1]) for p in later)
        self[function] = function.compile((*self._types, *types))
        return self[function]
