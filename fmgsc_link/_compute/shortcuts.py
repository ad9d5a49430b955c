"""One function on arrays that does the work of several in a row, with nothing between in memory."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fmgsc_link._compute.jit import Function


class Shortcut(NamedTuple):
    """`kernel` takes what `replaced` take from outside the row, and any settings that it names.

    It returns the last one's results, and then any further results of the others.
    """

    kernel: Callable[..., Any]
    replaced: tuple[Callable[..., Any], ...]
    needs: str  # In words, for `fmgsc check`.
    suits: Callable[..., bool]  # Asked at each call, with the inputs and settings that it names.
    settings: dict[str, Any]  # What the layers must have been made with.


def shortcut(
    kernel: Callable[..., Any],
    after: Sequence[Callable[..., Any]],
    needs: str = "the built-in layers in a row",
    suits: Callable[..., bool] = lambda: True,
    **settings: Any,
) -> Callable[[Function], Function]:
    """Offer `kernel` in place of the decorated function and of those that it runs `after`."""

    def mark(function: Function) -> Function:
        offered = Shortcut(kernel, (*after, function), needs, suits, settings)
        function.shortcuts = (*shortcuts_of(function), offered)  # type: ignore[attr-defined]
        return function

    return mark


def shortcuts_of(function: Callable[..., Any]) -> tuple[Shortcut, ...]:
    """Those that end with this function."""
    return getattr(function, "shortcuts", ())
