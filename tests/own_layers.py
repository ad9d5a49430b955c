"""Layers and parts as users write them, for several test files."""

import numpy as np

import fmgsc_link as fl
from fmgsc_link._compute.framework import keras, tf

EIGHT_PSK = np.exp(2j * np.pi * np.argsort([0, 1, 3, 2, 6, 7, 5, 4]) / 8).astype(np.complex64)
LABELS = (np.arange(8)[:, None] >> np.arange(2, -1, -1) & 1).astype(np.float32)


class Turn(keras.layers.Layer):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def call(self, symbols):
        return symbols * (self.step ** np.arange(symbols.shape[2])).astype(np.complex64)


class HalfPi(fl.parts.Waveform):
    def layers(self, setup):
        return {"after:symbols": Turn(1j), "after:equalized": Turn(-1j)}


class PskMapper(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.by_symbol = fl.layers.CodewordsToSymbols(3)

    def call(self, bits, frame):
        labels = tf.reduce_sum(self.by_symbol(bits, frame) * [4.0, 2, 1], axis=3)
        return tf.gather(EIGHT_PSK, tf.cast(labels, tf.int32))


class PskDemapper(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.lay_out = fl.layers.SymbolsToCodewords()

    def call(self, symbols, variance, frame):
        variance = variance[:, None] if variance.shape.rank == 2 else variance
        cost = (tf.abs(symbols[..., None] - EIGHT_PSK) ** 2 / variance[..., None])[..., None]
        zero, one = (tf.reduce_min(cost + 1e30 * x, axis=3) for x in (LABELS, 1 - LABELS))
        return self.lay_out(zero - one, frame)


@keras.saving.register_keras_serializable("user")
class Demapper(keras.layers.Layer):
    """That of the example, which makes its weights when it is first called."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.net = keras.Sequential([keras.layers.Dense(32, "relu"), keras.layers.Dense(4)])
        self.lay_out = fl.layers.SymbolsToCodewords()

    def call(self, symbols, variance, frame):
        points = tf.stack([tf.math.real(symbols), tf.math.imag(symbols)], axis=3)
        return self.lay_out(self.net(points) / variance[:, None, :, None], frame)
