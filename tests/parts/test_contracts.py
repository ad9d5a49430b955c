"""The built-in parts keep the contract, work in pairs, and stand apart from each other."""

import re
import shutil
import subprocess
import sys
import tomllib
from fnmatch import fnmatch

import numpy as np
import pytest
from helpers import ROOT, fixed_link

import fmgsc_link as fl
from fmgsc_link import FmgscError, parts
from fmgsc_link._api.run import execute
from fmgsc_link._builtin import PACKAGES
from fmgsc_link._compute.framework import keras, tf
from fmgsc_link.parts._registry import KINDS

pytestmark = pytest.mark.filterwarnings("ignore:.*cyclic_prefix")

CHECKED = ["channel", "code", "loading", "waveform", "grouping", "equalizer", "hardware", "metric"]
CHECKED += ["estimator", "constellation", "protocol"]
PARTS = [(kind, name) for kind in CHECKED for name in KINDS[kind].named]
SELECTORS = {kind: KINDS[kind].selector for kind in CHECKED}


def needs(name, folder):
    """The keys without which a part does not run, or not quickly."""
    np.save(folder / "h.npy", np.array([0.8, 0.5j]))
    np.save(folder / "points.npy", np.array([1, 1j, -1j, -1]))
    return {
        "file": {"modulation.path": folder / "points.npy"},
        "fixed": {"adaptation.bits_per_symbol": 2},
        "fixed channel": {"channel.impulse_response": [0.8, 0.5]},
        "file channel": {"channel.path": folder / "h.npy"},
        "es": {"waveform.subcarriers": 8},
        "amplifier": {"amplifier.model": "rapp"},
        "profile channel": {"channel.profile": "EPA", "waveform.cyclic_prefix": 16},
        "ldpc": {"code.rates": ["1/2"], "code.codeword_bits": 120},
        "gfdm": {"waveform.blocks": 512},
        "oscillator": {"oscillator.linewidth_hz": 1, "oscillator.frequency_offset_hz": 0},
        "nr": {"adaptation.rule": "fixed", "adaptation.mcs": 5},
        "harq": {"harq.transmissions": 2},
        "adaptation.outer_loop": {
            "adaptation.outer_loop": True,
            "adaptation.target_bler": 0.5,
            "adaptation.frames": 2,
        },
        "fixed-rate": {"adaptation.rate": 1},
        "noise": {"noise.spectrum_db": [0, 6], "noise.impulse_probability": 1e-3},
        "waveform.mask": {"waveform.power_mask_db": [0, -6]},
        "cable channel": {"channel.length_m": 50, "waveform.lowest_frequency_hz": 1e5},
        "channel.antennas": {"channel.receive_antennas": 2},
        "scheme.streams": {"channel.transmit_antennas": 2, "channel.receive_antennas": 4},
        "channel.motion": {"channel.time_varying": True, "channel.speed_kmh": 1},
        "scheme.papr_reduction": {"scheme.type": "ofdm", "scheme.papr_reduction": "slm"},
    }.get(name, {})


def keys_for(kind, name, folder):
    return needs(f"{name} channel" if kind == "channel" else name, folder)


@pytest.mark.parametrize(("kind", "name"), PARTS)
def test_built_in_parts_pass_the_public_check(kind, name, tmp_path):
    assert fl.check_part(kind, name, keys_for(kind, name, tmp_path)) is None


class Jitter(keras.layers.Layer):
    def call(self, signal):
        return signal * tf.cast(tf.random.uniform([], 0.9, 1.1), tf.complex64)


class Mirror(keras.layers.Layer):
    def call(self, signal):
        return tf.math.conj(signal)


