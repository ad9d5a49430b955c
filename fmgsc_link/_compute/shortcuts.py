"""One function on arrays that does the work of several in a row, with nothing between in memory."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fmgsc_link._compute.jit import Function


class Shortcut(NamedTuple):
    """`kernel` takes the arguments of the first of `replaced`, and any settings that it names."""

    kernel: Callable[..., Any]
    replaced: tuple[Callable[..., Any], ...]
    settings: dict[str, Any]  # What the layers must have been made with.


def shortcut(
    kernel: Callable[..., Any], after: Sequence[Callable[..., Any]], **settings: Any
) -> Callable[[Function], Function]:
    """Offer `kernel` in place of the decorated function and of those that it runs `after`."""

    def mark(function: Function) -> Function:
        function.shortcut = Shortcut(kernel, (*after, function), settings)  # type: ignore[attr-defined]
        return function

    return mark
