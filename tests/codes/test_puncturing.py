"""The order of the generators does not spoil a punctured code, nor mix old counts with new."""

import shutil
from fractions import Fraction

import numpy as np
import pytest
from helpers import DATA, fixed_link

import fmgsc_link
from fmgsc_link import ConvolutionalCode, Recording, Results, layers
from fmgsc_link._channels.propagation import Propagation

STORED = DATA / "format-1-punctured"


@pytest.mark.parametrize("generators", [["133", "171"], ["171", "133"]])
@pytest.mark.parametrize(("rate", "distance"), [("2/3", 6), ("3/4", 5), ("5/6", 4)])
def test_free_distance_is_that_of_the_standards(generators, rate, distance):
    messages = np.arange(1, 1 << 16)[:, None] >> np.arange(16) & 1
    encoder = layers.ConvolutionalEncoder(ConvolutionalCode(generators, [rate], codeword_bits=24))
    starts = range(Fraction(rate).numerator)
    words = (encoder(np.pad(messages, ((0, 0), (start, 8 - start)))).numpy() for start in starts)
    assert min(word.sum(axis=1).min() for word in words) == distance


@pytest.mark.filterwarnings("ignore:.*other settings")
def test_only_counts_of_the_affected_rates_are_void(tmp_path, monkeypatch):
    monkeypatch.delattr(Propagation, "revisions")  # The round trip would void all three.
    folder = shutil.copytree(STORED / "results", tmp_path / "results")
    old = Results.load(folder)
    new = fmgsc_link.run(fmgsc_link.Scenario(**old.scenario), out=folder)
    same = [a.plan == b.plan for a, b in zip(old.record.records, new.record.records, strict=True)]
    assert dict(zip(old.table["scheme"], same, strict=True)) == {
        "171 1/2": True,
        "171 3/4": False,
        "133 3/4": True,
    }
    assert new.table["ber"][1] < old.table["ber"][1] / 3


def test_only_thresholds_of_the_affected_rates_are_void(tmp_path, monkeypatch):
    shutil.copytree(STORED / "tables", tmp_path / "tables")
    monkeypatch.setenv("FMGSC_CACHE", str(tmp_path))
    rule = {"rule": "calibrated", "target_ber": 0.01, "max_bits_per_symbol": 1}
    code = {"generators": ["171", "133"], "rates": ["1/2", "3/4"]}
    found = fmgsc_link.calibrate(fixed_link(0, 1, 1, adaptation=rule, code=code))
    assert (len(found), found.attrs["measured"]) == (2, 1)


def test_a_recording_of_format_1_keeps_its_puncturing():
    recording = Recording.load(STORED / "recording.sigmf-meta")
    assert recording.bits.any() and np.array_equal(recording.decode(), recording.bits)
