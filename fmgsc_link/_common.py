"""What every part of the package shares: the error, the array type and the cache folder."""

import hashlib
import importlib.util
import os
import re
import sys
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy.typing as npt
import platformdirs

Array = npt.NDArray[Any]

MAX_BITS_PER_SYMBOL = 16

# Counts and calibration tables carry this number. Raise it with any change that alters what the
# link measures, so that results from before and after never mix.
LINK_REVISION = 1

# A user's function or layer may keep state, and several links may share it.
USERS_CODE = threading.RLock()


class FmgscError(ValueError):
    """Bad input or a failed resource. The message is complete without a traceback."""


class FmgscWarning(UserWarning):
    """The run is valid, but its results may not mean what you expect."""


def warn(text: str) -> None:
    """Give an `FmgscWarning` at the line that called the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and re.match(r"(fmgsc_link|keras)\.", frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, FmgscWarning, stacklevel=level)


def dotted(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings with each section's keys as "section.key"."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_section = isinstance(value, dict)
        flat |= {f"{name}.{key}": x for key, x in value.items()} if is_section else {name: value}
    return flat


def short_hash(content: bytes) -> str:
    """A name for some data, which changes whenever they do."""
    return hashlib.sha256(content).hexdigest()[:24]


def cache_folder() -> Path:
    """Where compiled kernels and calibration tables are kept."""
    return Path(os.environ.get("FMGSC_CACHE") or platformdirs.user_cache_path("fmgsc-link"))


def missing_extra(extra: str, feature: str) -> FmgscError:
    """The error for a feature whose optional dependency is not installed."""
    return FmgscError(
        f"{feature} needs the '{extra}' extra. Install it with: pip install \"fmgsc-link[{extra}]\""
    )


def sionna_folder() -> Path:
    """Where Sionna's tables are. Importing it to find them would load TensorFlow."""
    package = importlib.util.find_spec("sionna")
    if package is None or package.origin is None:
        raise FmgscError("this needs Sionna's tables: pip install 'sionna>=1.2.2,<2'")
    return Path(package.origin).parent


def as_json(value: Any) -> Any:
    """A copy made of what JSON can hold, with a short name for anything else."""
    if isinstance(value, Mapping):
        return {str(name): as_json(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(inner) for inner in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or f"<{type(value).__name__}>"
