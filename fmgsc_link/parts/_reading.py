"""Watches which files, folders and environment variables a user's code reads.

A name that is put together at run time, such as f"bank/h{i}.npy", cannot be seen in the code. So
each reading is noted when it happens, for every function of the user's that led to it.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache, wraps
from types import CodeType, FrameType
from typing import Any

_LIBRARIES = {"fmgsc_link", "keras", "numba", "numpy", "pandas", "pydantic", "scipy", "sionna"}
_LIBRARIES |= {"h5py", "tensorflow"}
# Modules that read the environment for their caller, and those that read files for Python itself.
_RELAYS = ("os", "posixpath", "ntpath", "pathlib", "collections", "_collections_abc", "fmgsc_link")
_LOADERS = ("importlib", "_frozen_importlib", "_frozen_importlib_external", "linecache", "tokenize")
_NOT_DATA = ("/proc/", "/sys/", "/dev/")

Function = tuple[str, int, str]  # Its file, first line and name, which are the same on a worker.
_READ: dict[Function, dict[str, str]] = {}  # For each source that it has read, a digest of that.
_INSIDE = threading.local()


def is_users_module(name: str | None) -> bool:
    """Whether a module is part of neither Python nor a known library."""
    package = (name or "").partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def function_of(code: CodeType) -> Function:
    return code.co_filename, code.co_firstlineno, code.co_name


def read_by(functions: Iterable[Function]) -> dict[str, str]:
    """What these functions have read in this process, as it was when they last did."""
    return {k: v for function in functions for k, v in _READ.get(function, {}).copy().items()}


def is_unchanged(read: Mapping[str, str]) -> bool:
    """Whether each source is still as it was read."""
    return all(_digest(source) == digest for source, digest in read.items())


def _digest(source: str) -> str:
    kind, _, name = source.partition(":")
    try:
        if kind == "file":
            status = os.stat(name)
            return _file_digest(name, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
        content = sorted(os.listdir(name)) if kind == "folder" else os.environ.get(name)
    except (OSError, ValueError):
        return "missing"
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


@lru_cache(maxsize=1 << 16)
def _file_digest(name: str, *_: int) -> str:
    if not os.path.isfile(name):  # Reading a pipe would empty it.
        return "no file"
    with open(name, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _readers(frame: FrameType | None, is_variable: bool) -> list[Function]:
    """The user's functions between a reading and the package's call of them."""
    functions: list[Function] = []
    while frame:
        module = str(frame.f_globals.get("__name__"))
        package = module.partition(".")[0]
        if package == "fmgsc_link" and module != __name__:
            break
        if package in _LOADERS:
            return []
        if is_users_module(module):
            functions.append(function_of(frame.f_code))
        elif is_variable and not functions and package not in _RELAYS:
            return []  # A library asks for its own settings.
        frame = frame.f_back
    return functions


def _note(kind: str, name: Any) -> None:
    if getattr(_INSIDE, "is_noting", False) or not isinstance(name, str | bytes | os.PathLike):
        return
    _INSIDE.is_noting = True
    try:
        if functions := _readers(sys._getframe(), kind == "variable"):
            name = os.fsdecode(name) if kind == "variable" else os.path.abspath(os.fsdecode(name))
            if not name.startswith(_NOT_DATA):
                digest = _digest(f"{kind}:{name}")
                for function in functions:
                    _READ.setdefault(function, {})[f"{kind}:{name}"] = digest
    finally:
        _INSIDE.is_noting = False


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and not (arguments[2] or 0) & (os.O_WRONLY | os.O_TRUNC):
        _note("file", arguments[0])
    elif event in ("os.listdir", "os.scandir"):
        _note("folder", arguments[0] or ".")
    elif event == "sqlite3.connect":
        _note("file", arguments[0])


@cache
def _watch_method(owner: type, method: str, kind: str) -> None:
    """Note the first argument of a method that raises no audit event."""
    original = getattr(owner, method)

    @wraps(original)
    def noting(self: Any, *arguments: Any, **options: Any) -> Any:
        _note(kind, arguments[0] if arguments else options.get("name"))
        return original(self, *arguments, **options)

    setattr(owner, method, noting)


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def watch() -> None:
    """Start watching. It lasts as long as the process, so only a user's part sets it off."""
    _listen()
    _watch_method(type(os.environ), "__getitem__", "variable")
    if file := getattr(sys.modules.get("h5py"), "File", None):  # It opens its files in C.
        _watch_method(file, "__init__", "file")
