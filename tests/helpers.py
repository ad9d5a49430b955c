"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import settings

import fmgsc_link
from fmgsc_link import Allocation, Scenario
from fmgsc_link._compute.framework import keras

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "fmgsc_link"]
COUNTS = ["scheme", "snr_db", "realizations", "bits", "bit_errors", "codeword_errors"]
STRONG = {"generators": ["133", "171", "165"], "rates": ["1/3", "1/2", "2/3", "3/4", "5/6"]}

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


class Scale(keras.layers.Layer):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def call(self, signal):
        return signal * self.factor


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_allocation(rng, draws, size, groups, rates=(1.0,)):
    """Random groups, each with its own order and rate, and some subcarriers unused."""
    labels = rng.integers(0, groups + 1, (draws, size))
    labels[:, 0] = 1
    bits, rate = rng.integers(1, 17, (draws, groups + 1)), rng.choice(rates, (draws, groups + 1))
    return Allocation.from_labels(labels, *(np.take_along_axis(x, labels, 1) for x in (bits, rate)))


def fixed_link(snr_db, bits, draws, scheme="sc-fde", **overrides):
    """Exactly `draws` draws of a fixed order on a flat channel. `code__type` sets `code.type`."""
    return Scenario(
        snr_db=snr_db,
        measure=["link"],
        channel={"model": "awgn"},
        adaptation={"rule": "fixed", "bits_per_symbol": bits},
        stop={"realizations": draws, "max_bits": 0},
        scheme={"type": scheme},
    ).replace({key.replace("__", "."): value for key, value in overrides.items()})


def row(scenario, **options):
    (only,) = fmgsc_link.run(scenario, **options).table.itertuples()
    return only


def within_sigmas(result, truth, sigmas=4):
    """Whether a BER is near the truth, judged by its own 95% interval."""
    return abs(result.ber - truth) <= sigmas * (result.ber_high - result.ber_low) / 3.92


def fmgsc(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def coverage(table, column, truth):
    return ((table[f"{column}_low"] <= truth) & (truth <= table[f"{column}_high"])).mean()


def every_signal(link, inputs):
    """Also those that have no public name."""
    return link(inputs, outputs=[name for step in link.diagram.steps for name in step.writes])


FEW = {"realizations": 12, "max_bits": 0}


def study(*schemes, **keys):
    return Scenario(
        **{"snr_db": 15, "stop": FEW, "waveform": {"blocks": 128}, "scheme": list(schemes), **keys}
    )