@pytest.mark.parametrize(
    ("kind", "part", "cause"),
    [
        ("grouping", lambda snr: 1 + (snr > snr.mean()), "depends on the other draws"),
        ("grouping", lambda snr: snr[:, :3], "must return labels"),
        ("channel", lambda rng: np.random.default_rng().normal(size=2), "other values each time"),
        ("metric", lambda signals: np.arange(len(signals["taps"])), "depends on the other draws"),
        ("layer", {"after:faded": Jitter()}, "other values each time"),
        ("layer", {"after:faded": Mirror()}, "does not return the bits"),
    ],
)
def test_the_check_finds_broken_parts(kind, part, cause):
    with pytest.raises(FmgscError, match=cause):
        fl.check_part(kind, part)


PROGRAM = """
import fmgsc_link as fl

scenario = fl.Scenario(snr_db=10, stop=dict(realizations=2, max_bits=0), scheme=dict(type="fmg-sc"))
assert fl.run(scenario, out="out").table["throughput"][0] > 0
print(fl.layers.__all__)
scenario.replace({keys!r})
"""


@pytest.mark.parametrize(
    ("part", "keys", "cause"),
    [
        ("_hardware/amplifier", {"amplifier.model": "rapp"}, "amplifier: unknown key"),
        ("_protocols/harq", {"harq.transmissions": 2}, "harq: unknown key"),
        ("_protocols/outer_loop.py", {"adaptation.outer_loop": True}, "outer_loop: unknown key"),
        ("_channels/tdl.py", {"channel.model": "tdl"}, "channel.model: must be 'exponential'"),
    ],
)
@pytest.mark.long
def test_a_part_goes_with_its_folder_and_one_line(part, keys, cause, tmp_path):
    package = shutil.copytree(ROOT / "fmgsc_link", tmp_path / "fmgsc_link")
    (package / part).unlink() if part.endswith(".py") else shutil.rmtree(package / part)
    line = f'    "{part.removesuffix(".py").replace("/", ".")}",\n'
    listed = (package / "_builtin.py").read_text()
    assert line in listed
    (package / "_builtin.py").write_text(listed.replace(line, ""))
    program = PROGRAM.format(keys=keys)
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert "'Modulator'" in done.stdout and cause in done.stderr, done.stderr
    assert ("'Amplifier'" in done.stdout) == ("amplifier" not in part)


def test_a_part_class_resumes_and_has_no_value_where_it_is_off(tmp_path, registry):
    class Loss(parts.Hardware):
        gain: float = parts.key(0.9, "A factor on the signal.", 0, 1)

        def layers(self, setup):
            gain = self.gain
            return {"after:faded": keras.layers.Lambda(lambda x: x * gain)}

    fl.register("hardware", "loss", Loss)
    schemes = [{"type": "ofdm", "label": "off"}, {"type": "ofdm", "loss": {"gain": [0.5, 0.7]}}]
    scenario = fixed_link(5, 2, 3).replace({"scheme": schemes})
    results, computed = execute(scenario, tmp_path, None, None, False)
    assert computed == 9
    assert results.table["gain"].fillna(-1).tolist() == [-1, 0.5, 0.7]
    assert execute(scenario, tmp_path, None, None, False, reuse=True)[1] == 0


def test_the_import_contracts_leave_no_part_out():
    """Parts may build on the stock chain, which every link has, and on nothing else."""
    stock = {"_modulation", "_modulation.source", "_modulation.trainable"}
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    (apart,) = [x["modules"] for x in contracts["contracts"] if x["type"] == "independence"]
    held = {name for name in PACKAGES if any(fnmatch(f"fmgsc_link.{name}", x) for x in apart)}
    assert set(PACKAGES) - held == stock


def test_no_part_reads_the_keys_of_other_hardware():
    tables = {
        name for name in (*KINDS["hardware"].named, *KINDS["protocol"].named) if "." not in name
    }
    assert {"amplifier", "oscillator"} <= tables
    for table in tables:
        for path in (ROOT / "fmgsc_link").rglob("*.py"):
            if table not in (*path.parts, path.stem):
                assert not re.search(rf'(\[|get\()"{table}\.', path.read_text("utf-8")), path
