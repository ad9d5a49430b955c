"""One of Sionna's blocks as a layer on codewords."""

from typing import Any

from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._compute.graph import Tensor, spec


class RowByRow(keras.layers.Layer):  # type: ignore[misc]
    """Runs a block that turns each row into `width` bits."""

    def __init__(self, block: Any, width: int, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.run, self.width = block.__call__, width  # Keras would take the block for a layer.

    def build(self, *_: Any) -> None:
        """There are no weights."""

    def compute_output_spec(self, rows: Tensor) -> Tensor:
        return spec("uint8", rows.shape[0], self.width)

    def call(self, rows: Tensor) -> Tensor:
        # A silent batch has no codewords, which some blocks cannot take.
        padded = tf.pad(tf.cast(rows, tf.float32), [[0, 1], [0, 0]])
        return tf.ensure_shape(tf.cast(self.run(padded)[:-1], tf.uint8), [None, self.width])
