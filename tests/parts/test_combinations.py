"""Random sets of parts, built-in ones and users', work together or are refused with a cause."""

import re

import numpy as np
import pytest
from helpers import Scale, complex_normal
from own_layers import HalfPi

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario
from fmgsc_link._compute.framework import keras

pytestmark = pytest.mark.filterwarnings("error:.*audit of", "ignore:waveform.channel_spacing")


class Delay(fl.parts.Hardware):
    """A turn that is undone at once."""

    turns: int = fl.parts.key(1, "Quarter turns.", 0, 3)

    def layers(self, setup):
        return {"after:sent": Scale(1j**self.turns), "after:faded": Scale((-1j) ** self.turns)}


def three_taps(rng):
    return complex_normal(rng, 3) * 0.3 + [0.85, 0, 0]


def halves(snr):
    return 1 + (snr > np.median(snr, axis=1, keepdims=True))


def unsmoothed(raw, noise):
    return raw, noise


PSK = fl.Constellation(*(np.exp(2j * np.pi * np.arange(2**b) / 2**b) for b in (1, 2, 3)))


SHAPED = {"modulation.shaping": True, "adaptation.rule": "fixed", "adaptation.bits_per_symbol": 4}
SHAPED |= {"code": {"type": "ldpc", "codeword_bits": 512, "rates": ["1/2"]}}


def pilots(**keys):
    return {"estimation": {"method": "ls", **keys}}


def reduction(method):
    return {"scheme.type": "ofdm", "scheme.papr_reduction": method}


# For each place in a scenario, settings that leave no error at 60 dB.
BUILT_IN = {
    "scheme": [
        *({"scheme.type": x} for x in ("sc-fde", "ofdm", "gfdm")),
        {"scheme.resource_block": 4},
        {"scheme.type": "sc-fde", "scheme.spectral_shaping": 0.2},
        {"scheme.type": "ofdm", "scheme.bit_loading": False},
        {"scheme.type": "sc-fde", "scheme.power": "optimal"},
        *({"scheme.grouping": x} for x in ("exact", "spgs", "spos", "ep-ss", "ep-us")),
        *map(reduction, ("slm", "pts", "clipping", "companding", "tone-reservation")),
    ],
    "code": [
        {"code.type": "none"},
        *({"code.type": "ldpc", "code.rates": [x]} for x in ("1/2", "1/8")),
    ],
    "rule": [{"adaptation.rule": "fixed", "adaptation.bits_per_symbol": b} for b in (1, 2, 3)]
    + [{"adaptation.rule": "fixed-rate", "adaptation.rate": 1, "adaptation.target_ber": 0.03}],
    "metric": [{"measure": ["link", name]} for name in ("gmi", "cubic-metric", "spectrum")],
    "channel": [
        {"channel.model": "awgn"},
        {"channel.model": "rayleigh"},
        {"channel.model": "tdl"},
        {"channel.model": "cable", "channel.length_m": 20, "channel.carrier_frequency_hz": 2e7},
        {"channel.model": "profile", "channel.profile": "EPA"},
    ],
    "noise": [
        {"noise.spectrum_db": [10, 0, 5]},
        {"noise.impulse_probability": 0.01, "noise.impulse_db": 3},
    ],
    "mask": [{"waveform.power_mask_db": x} for x in ([0, 0, -6], [3, 3, -70, 3, 3])],
    "antennas": [
        {"channel.receive_antennas": 2, "channel.antenna_correlation": 0.5},
        *(
            {"channel.receive_antennas": 4, "channel.transmit_antennas": 2, **x}
            for x in ({}, {"scheme.precoding": "svd"}, {"scheme.streams": "auto"})
        ),
    ],
    "motion": [{"channel.time_varying": True, "channel.speed_kmh": 0.3}],
    "estimation": [
        *(pilots(), pilots(pilot_blocks=2, pilot_interval=10), pilots(pilots="dmrs")),
        *(pilots(method="lmmse", **x) for x in ({}, {"pilots": "dmrs"}, {"pilot_spacing": 2})),
    ],
    "time": [{"harq.transmissions": 2}, {"adaptation.frames": 2}],
    "equalizer": [{"receiver.equalizer": x} for x in ("zf", "dfe", "turbo")],
    "constellation": [
        *({"modulation.constellation": x} for x in ("pi/2-bpsk", "cross-qam", "psk", "apsk")),
        SHAPED,
    ],
    "amplifier": [{"amplifier.model": "rapp", "amplifier.backoff_db": 14}],
    "oscillator": [{"oscillator.linewidth_hz": 0.1}, {"oscillator.frequency_offset_hz": 30}],
}
USERS = {
    "scheme": [{"scheme.type": HalfPi()}, {"scheme.grouping": halves}],
    "channel": [{"channel.model": three_taps}],
    "equalizer": [
        {"receiver.equalizer": lambda path, noise: path.conj() / (abs(path) ** 2 + noise)}
    ],
    "hardware": [{"delay.turns": 1}],
    "constellation": [{"modulation.constellation": PSK}],
    "estimation": [pilots(method=unsmoothed), pilots(method=unsmoothed, pilot_interval=10)],
    "function": [
        {"scheme.layers": {f"after:{name}": lambda values: values}}
        for name in ("grid", "received_grid", "data_grid", "combined", "equalized_grid", "llr")
    ],
    "layer": [
        {"scheme.layers": {f"after:{name}": keras.layers.Identity()}}
        for name in ("symbols", "modulated", "received", "data", "equalized", "llr")
    ],
}
GUARDS = [
    {},
    {"waveform.used_subcarriers": 48},
    {"waveform.used_subcarriers": 48, "waveform.dc_null": True},
    {"waveform.subcarriers": 256, "waveform.used_subcarriers": 72},
]


