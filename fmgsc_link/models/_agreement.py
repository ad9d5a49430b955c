"""A user's copy of a built-in layer must agree with the link that it stands in."""

from typing import Any

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._link.code import Code
from fmgsc_link._link.layer import Stage, settings_of


def check_settings(stage: str, own: Any, stock: Any) -> None:
    """Refuse a default that was left in place. Another value was chosen, so it gets a warning."""
    if not isinstance(stock, Stage):
        return
    for layer in (inner for inner in own._flatten_layers() if isinstance(inner, type(stock))):
        for name, wanted in settings_of(stock).items():
            if _alike(value := getattr(layer, name), wanted):
                continue
            text = f"the layer for '{stage}' has {name}={value!r}, but the link has {wanted!r}"
            if _alike(value, getattr(type(stock)(), name)):
                raise FmgscError(f"{text}; pass that to {type(layer).__name__}")
            warn(f"{text}, which the other layers and the result columns go by")


def _alike(a: Any, b: Any) -> bool:
    if a is not b and isinstance(a, Code) and type(a) is type(b):
        return bool(a.get_config() == b.get_config())
    return bool(a == b)
