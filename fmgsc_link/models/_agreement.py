"""A user's copy of a built-in layer must agree with the link that it stands in."""

from typing import Any

from fmgsc_link._coding.code import Code
from fmgsc_link._common import FmgscError, warn


def _comparable(layer: Any, setting: str) -> object:
    value = getattr(layer, setting)
    return value.get_config() if isinstance(value, Code) else value


def differences(own: Any, stock: Any) -> list[tuple[Any, str]]:
    """The layers of the stock one's class within `own`, with each setting that differs from it."""
    return [
        (layer, setting)
        for layer in own._flatten_layers()
        if isinstance(layer, type(stock))
        for setting in getattr(stock, "_settings", ())
        if _comparable(layer, setting) != _comparable(stock, setting)
    ]


def check_settings(stage: str, own: Any, stock: Any) -> None:
    """Refuse a default that was left in place. Another value was chosen, so it gets a warning."""
    for layer, setting in differences(own, stock):
        text = (
            f"the layer for '{stage}' has {setting}={getattr(layer, setting)!r}, but the link has "
            f"{getattr(stock, setting)!r}"
        )
        if _comparable(layer, setting) == _comparable(type(stock)(), setting):
            raise FmgscError(f"{text}; pass that to {type(layer).__name__}")
        warn(f"{text}, which the other layers and the result columns go by")
