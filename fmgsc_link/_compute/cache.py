"""Compiled kernels on disk.

Numba's own cache has an index that two processes can spoil, fails on a damaged file, and misses
changes to the helpers that are compiled into a kernel. Here each compiled kernel is one file,
named by all that it was made from, written whole, and checked when it is read.
"""

import hashlib
import inspect
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from fmgsc_link._common import FmgscError, cache_folder, short_hash, warn
from fmgsc_link._text import write_atomically

_ROOT = Path(__file__).parents[2]
KERNEL_FOLDER = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "kernels")
# Kernels that another process is compiling, each with a function that tells whether it still runs.
ELSEWHERE: dict[str, Callable[[], bool]] = {}
COMPILED: list[str] = []  # By this process.
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _with_imports(path: Path, found: dict[Path, bytes]) -> dict[Path, bytes]:
    """A file, and the package's files that it imports, directly or not."""
    found[path] = _source(path)
    for module, names in re.findall(r"(?m)^from (fmgsc_link\S*) import (.*)", found[path].decode()):
        for name in "", *re.findall(r"\w+", names):
            other = Path(_ROOT, *module.split("."), name).with_suffix(".py")
            if other not in found and _source(other):
                _with_imports(other, found)
    return found


@cache
def _digest(path: Path) -> bytes:
    return hashlib.sha256(b"".join(_with_imports(path, {}).values())).digest()


@cache
def _warn_once() -> None:
    warn(
        f"{KERNEL_FOLDER} cannot be written, so every run compiles its kernels again; set "
        "FMGSC_CACHE "
        "to a folder that can"
    )


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """What is missing or damaged is compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._sources = _digest(Path(inspect.getfile(function)))

    def _path(self, signature: Any, context: Any) -> Path:
        tools = sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK
        key = repr((self._name, self._sources, signature, context.codegen().magic_tuple(), tools))
        digest = short_hash(key.encode())
        return KERNEL_FOLDER / f"{self._name.rpartition('.')[2]}-{digest}.kernel"

    def holds(self, signature: Any, context: Any) -> bool:
        return os.path.exists(self._path(tuple(signature), context))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        while ELSEWHERE.get(self._name, bool)() and not self.holds(signature, context):
            time.sleep(0.05)
        try:
            content = self._path(tuple(signature), context).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        COMPILED.append(self._name)
        if compiled.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        payload = serialize.dumps(compiled._reduce())
        path = self._path(tuple(signature), compiled.target_context)
        try:
            write_atomically(path, hashlib.sha256(payload).digest() + payload)
        except FmgscError:
            _warn_once()
