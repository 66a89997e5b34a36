"""Machine code on disk. Whatever goes wrong with it costs only the time to compile again.

Each kernel has one file, which holds a checksum and then the machine code. The checksum also covers
the digest of the kernel's Python code, so a file that is out of date looks like one that is
damaged. Files are replaced whole, so no process ever reads half of one.
"""

import hashlib
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent
CHECKSUM_BYTES = hashlib.sha256().digest_size
LONGEST_WAIT_SECONDS = 90  # for another process that is compiling the same kernel
# These environment variables do not change the machine code.
_SETTINGS_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DISABLE_JIT")


class CacheEntry:
    """The file of one kernel's machine code, for one list of argument types.

    name: the kernel's module and name.
    code_digest: the hash of the Python code that the machine code is made from.
    """

    def __init__(self, name: str, argument_types: str, code_digest: bytes) -> None:
        variant = hashlib.sha256(f"{_environment()} {argument_types}".encode()).hexdigest()
        self.file_name = f"{name}-{variant[:16]}.nbc"
        self.code_digest = code_digest + _compiler_digest()

    def read(self) -> bytes | None:
        """Give the machine code, if some folder holds a sound and current copy."""
        for folder in cache_folders():
            try:
                content = (folder / self.file_name).read_bytes()
            except OSError:
                continue
            machine_code = content[CHECKSUM_BYTES:]
            if content[:CHECKSUM_BYTES] == self._checksum(machine_code):
                return machine_code
        return None

    def write(self, machine_code: bytes) -> None:
        """Keep the machine code in the first folder that will take it, if any will."""
        for folder in _writable_folders():
            draft = folder / f"{self.file_name}.{secrets.token_hex(4)}"
            try:
                draft.write_bytes(self._checksum(machine_code) + machine_code)
                draft.replace(folder / self.file_name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    @contextmanager
    def turn_to_compile(self) -> Iterator[None]:
        """Hold a lock, so that only one process at a time compiles this kernel.

        If the lock cannot be had within `LONGEST_WAIT_SECONDS`, go on without it.
        """
        from filelock import FileLock

        with ExitStack() as held:
            if folder := next(_writable_folders(), None):
                lock = FileLock(folder / f"{self.file_name}.lock", LONGEST_WAIT_SECONDS)
                with suppress(OSError, NotImplementedError):  # a timeout, or no locks here
                    held.enter_context(lock)
            yield

    def _checksum(self, machine_code: bytes) -> bytes:
        return hashlib.sha256(self.code_digest + self.file_name.encode() + machine_code).digest()


def cache_folders() -> list[Path]:
    """List the folders that may hold machine code, in the order in which they are tried."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    from platformdirs import user_cache_path

    return [HERE / "__pycache__", user_cache_path("harvest-twin", appauthor=False)]


def can_keep_machine_code() -> bool:
    return any(_writable_folders())


def _writable_folders() -> Iterator[Path]:
    """Give each of the `cache_folders` in which a trial file can be written."""
    for folder in cache_folders():
        probe = folder / f"probe.{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            probe.touch()
            probe.unlink()
        except OSError:
            continue
        yield folder


@cache
def _environment() -> str:
    """Describe all that machine code depends on, besides the Python code that it was made from."""
    import llvmlite.binding as llvm

    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        processor.append(llvm.get_host_cpu_features().flatten())
    libraries = [version(name) for name in ("numba", "llvmlite", "numpy")]
    settings = sorted(
        setting
        for setting in os.environ.items()
        if setting[0].startswith("NUMBA_") and setting[0] not in _SETTINGS_WITHOUT_EFFECT
    )
    return repr([str(HERE), sys.version, processor, libraries, settings])


@cache
def _compiler_digest() -> bytes:
    """Hash the files that decide how Python code becomes machine code."""
    # In order: the bundles' layout, numba's view of them, and the compiler itself.
    names = ("arrays.py", "numba_types.py", "machine_code.py")
    return hashlib.sha256(b"".join((HERE / name).read_bytes() for name in names)).digest()
