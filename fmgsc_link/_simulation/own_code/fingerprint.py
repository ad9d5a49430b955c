"""Names a user's part by what its output can depend on, in a way that outlasts the process."""

import dis
import hashlib
import inspect
import os
import re
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from fmgsc_link.parts._part import Given

VERSION_ATTRIBUTE = "fmgsc_version"

_LIBRARIES = {"fmgsc_link", "h5py", "keras", "numba", "numpy", "pandas", "pydantic", "scipy"}
_LIBRARIES |= {"sionna", "tensorflow"}
_MAX_DEPTH, _MAX_VALUES = 24, 200_000

# Values that their `repr` tells in full.
_PLAIN = (Number, bytes, bytearray, Enum, range, slice, date, timedelta, np.dtype, type(None))
_PLAIN_NAMES = {"DType", "DTypePolicy", "ellipsis", "TensorShape", "TensorSpec", "ufunc"}
_PLAIN_NAMES |= {"Logger", "RootLogger", "lock", "RLock"}


class Fingerprint(NamedTuple):
    """A digest of what could be seen, and the types of the values that could not be seen into."""

    digest: str
    hidden: tuple[str, ...]
    has_code: bool  # Whether it holds a function or a class of the user's.


def fingerprint(thing: Any) -> Fingerprint:
    """Changes with the code, settings and weights of a thing, and with what it refers to."""
    has_code = False
    content = hashlib.sha256()
    hidden = dict[str, None]()
    seen = dict[int, tuple[int, Any]]()

    def visit(value: Any, depth: int) -> None:
        nonlocal has_code
        if inspect.isfunction(value) or inspect.isclass(value):
            has_code = has_code or _is_users(value)
        content.update(type(value).__qualname__.encode() + b"\0")
        if isinstance(value, str | PurePath):
            content.update(f"{value}\0{_file_digest(value)}".encode(errors="replace"))
        elif isinstance(value, _PLAIN) or type(value).__name__ in _PLAIN_NAMES:
            content.update(re.sub(" at 0x[0-9a-f]+", "", repr(value)).encode())
        elif id(value) in seen:
            content.update(str(seen[id(value)][0]).encode())
        elif depth > _MAX_DEPTH or len(seen) > _MAX_VALUES:
            hidden["structure that is too large"] = None
        else:
            if not isinstance(value, tuple):  # Python shares equal tuples, or does not.
                seen[id(value)] = len(seen), value
            try:
                for part in _contents(value):
                    visit(part, depth + 1)
            except _HiddenError:
                hidden[type(value).__qualname__] = None
            content.update(b"\1")

    visit(thing, 0)
    return Fingerprint(content.hexdigest()[:16], tuple(hidden), has_code)


class _HiddenError(Exception):
    """The value has state that Python cannot show."""


def _file_digest(name: str | PurePath) -> str:
    """A text that names a file may be there to read it."""
    if not os.path.isfile(name):
        return ""
    with suppress(OSError), open(name, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _contents(value: Any) -> Iterator[Any]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, Given):
        yield value.thing
    elif isinstance(value, type):
        yield value.__qualname__
        for kind in filter(_is_users, value.__mro__):
            yield {k: v for k, v in vars(kind).items() if _is_declared(k, v)}
    elif hasattr(value, "_flatten_layers"):
        yield from _layer_contents(value)
    elif isinstance(value, np.ndarray | np.generic) or callable(getattr(value, "numpy", None)):
        array = np.asarray(value.numpy() if hasattr(value, "numpy") else value)
        yield array.tolist() if array.dtype == object else _digest(array)
    elif isinstance(value, Mapping):
        yield from (part for key in sorted(value, key=str) for part in (key, value[key]))
    elif isinstance(value, list | tuple | deque | set | frozenset):
        yield from sorted(value, key=str) if isinstance(value, set | frozenset) else value
    elif isinstance(value, cached_property):
        yield value.func
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, property) or inspect.ismethod(value):
        yield from [value.fget] if isinstance(value, property) else [value.__func__, value.__self__]
    elif inspect.isfunction(value) and _is_users(value):
        yield from _function_contents(value)
    elif hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    elif inspect.isfunction(value):  # A library's function may have been made around settings.
        yield from (value.__module__, value.__qualname__, _enclosed(value))
    elif inspect.isroutine(value):
        yield from (value.__name__, getattr(value, "__self__", None))
    else:
        yield from _object_contents(value)


_LIBRARY_NAMES = "__|_abc_|model_(config|fields|computed_fields)$"


