"""One function on arrays that does the work of several in a row, with nothing between in memory."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fmgsc_link._compute.jit import Function


class Shortcut(NamedTuple):
    """`kernel` takes what `replaced` take from outside the row, and any settings that it names."""

    kernel: Callable[..., Any]
    replaced: tuple[Callable[..., Any], ...]
    suits: Callable[..., bool]  # Asked at each call, with the inputs and settings that it names.
    settings: dict[str, Any]  # What the layers must have been made with.


def shortcut(
    kernel: Callable[..., Any],
    after: Sequence[Callable[..., Any]],
    suits: Callable[..., bool] = lambda: True,
    **settings: Any,
) -> Callable[[Function], Function]:
    """Offer `kernel` in place of the decorated function and of those that it runs `after`."""

    def mark(function: Function) -> Function:
        function.shortcut = Shortcut(kernel, (*after, function), suits, settings)  # type: ignore[attr-defined]
        return function

    return mark
