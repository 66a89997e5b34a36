"""Kernels: the entries from Python into machine code, and when each is compiled.

A `Kernel` always runs machine code. It is for searches, which would take far longer in plain Python
than compiling does.

A `TieredKernel` gives the very same results either way, so it can choose. It uses machine code that
is in the cache. Otherwise it runs plain Python, until that has taken about as long as compiling
would. So a short run never waits for the compiler, and a long one loses little time before it is
compiled. A caller that knows that its run is long can skip the plain Python with `compile_at_once`.

With NUMBA_DISABLE_JIT=1 in the environment, every kernel runs as plain Python.
"""

import inspect
import logging
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from typing import Any, Literal

import numpy as np

from twin.compiling.cache import CacheEntry, can_keep_machine_code
from twin.compiling.call_graph import (
    compilable,
    digest_of,
    fixes_the_type,
    functions_within,
    kernels_called_by,
)
from twin.parallel.threads import run_on_daemon_thread

# Compiling takes about this long for each byte of a kernel's bytecode.
COMPILE_SECONDS_PER_BYTE = 2e-4
# A kernel in plain Python looks in the cache this often, in case another process has compiled it.
LOOK_AGAIN_SECONDS = 0.25

NOTICES = logging.getLogger("twin.compiling")

# How kernels must run in the current context. With "either", each kernel decides for itself.
Tier = Literal["either", "machine code", "plain Python"]
_tier: ContextVar[Tier] = ContextVar("tier", default="either")
_JIT_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

_loading_lock = threading.Lock()
_compiling_lock = threading.Lock()
# The `argument_types` of a kernel whose annotations fix all its types. A kernel that is called by
# another kernel is always of this kind.
_ALL_DECLARED = ()


@contextmanager
def _using(tier: Tier) -> Iterator[None]:
    token = _tier.set(tier)
    try:
        yield
    finally:
        _tier.reset(token)


@contextmanager
def compile_at_once() -> Iterator[None]:
    """Within this context, a tiered kernel is compiled at its first call."""
    with _using("plain Python" if _must_run_plain() else "machine code"):
        yield


def plain_python() -> AbstractContextManager[None]:
    """Within this context, every kernel runs as plain Python."""
    return _using("plain Python")


def _must_run_plain() -> bool:
    return _tier.get() == "plain Python" or _JIT_IS_DISABLED


