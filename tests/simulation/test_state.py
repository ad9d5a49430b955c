"""Users' parts that keep state, or that read files and variables while they run."""

import functools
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
from fmgsc_link._simulation import batches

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


def by_f_string(rng):
    return np.load(f"bank/h{rng.integers(50)}.npy")


def by_path(rng):
    return np.load(Path("bank") / "h".join(["", str(rng.integers(50))]).__add__(".npy"))


def by_join(rng):
    return np.fromfile(os.path.join("bank", f"h{rng.integers(50)}.npy"))[-1:]


def by_hdf5(rng):
    with h5py.File(f"bank/h{rng.integers(50)}.h5") as file:
        return file["h"][:]


def by_variable(rng):
    return [float(os.getenv(f"TAP_{rng.integers(50)}"))]


def study(channel):
    keys = {"snr_db": [0, 10], "measure": ["rate"], "stop": {"realizations": 400}}
    return Scenario(**keys, channel=channel, scheme={"type": "ofdm"})


@pytest.fixture
def bank(tmp_path, monkeypatch):
    """Writes entries. The trial's three draws never come upon the last one."""

    def write(number, tap):
        np.save(f"bank/h{number}.npy", [tap])
        with h5py.File(f"bank/h{number}.h5", "w") as file:
            file["h"] = [tap]
        monkeypatch.setenv(f"TAP_{number}", str(tap))

    monkeypatch.setattr("fmgsc_link._report.folder.figures_of", lambda results: [])
    monkeypatch.chdir(tmp_path)
    os.mkdir("bank")
    for number in range(50):
        write(number, 1.0)
    return write


@pytest.mark.parametrize("channel", [by_f_string, by_path, by_join, by_hdf5, by_variable])
def test_counts_are_reused_only_while_what_was_read_is_unchanged(channel, bank):
    def run():
        results, computed = execute(study(channel), "out", None, None, False)
        return computed, results.table["rate_gap"][1]

    first = run()
    assert run() == (0, first[1])
    bank(49, 30.0)
    assert run() == (800, fl.run(study(channel)).table["rate_gap"][1]) != (800, first[1])
    assert run()[0] == 0
    bank(49, 1.0)
    assert run() == (0, first[1])


def test_a_file_behind_a_cache_counts_for_every_point(bank):
    load = functools.cache(lambda number: np.load(f"bank/h{number}.npy"))
    scenario = study(lambda rng: load(rng.integers(50)))
    execute(scenario, "out", None, None, False)
    bank(49, 30.0)
    load.cache_clear()
    assert execute(scenario, "out", None, None, False)[1] == 800
