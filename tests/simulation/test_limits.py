"""Whatever is accepted fits into memory, and the command minds its surroundings."""

import pathlib
import pickle
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT, fixed_link

import fmgsc_link as fl
from fmgsc_link._simulation.calibration import calibrator
from fmgsc_link._simulation.execution.packing import pack_task
from fmgsc_link._simulation.task import Task

PEAK = """
import fmgsc_link as fl

scenario = fl.Scenario(snr_db=20, stop=dict(realizations=1, max_bits=0), scheme=dict(type="ofdm"))
assert fl.run(scenario.replace({!r})).complete
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""
MOVING = {"channel.time_varying": True, "channel.speed_kmh": 100, "measure": ["link"]}


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        MOVING | {"scheme.type": "gfdm", "waveform": {"subcarriers": 512, "blocks": 2048}},
        {"channel": {"taps": 4096, "decay": 1000, "receive_antennas": 64}}
        | {"measure": ["rate"], "stop.realizations": 300, "waveform.used_subcarriers": 48},
        MOVING
        | {"channel.taps": 1000, "channel.speed_kmh": 30_000, "stop.realizations": 48}
        | {"waveform": {"subcarriers": 1024, "cyclic_prefix": 1000, "blocks": 32}},
    ],
)
def test_memory_stays_bounded(keys):
    done = subprocess.run([sys.executable, "-c", PEAK.format(keys)], capture_output=True, text=True)
    assert int(done.stdout or 1e9) < 2 << 20, done.stderr  # In KiB.


@pytest.mark.parametrize(
    "keys",
    [
        MOVING
        | {"channel.taps": 64, "channel.speed_kmh": 2000, "backend": "tensorflow"}
        | {"waveform.blocks": 50_000},
        {"waveform.subcarriers": 16381, "backend": "tensorflow"},
        {"waveform": {"subcarriers": 16384, "used_subcarriers": 9000, "cyclic_prefix": 9000}}
        | {"estimation.method": "ls"},
    ],
)
def test_what_would_not_fit_is_refused(keys):
    with pytest.raises(fl.FmgscError, match=r"cannot (hold|fit)"):
        fixed_link(10, 2, 1, channel={}).replace(keys)


@pytest.mark.long
def test_helpers_import_nothing_from_the_working_folder(tmp_path):
    (tmp_path / "random.py").write_text("open('ran', 'w')")
    (tmp_path / "s.toml").write_text('snr_db = 10\nmeasure = "rate"\n[[scheme]]\ntype = "ofdm"')
    command = pathlib.Path(sys.executable).with_name("fmgsc")
    subprocess.run([command, "run", "s.toml"], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "results/s/rate.png").exists() and not (tmp_path / "ran").exists()


def test_a_packed_task_names_no_path_of_one_system():
    setup = fixed_link(10, 2, 1).points[0].setup
    packed = pack_task(Task(setup, setup.channel))
    assert b"PosixPath" not in packed and pickle.loads(packed).setup.folder == setup.folder


@pytest.mark.parametrize("command", [fl.run, fl.calibrate])
def test_an_interrupted_calibration_says_so(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(calibrator, "find_threshold", interrupt)
    scenario = fixed_link(10, 2, 1, adaptation={"rule": "calibrated", "target_ber": 0.0123})
    with pytest.warns(fl.FmgscWarning, match="interrupted"), pytest.raises(KeyboardInterrupt):
        command(scenario)


def test_numba_has_an_upper_bound():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "<" in next(line for line in needs if line.startswith("numba"))
