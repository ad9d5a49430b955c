"""Damaged caches and odd surroundings give a result or a clear error."""

import io
import os
import re
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT, fixed_link, fmgsc, row

import fmgsc_link

PROGRAM = """
import sys
import numpy as np
from numba.core import event
from fmgsc_link._metrics.errors.layers import count_errors

with event.install_recorder("numba:compile") as compiles:
    for kind in sys.argv[1:]:
        assert count_errors(np.eye(3, dtype=kind), np.zeros((3, 3), kind)).tolist() == [1] * 3
print(len(compiles.buffer) > 0)
"""


def start(cache, *kinds):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command, pipe = [sys.executable, "-c", PROGRAM, *kinds], subprocess.PIPE
    return subprocess.Popen(command, env=variables, stdout=pipe, stderr=pipe, text=True)


def compiles(process):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return output == "True\n"


@pytest.mark.floors
@pytest.mark.long
def test_a_damaged_kernel_is_compiled_again(tmp_path):
    first, second = start(tmp_path, "u1"), start(tmp_path, "i4")
    assert compiles(first) and compiles(second)
    assert not compiles(start(tmp_path, "u1", "i4"))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    for path, length in zip(files, [0, 500, 0], strict=False):
        path.write_bytes(path.read_bytes()[:length])
    assert compiles(start(tmp_path, "u1", "i4"))
    assert not compiles(start(tmp_path, "u1", "i4"))


@pytest.mark.long
def test_a_cache_that_cannot_be_written_gives_a_warning(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    output, errors = start(tmp_path / "file" / "cache", "u1").communicate(timeout=200)
    assert output == "True\n" and "cannot be written" in errors
    monkeypatch.setenv("FMGSC_CACHE", str(tmp_path / "file"))
    rule = {"rule": "calibrated", "target_ber": 0.01, "max_bits_per_symbol": 1}
    with pytest.warns(fmgsc_link.FmgscWarning, match="calibrates again"):
        fmgsc_link.run("paper-rate", overrides={"adaptation": rule, "snr_db": 0})


@pytest.mark.long
def test_another_keras_back_end(tmp_path):
    variables = os.environ | {"KERAS_BACKEND": "jax"}
    done = fmgsc("export", "quickstart", "--scheme", "OFDM, gap rule", cwd=tmp_path, env=variables)
    assert done.returncode == 0, done.stderr
    command = [sys.executable, "-c", "import fmgsc_link.layers"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert "FmgscError: fmgsc-link needs Keras on TensorFlow" in done.stderr


class Console(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [None, Console()])
def test_standard_error_without_a_descriptor(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    assert fmgsc_link.run("paper-rate", overrides={"snr_db": 0}).complete


def test_requirements_suit_an_environment_that_users_have():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    floors = dict(re.match(r"([\w-]+)>=([\d.]+)", r).groups() for r in project["dependencies"])
    year_old = {"tensorflow": "2.19", "keras": "3.10", "numpy": "2.0.2", "numba": "0.60"}
    for name, version in (year_old | {"pandas": "2.2.2", "sionna": "1.2.2"}).items():
        assert [*map(int, floors[name].split("."))] <= [*map(int, version.split("."))], name


def test_the_head_start_compiles_what_a_link_needs():
    from numba.core.sigutils import normalize_signature

    from fmgsc_link._simulation.execution import head_start

    assert row(fixed_link(20, 2, 1, measure=["link", "papr"], waveform__blocks=555)).bits
    for name, signature in head_start.KERNELS.items():
        assert normalize_signature(f"({signature})")[0] in head_start.dispatcher(name).signatures
