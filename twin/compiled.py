"""Compiling with numba, with a cache on disk where one can be kept."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit`. The code runs free of the interpreter's lock, so threads overlap."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for the cache is writable
            return numba.njit(nogil=True, **options)(function)
        if cache := getattr(dispatcher, "_cache", None):
            cache.save_overload = _despite_a_full_disk(cache.save_overload)
        return dispatcher

    return decorate


def _despite_a_full_disk(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*args: Any) -> None:
        with suppress(OSError):
            save(*args)

    return try_to_save


def kernel(function: Callable[..., Any]) -> Any:
    """For code that allocates nothing, where counting references would take most of the time."""
    return compiled(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call. It compiles faster, and is inlined into them."""
    options: Any = {
        "_nrt": False,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "forceinline": True,
    }
    return numba.njit(error_model="numpy", **options)(function)
