"""Users' parts that keep state, or that read files and variables while they run."""

import os
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import fixed_link, row

import fmgsc_link as fl
from fmgsc_link import Scenario
from fmgsc_link._api.run import execute
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link._simulation.execution import batches

pytestmark = pytest.mark.filterwarnings("ignore:.*other settings")


class Scratch:
    """It gives back what it is given, unless another thread comes between."""

    fmgsc_version = "1"

    def __call__(self, values):
        self.held = np.array(values)
        time.sleep(0.01)
        return vars(self).pop("held")


class InPython(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.scratch = Scratch()

    def call(self, signal):
        return tf.ensure_shape(
            tf.numpy_function(self.scratch, [signal], signal.dtype), signal.shape
        )


@pytest.mark.parametrize("kind", ["layer", "function"])
def test_state_is_safe_from_other_threads(kind, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 1 << 16)
    scratch = Scratch()
    own = {
        "layer": {"scheme__layers": {"after:received": InPython()}},
        "function": {"receiver__equalizer": lambda path, noise: scratch(1 / path)},
    }
    scenario = fixed_link(8, 2, 60, channel={}, waveform__blocks=50, **own[kind])
    assert row(scenario, workers=4).bit_errors == row(scenario, workers=1).bit_errors > 0


@pytest.mark.long
@pytest.mark.parametrize("options", [{"dec_type": "SCL", "cpu_only": True}, {"dec_type": "hybSCL"}])
def test_sionnas_list_decoders_count_the_same_in_threads(options, monkeypatch):
    from sionna.phy.fec import polar

    monkeypatch.setattr(batches, "BATCH_BYTES", 1 << 14)
    encoder = polar.Polar5GEncoder(32, 96)
    code = fl.SionnaCode(encoder, polar.Polar5GDecoder(encoder, list_size=4, **options))
    scenario = fixed_link(0, 2, 12, waveform__blocks=16).replace({"code": code})
    one, two = (row(scenario, workers=workers) for workers in (1, 2))
    assert one.bit_errors == two.bit_errors and 0 < one.ber < fl.theory.qam_ber(2, 0)


def through_c(rng):
    """Python sees nothing of this file: a C library opens it."""
    return [float(tf.io.read_file(f"bank/h{rng.integers(50)}.txt").numpy())]


@pytest.fixture
def bank(tmp_path, monkeypatch):
    """Runs a channel on the entries. The trial's three draws never come upon the last one."""

    def run(channel, last, **options):
        Path("bank/h49.txt").write_text(str(last))
        keys = {"snr_db": [0, 10], "measure": ["rate"], "stop": {"realizations": 400}}
        scenario = Scenario(**keys, channel=channel, scheme={"type": "ofdm"})
        results, computed = execute(scenario, "out", None, None, False, **options)
        return computed, results.table["rate_gap"][1]

    monkeypatch.setattr("fmgsc_link._report.folder.figures_of", lambda results: [])
    monkeypatch.chdir(tmp_path)
    os.mkdir("bank")
    for number in range(50):
        Path(f"bank/h{number}.txt").write_text("1")
    return run


def test_counts_of_users_code_are_computed_anew_and_kept(bank):
    first = bank(through_c, 1)
    with pytest.warns(fl.FmgscWarning, match="computed anew.*--reuse.*fmgsc_version"):
        second = bank(through_c, 30)
    assert first[0] == second[0] == 800 and second[1] > first[1]
    assert fl.Results.load("out", run=1).table["rate_gap"][1] == first[1]
    assert bank(through_c, 30, reuse=True) == (0, second[1])


def test_a_version_vouches_for_them_while_the_source_is_the_same(bank):
    def changed(rng):
        return [2 * through_c(rng)[0]]

    def channel(rng):
        return through_c(rng)

    channel.fmgsc_version = changed.fmgsc_version = "1"
    assert [bank(x, 1)[0] for x in (channel, channel, changed)] == [800, 0, 800]
    channel.fmgsc_version = "2"
    assert bank(channel, 1)[0] == 800


def test_plain_data_needs_nobody_to_vouch(bank):
    assert [bank(np.array([x, 0.5]), 1)[0] for x in (1, 1, 2)] == [800, 0, 800]


def test_the_process_is_not_patched(bank):
    bank(through_c, 1)
    assert type(os.environ).__getitem__.__code__.co_name == "__getitem__"
    assert h5py.File.__init__.__code__.co_name == "__init__"
