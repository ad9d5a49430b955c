"""Loads TensorFlow and Keras without their start-up messages."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from fmgsc_link._common import FmgscError

Class = TypeVar("Class", bound=type)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what C++ writes to standard error, unless the import fails or the user asks."""
    if "tensorflow" in sys.modules or "TF_CPP_MIN_LOG_LEVEL" in os.environ:
        yield
        return
    try:
        original = os.dup(2)
    except OSError:  # There is no standard error to keep clean.
        yield
        return
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    try:
        with tempfile.TemporaryFile() as held:
            os.dup2(held.fileno(), 2)
            try:
                yield
            except Exception:
                held.seek(0)
                os.write(original, held.read())
                raise
    finally:
        os.dup2(original, 2)
        os.close(original)
        del os.environ["TF_CPP_MIN_LOG_LEVEL"]


_WRONG_BACKEND = "fmgsc-link needs Keras on TensorFlow: set KERAS_BACKEND=tensorflow"

if "keras" not in sys.modules and os.environ.get("KERAS_BACKEND") not in (None, "", "tensorflow"):
    raise FmgscError(f"{_WRONG_BACKEND}, not {os.environ['KERAS_BACKEND']}")

with _quiet():
    try:
        import keras
        import tensorflow as tf
    except ModuleNotFoundError as error:
        if error.name not in ("jax", "torch", "openvino"):
            raise
        raise FmgscError(f"{_WRONG_BACKEND}; keras.json asks for {error.name}") from None
    except ValueError as error:
        if "backend" not in str(error):
            raise
        raise FmgscError(f"{_WRONG_BACKEND}; keras.json asks for another ({error})") from None

    tf.config.list_physical_devices()  # The search for a GPU has messages of its own.

if keras.backend.backend() != "tensorflow":
    raise FmgscError(_WRONG_BACKEND)

serializable: Callable[[Class], Class] = keras.saving.register_keras_serializable("fmgsc_link")

__all__ = ["keras", "serializable", "tf"]
