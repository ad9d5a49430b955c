"""A user's layer has another name exactly when its output can differ."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import fixed_link

import fmgsc_link
from fmgsc_link._simulation.fingerprint import fingerprint
from fmgsc_link.layers._framework import keras, tf

SCALE = 1.0


@dataclass(slots=True)
class Settings:
    gain: float


def scale():
    return SCALE


class Holder(keras.layers.Layer):
    def __init__(self, held):
        super().__init__()
        self._held = held

    def build(self, shape):
        pass

    def call(self, signal):
        return signal * scale() if self._held is not None else signal


def dense(x):
    layer = keras.layers.Dense(1, kernel_initializer=keras.initializers.Constant(1.0))
    model = keras.Sequential([keras.Input((1,)), layer])
    layer.bias.assign([x])
    return model


@pytest.mark.parametrize(
    "hold",
    [
        Settings,
        dense,
        lambda x: SimpleNamespace(inner=[{"gain": x}]),
        lambda x: lambda: x,
        lambda x: lambda y=x: y,
        lambda x: partial(np.multiply, x),
        lambda x: np.r_[np.zeros(5000), x, np.zeros(5000)],
        lambda x: tf.Variable(x),
        lambda x: tf.function(lambda: x),
        lambda x: fmgsc_link.layers.Amplifier(x),
    ],
)
def test_whatever_holds_a_setting(hold):
    first, again, other = (Holder(hold(x)) for x in (1.0, 1.0, 2.0))
    for layer in first, first, again, other:
        layer(np.ones(3))
    assert fingerprint(first) == fingerprint(again) != fingerprint(other)


def test_a_global_behind_a_helper_function(monkeypatch):
    layer = Holder(1)
    before = fingerprint(layer)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert fingerprint(layer) != before


def test_a_layer_of_the_wrong_shape_is_named_briefly():
    with pytest.raises(fmgsc_link.FmgscError, match="your layers for matched_filter") as caught:
        fmgsc_link.run(fixed_link(10, 2, 1), layers={"matched_filter": Holder(None)})
    assert "whole blocks" in str(caught.value) and len(str(caught.value)) < 400
