"""95% intervals cover the truth on links whose errors cluster in a few draws."""

import numpy as np
import pytest
from helpers import coverage, fixed_link

import fmgsc_link
from fmgsc_link import Scenario
from fmgsc_link._compute.framework import keras, tf

# Of 200 intervals that cover 95% of the time, at least 92% cover in 98 runs of 100.
SEEDS, LEAST = list(range(200)), 0.92

FIXED = {"snr_db": 14, "adaptation": {"rule": "fixed", "bits_per_symbol": 2}}
STALE = {
    "snr_db": 20,
    "channel": {"speed_kmh": 30},
    "waveform": {"blocks": 256},
    "adaptation": {"rule": "calibrated", "feedback_delay_ms": 1},
}


class PhaseOffset(keras.layers.Layer):
    def call(self, signal, seed):
        uniform = (tf.cast(seed[:, :1] ^ seed[:, 1:], tf.float32) + 0.5) / 2**32
        return signal * tf.exp(tf.complex(0.0, 1.3 * (uniform - 0.5)))


def assert_covers(table):
    for column, errors, count in (
        ("ber", "bit_errors", "bits"),
        ("bler", "codeword_errors", "codewords"),
    ):
        pooled = table[errors].sum() / table[count].sum()
        share = coverage(table[table["bits"] > 0], column, pooled)
        width = (table[f"{column}_high"] - table[f"{column}_low"]).median()
        print(f"{column} {pooled:.2e}: covers {share:.3f}, median width {width:.2e}")
        assert share >= LEAST, column


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "kind", "stop"),
    [
        (FIXED, "sc-fde", {}),
        (FIXED, "sc-fde", {"realizations": 300, "max_bits": 0}),
        (FIXED, "sc-fde", {"realizations": 1000, "max_bits": 0}),
        (STALE, "fmg-sc", {"realizations": 100, "max_bits": 0}),
    ],
    ids=["default stop", "300 draws", "1000 draws", "stale"],
)
def test_rare_bad_draws(keys, kind, stop):
    scenario = Scenario(**keys, seed=SEEDS, measure=["link"], stop=stop, scheme={"type": kind})
    assert_covers(fmgsc_link.run(scenario).table)


@pytest.mark.parametrize(
    ("kind", "snr_db"), [("sc-fde", 0), ("sc-fde", 10), ("fmg-sc", 20), ("ofdm", 20)]
)
@pytest.mark.long
def test_the_rule_gap_at_ten_draws(kind, snr_db):
    stop = {"realizations": 10, "max_bits": 0}
    scenario = Scenario(
        snr_db=snr_db, seed=SEEDS, measure=["link"], stop=stop, scheme={"type": kind}
    )
    assert_covers(fmgsc_link.run(scenario).table)


@pytest.mark.long
def test_a_layer_that_makes_the_draws_differ():
    scenario = fixed_link(6, 2, 20, seed=SEEDS)
    assert_covers(fmgsc_link.run(scenario, layers={"channel": PhaseOffset()}).table)


def test_a_layer_without_chance_leaves_the_link_static():
    scenario = fixed_link(30, 2, 3)
    same = fmgsc_link.run(scenario, layers={"channel": keras.layers.Identity()}).table
    assert np.array_equal(same["ber_high"], fmgsc_link.run(scenario).table["ber_high"])