def combination(rng):
    """Two to four built-in parts, and one of a user's."""

    def one_of(options):
        return options[rng.integers(len(options))]

    place = one_of(list(USERS))
    keys = one_of(GUARDS) | one_of(USERS[place])
    for other in rng.choice([x for x in BUILT_IN if x != place], rng.integers(2, 5), replace=False):
        keys |= one_of(BUILT_IN[other])
    # Streams need channels that differ, and an estimator that fills in between their pilots.
    is_unsmoothed = keys.get("estimation", {}).get("method") is unsmoothed
    is_alike = keys.get("channel.model") in ("awgn", "cable")
    if "channel.transmit_antennas" in keys and (is_unsmoothed or is_alike):
        return combination(rng)
    return keys


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.long) for x in (1, 2, 3))])
def test_random_combinations_make_no_error_and_pass_the_audit(seed, registry):
    fl.register("hardware", "delay", Delay)
    base = Scenario(
        snr_db=60,
        waveform={"blocks": 60, "cyclic_prefix": 24},
        code={"codeword_bits": 120},
        adaptation={"max_bits_per_symbol": 4},
        stop={"realizations": 3, "max_bits": 0},
        scheme={"type": "fmg-sc"},
    )
    rng, tries, ran = np.random.default_rng(seed), 80 if seed else 40, 0
    for _ in range(tries):
        keys = combination(rng)
        try:
            (result,) = fl.run(base.replace(keys)).table.itertuples()
        except FmgscError as error:
            assert re.search(r": .* (without|needs|cannot|carry only)|decides on", str(error)), keys
            continue
        except fl.FmgscWarning as warning:
            pytest.fail(f"{keys}: {warning}")
        assert result.bits > 0 and not result.bit_errors, keys
        ran += 1
    assert ran >= 0.6 * tries


def test_groups_are_fewer_where_pilots_leave_fewer_subcarriers():
    keys = pilots(pilot_spacing=4) | {"scheme": {"type": "fmg-sc", "groups": 64}}
    assert fl.sample(Scenario(snr_db=20, **keys)).allocation.labels.max() <= 48


LDPC = {"code": {"type": "ldpc", "codeword_bits": 512}, "adaptation.rule": "fixed"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (SHAPED | {"measure": ["gmi"]}, "cannot count the priors"),
        (SHAPED | {"harq.transmissions": 2}, "count the priors once"),
        (
            LDPC
            | {
                "modulation.shaping": True,
                "adaptation": {"rule": "calibrated", "max_bits_per_symbol": 4},
            },
            "shaping needs at least 6",
        ),
        (pilots(method="lmmse", pilot_interval=10) | {"oscillator.linewidth_hz": 30}, 'needs "ls"'),
        (LDPC | {"adaptation.mcs": 2, "backend": "tensorflow"}, "code.rates.*numba"),
        (LDPC | {"adaptation.mcs": 0, "receiver.equalizer": "turbo"}, "repeats bits"),
        ({"scheme.resource_block": 8, "waveform.power_mask_db": [0, -90, 0]}, "has notches"),
        ({"modulation.constellation": np.array([1j, -1j])}, r"fl.Constellation\(points\)"),
        (
            {
                "code.type": "nr",
                "scheme.type": "sc-fde",
                "adaptation": {"rule": "fixed-rate", "rate": 0.117},
            },
            "gives 0.234",
        ),
    ],
)
def test_pairs_that_would_give_a_wrong_curve_are_refused(keys, cause):
    with pytest.raises(FmgscError, match=cause):
        Scenario(snr_db=10, scheme={"type": "fmg-sc"}).replace(keys)
