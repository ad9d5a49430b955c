"""Names a user's layer by what its output can depend on, in a way that outlasts the process."""

import dis
import hashlib
import inspect
import marshal
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"fmgsc_link", "keras", "numba", "numpy", "pandas", "scipy", "sionna", "tensorflow"}
_MAX_DEPTH = 12


def fingerprint(layer: Any) -> str:
    """Changes with the layer's code, settings and weights, and with what it refers to."""
    content = hashlib.sha256()
    for part in _parts(layer, ()):
        content.update(part.encode(errors="replace") + b"\0")
    return f"{type(layer).__qualname__} {content.hexdigest()[:16]}"


def _parts(value: Any, above: tuple[int, ...]) -> Iterator[str]:
    """What can be told of a value without its address in memory."""
    yield type(value).__qualname__
    if id(value) in above or len(above) > _MAX_DEPTH:
        return
    for part in _contents(value):
        yield from [part] if type(part) is str else _parts(part, (*above, id(value)))


def _contents(value: Any) -> Iterator[Any]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield value.__qualname__
        for kind in filter(_is_users, value.__mro__):
            yield {k: v for k, v in vars(kind).items() if k[:2] != "__" or inspect.isfunction(v)}
    elif hasattr(value, "_flatten_layers"):
        yield from _layer_contents(value)
    elif isinstance(value, np.ndarray | np.generic) or callable(getattr(value, "numpy", None)):
        array = np.asarray(value.numpy() if hasattr(value, "numpy") else value)
        yield array.tolist() if array.dtype == object else _digest(array)
    elif isinstance(value, Mapping):
        yield from (part for key in sorted(value, key=str) for part in (key, value[key]))
    elif isinstance(value, list | tuple | set | frozenset):
        yield from value if isinstance(value, list | tuple) else sorted(value, key=str)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, property) or inspect.ismethod(value):
        yield from [value.fget] if isinstance(value, property) else [value.__func__, value.__self__]
    elif hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    elif inspect.isfunction(value):
        yield from _function_contents(value)
    elif _is_users(type(value)) or type(value).__name__.endswith("Namespace"):
        slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
        yield from (type(value), getattr(value, "__dict__", None))
        yield [getattr(value, name, None) for name in slots if name[:2] != "__"]
    elif " at 0x" not in repr(value):
        yield repr(value)


def _digest(array: Any) -> str:
    return f"{array.shape} {array.dtype} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _layer_contents(layer: Any) -> Iterator[Any]:
    # Keras keeps its own changing state under private names, so of those only the user's count.
    methods = [m for kind in filter(_is_users, type(layer).__mro__) for m in vars(kind).values()]
    functions = filter(inspect.isfunction, map(inspect.unwrap, methods))
    used = {name for function in functions for name in _names(function.__code__)}
    settings = {k: v for k, v in vars(layer).items() if k[0] != "_" or k in used}
    with suppress(NotImplementedError):
        settings = layer.get_config() | settings
    # Keras numbers the names of layers in the order in which they were made.
    yield {k: v for k, v in settings.items() if k not in ("name", "layers", "input_layers")}
    yield from (type(layer), layer.weights, layer._flatten_layers(False, recursive=False))


def _function_contents(function: Any) -> Iterator[Any]:
    yield function.__qualname__
    if not _is_users(function):
        return
    try:
        yield inspect.getsource(function)
    except OSError:
        yield marshal.dumps(function.__code__, 2).hex()
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A variable that has no value yet.
            yield cell.cell_contents
    names = _names(function.__code__)
    read = _names(function.__code__, "LOAD_GLOBAL") & function.__globals__.keys()
    found = {name: function.__globals__[name] for name in read}
    yield found
    for module in (found[name] for name in sorted(found)):
        if isinstance(module, ModuleType) and _is_users(module):
            yield {name: vars(module)[name] for name in names & vars(module).keys()}


def _names(code: CodeType, operation: str = "LOAD_") -> set[str]:
    """The names that the code, nested functions included, reads by this kind of operation."""
    steps = [step for step in dis.get_instructions(code) if step.opname.startswith(operation)]
    inner = (_names(part, operation) for part in code.co_consts if isinstance(part, CodeType))
    return {step.argval for step in steps if step.opcode in dis.hasname}.union(*inner)


def _is_users(thing: Any) -> bool:
    """Whether a module, class or function is part of neither Python nor a known library."""
    name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""
    package = name.partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names
