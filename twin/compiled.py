"""Compiling with numba, with a cache on disk where one can be kept."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit`. The code runs free of the interpreter's lock, so threads overlap."""

    def decorate(function: Callable[..., Any]) -> Any:
        # numba names its cache after this, and would not notice an edit in another file.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
        try:
            dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for the cache is writable
            return numba.njit(nogil=True, **options)(function)
        if store := getattr(dispatcher, "_cache", None):
            store.save_overload = _despite_a_full_disk(store.save_overload)
        return dispatcher

    return decorate


@cache
def _digest(folder: Path) -> str:
    """Of all the compiled code in a folder and below it."""
    sources = (file.read_bytes() for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"twin.compiled" in s)).hexdigest()[:8]


def _despite_a_full_disk(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*args: Any) -> None:
        with suppress(OSError):
            save(*args)

    return try_to_save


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
