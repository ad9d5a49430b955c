"""A user's layer has another name exactly when its output can differ."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import fixed_link, row

import fmgsc_link
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._simulation.calibration import calibrator
from fmgsc_link._simulation.own_code.fingerprint import fingerprint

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


def functional(x):
    given = keras.Input((1,))
    return keras.Model(given, given * x)


def ldpc_decoder(iterations):
    from sionna.phy.fec import ldpc

    return ldpc.LDPC5GDecoder(ldpc.LDPC5GEncoder(100, 200), num_iter=iterations)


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
        lambda x: keras.layers.Lambda(lambda y: x * y),
        functional,
        lambda x: ldpc_decoder(int(x)),
    ],
)
@pytest.mark.floors
def test_whatever_holds_a_setting(hold):
    first, again, other = (Holder(hold(x)) for x in (1.0, 1.0, 2.0))
    for layer in first, first, again, other:
        layer(np.ones(3))
    assert not fingerprint(first).hidden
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


class FromFile(keras.layers.Layer):
    """The hash can see neither the file nor its name."""

    def call(self, signal):
        return signal * float(np.loadtxt("".join(["gain", ".txt"])))


@pytest.mark.filterwarnings("ignore:.*other settings")
def test_a_change_that_only_behaviour_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors = []
    for gain in 1, 0.5:
        np.savetxt("gain.txt", [gain])
        errors.append(
            row(fixed_link(2, 2, 4), layers={"channel": FromFile()}, out="out").bit_errors
        )
    assert errors[1] > 10 * errors[0] > 0


@pytest.mark.filterwarnings("ignore:.*other settings")
def test_thresholds_of_users_code_are_reused_only_if_vouched_for(tmp_path, monkeypatch):
    monkeypatch.setenv("FMGSC_CACHE", str(tmp_path))
    layer = Holder(np.random.default_rng(0))
    rule = {"rule": "calibrated", "target_ber": 0.01, "max_bits_per_symbol": 1}
    scenario = fixed_link(9, 2, 1, adaptation=rule)

    def searches(**options):
        searched.clear()
        fmgsc_link.run(scenario, layers={"demapper": Demapper(layer)}, **options)
        return len(searched)

    searched, search = [], calibrator.find_threshold
    monkeypatch.setattr(calibrator, "find_threshold", lambda *x: searched.append(x) or search(*x))

    class Demapper(fmgsc_link.layers.QamDemapper):
        def __init__(self, held):
            super().__init__()
            self.held = held

    assert searches() == 1
    with pytest.warns(fmgsc_link.FmgscWarning, match="computed anew"):
        assert searches() == 1
    assert searches(reuse=True) == 0
    Demapper.fmgsc_version = "1"
    assert [searches(), searches()] == [1, 0]