class Kernel:
    """A compilable function that runs as machine code, free of the interpreter's lock.

    It is compiled once for each `argument_types`: the types of those arguments whose annotations
    leave the type open, such as the dtype of an array.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function, updated=())
        self.function = function
        self._loaded: dict[Hashable, Callable[..., Any]] = {}  # by the arguments' types
        parameters = inspect.signature(function).parameters.values()
        # The positions of the arguments whose types are known only at a call
        self._undeclared_places = [
            position
            for position, parameter in enumerate(parameters)
            if not fixes_the_type(parameter.annotation)
        ]

    def __call__(self, *arguments: Any) -> Any:
        if _must_run_plain():
            return self._run_plain(arguments)
        argument_types: Hashable = _ALL_DECLARED
        if self._undeclared_places:
            argument_types = tuple([_type_key(arguments[i]) for i in self._undeclared_places])
        if machine_code := self._loaded.get(argument_types):
            return machine_code(*arguments)
        return self._run_without_machine_code(argument_types, arguments)

    def _run_without_machine_code(self, argument_types: Hashable, arguments: Sequence[Any]) -> Any:
        self._load_or_compile(argument_types, arguments)
        return self._loaded[argument_types](*arguments)

    def _load_or_compile(self, argument_types: Hashable, arguments: Sequence[Any]) -> None:
        # Machine code can be loaded only after the machine code that it calls.
        for callee in self._kernels_called:
            callee._load_or_compile(_ALL_DECLARED, arguments=())
        if not self._load_from_cache(argument_types):
            self._compile(argument_types, arguments)

    @cached_property
    def _kernels_called(self) -> list["Kernel"]:
        return kernels_called_by(self.function)

    def _run_plain(self, arguments: Sequence[Any]) -> Any:
        # Machine code divides by zero and overflows in silence.
        with np.errstate(all="ignore"):
            return self.function(*arguments)

    @cached_property
    def _code_digest(self) -> bytes:
        return digest_of(self.function)

    def _cache_entry(self, argument_types: Hashable) -> CacheEntry:
        name = f"{self.function.__module__}.{self.function.__name__}"
        return CacheEntry(name, repr(argument_types), self._code_digest)

    def _load_from_cache(self, argument_types: Hashable) -> bool:
        """Load any cached machine code, and say whether the kernel is now ready to run."""
        if argument_types in self._loaded:
            return True
        if not all(callee._load_from_cache(_ALL_DECLARED) for callee in self._kernels_called):
            return False
        machine_code = self._cache_entry(argument_types).read()
        if machine_code is not None:
            self._load(argument_types, machine_code)
        return machine_code is not None

    def _load(self, argument_types: Hashable, machine_code: bytes) -> None:
        from twin.compiling.machine_code import load_kernel

        with _loading_lock:
            if argument_types not in self._loaded:
                self._loaded[argument_types] = load_kernel(self.function, machine_code)

    def _compile(self, argument_types: Hashable, arguments: Sequence[Any]) -> None:
        """Compile the kernel for arguments like these, keep it in the cache, and load it."""

        def compile_and_load() -> None:
            with _compiling_lock:
                _announce_compiling()
                from twin.compiling.machine_code import compile_kernel

                cache_file = self._cache_entry(argument_types)
                with cache_file.turn_to_compile():  # a lock between processes
                    if self._load_from_cache(argument_types):
                        return  # another thread or process has just compiled it
                    machine_code = compile_kernel(self.function, arguments)
                    cache_file.write(machine_code)
                self._load(argument_types, machine_code)

        # LLVM works for seconds at a time, during which its thread cannot notice Ctrl-C.
        run_on_daemon_thread(compile_and_load)


class TieredKernel(Kernel):
    """A kernel that runs as plain Python until compiling would repay its time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._plain_seconds = 0.0  # spent in plain Python so far
        # By the arguments' types: the `_plain_seconds` at which to look in the cache again
        self._next_look_seconds: dict[Hashable, float] = {}

    @property
    def has_machine_code(self) -> bool:
        return bool(self._loaded)

    @cached_property
    def _compile_seconds(self) -> float:
        """An estimate of how long compiling would take."""
        reached = functions_within(self.function)
        return COMPILE_SECONDS_PER_BYTE * sum(len(f.__code__.co_code) for f in reached)

    def _run_without_machine_code(self, argument_types: Hashable, arguments: Sequence[Any]) -> Any:
        if _tier.get() == "machine code" or self._plain_seconds > self._compile_seconds:
            return super()._run_without_machine_code(argument_types, arguments)
        if self._plain_seconds >= self._next_look_seconds.get(argument_types, 0):
            self._next_look_seconds[argument_types] = self._plain_seconds + LOOK_AGAIN_SECONDS
            if self._load_from_cache(argument_types):
                return self._loaded[argument_types](*arguments)
        began = time.perf_counter()
        try:
            return self._run_plain(arguments)
        finally:
            self._plain_seconds += time.perf_counter() - began


def kernel(function: Any = None, /, **options: bool) -> Any:
    """Make a function a `Kernel`. The options are those of `compilable`."""
    if function is None:
        return lambda function: kernel(function, **options)
    return Kernel(compilable(**options)(function))


def tiered_kernel(function: Callable[..., Any]) -> TieredKernel:
    """Make a function a `TieredKernel`."""
    return TieredKernel(compilable(function))


@cache
def tiered(function: Callable[..., Any]) -> TieredKernel:
    """Give the one `TieredKernel` of a compilable function."""
    if isinstance(function, TieredKernel):
        return function
    return TieredKernel(function)


@cache
def _announce_compiling() -> None:
    """Say why the user must wait, once in a process."""
    if can_keep_machine_code():
        NOTICES.warning(
            "Compiling the model for this computer. That happens once, and takes up to a minute."
        )
    else:
        NOTICES.warning(
            "Compiling the model for this computer, which takes up to a minute. To make that "
            "happen only once, set NUMBA_CACHE_DIR to a folder that you can write to."
        )


def _type_key(value: Any) -> Any:
    """Describe a value as closely as numba's type for it does, but much more quickly."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "any"
        return value.dtype, value.ndim, order, flags.writeable, flags.aligned
    if isinstance(value, tuple):
        return type(value), getattr(value, "_fields", None), tuple([_type_key(v) for v in value])
    if isinstance(value, int | float | np.number):
        return np.dtype(type(value))
    return type(value)
