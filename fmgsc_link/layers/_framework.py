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
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    original = os.dup(2)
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


with _quiet():
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()  # The search for a GPU has messages of its own.

if keras.backend.backend() != "tensorflow":
    raise FmgscError("fmgsc-link needs Keras on TensorFlow: set KERAS_BACKEND=tensorflow")

serializable: Callable[[Class], Class] = keras.saving.register_keras_serializable("fmgsc_link")

__all__ = ["keras", "serializable", "tf"]