def _is_declared(name: str, value: Any) -> bool:
    """Whether a class's entry is of its author's writing, and not Python's or a library's."""
    if inspect.isfunction(value):
        return name not in ("__hash__", "__annotate_func__")  # Pydantic and Python make these.
    return not re.match(_LIBRARY_NAMES, name) and not inspect.ismemberdescriptor(value)


def _digest(array: Any) -> str:
    return f"{array.shape} {array.dtype} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _object_contents(value: Any) -> Iterator[Any]:
    kinds = type(value).__mro__
    slots = [name for kind in kinds for name in vars(kind).get("__slots__", ()) if name[:2] != "__"]
    yield from (type(value), getattr(value, "__dict__", None))
    yield [getattr(value, name, None) for name in slots]
    if private := getattr(value, "__pydantic_private__", None):  # A part's own `_names`.
        yield private
    # Only a class that was written in Python has a name that can be changed.
    compiled = [
        kind for kind in kinds[:-1] if kind.__flags__ & 1 << 8 or not kind.__flags__ & 1 << 9
    ]
    if compiled and not type(value).__name__.endswith("Namespace"):
        raise _HiddenError


def _layer_contents(layer: Any) -> Iterator[Any]:
    # Keras keeps its own changing state under private names, so of those only the user's count.
    methods = [m for kind in filter(_is_users, type(layer).__mro__) for m in vars(kind).values()]
    functions = filter(inspect.isfunction, map(inspect.unwrap, methods))
    used = {name for function in functions for name in _names(function.__code__)}
    settings = {
        name: value
        for name, value in vars(layer).items()
        if name[0] != "_" or name in used or (inspect.isfunction(value) and _is_users(value))
    }
    # Keras numbers the names of layers in the order in which they were made.
    ignored = (
        "name",
        "output_names",
        "build",
        "quantize",
        "history",
        "optimizer",
        "compile_config",
        "loss",
    )
    yield {k: v for k, v in settings.items() if k not in ignored and not k.endswith("_function")}
    yield getattr(layer, "_function", None)  # That of a `Lambda`.
    yield from (type(layer), layer.dtype_policy, [np.asarray(w) for w in layer.weights])
    yield layer._flatten_layers(False, recursive=False)
    for node in (
        node for nodes in getattr(layer, "_nodes_by_depth", {}).values() for node in nodes
    ):
        sources = [tensor._keras_history for tensor in node.input_tensors]
        constants = [x for x in node.arguments._flat_arguments if not hasattr(x, "_keras_history")]
        config = {k: v for k, v in node.operation.get_config().items() if isinstance(v, Number)}
        yield type(node.operation), config, constants
        yield [(layer.operations.index(s.operation), s.tensor_index) for s in sources]


def _enclosed(function: Any) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A variable that has no value yet.
            values.append(cell.cell_contents)
    return values


def _function_contents(function: Any) -> Iterator[Any]:
    code = function.__code__
    yield from (function.__qualname__, code.co_code, _constants(code), code.co_names)
    yield from (function.__defaults__, function.__kwdefaults__, vars(function), _enclosed(function))
    read = _names(code, "LOAD_GLOBAL") & function.__globals__.keys()
    found = {name: function.__globals__[name] for name in read}
    yield found
    imported = [sys.modules.get(name) for name in sorted(_names(code, "IMPORT_NAME"))]
    modules = [*(found[name] for name in sorted(found)), *imported]
    names = _names(code, "")
    for module in modules:
        if isinstance(module, ModuleType) and (_is_users(module) or module is os):
            members = {name: vars(module)[name] for name in names & vars(module).keys()}
            yield members
            modules += [m for m in members.values() if inspect.ismodule(m) and m not in modules]


def _constants(code: CodeType) -> list[Any]:
    return [
        (part.co_code, _constants(part), part.co_names) if isinstance(part, CodeType) else part
        for part in code.co_consts
    ]


def _names(code: CodeType, operation: str = "LOAD_") -> set[str]:
    """The names that the code, nested functions included, reads by this kind of operation."""
    steps = [step for step in dis.get_instructions(code) if step.opname.startswith(operation)]
    inner = (_names(part, operation) for part in code.co_consts if isinstance(part, CodeType))
    return {step.argval for step in steps if step.opcode in dis.hasname}.union(*inner)


def _is_users(thing: Any) -> bool:
    """Whether a module, class or function is part of neither Python nor a known library."""
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    package = (module or "").partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names
