"""Random sets of parts, built-in ones and users', obey physical laws or are refused at once."""

import warnings

import numpy as np
import pytest
from helpers import Scale, complex_normal, row
from own_layers import HalfPi

import fmgsc_link as fl
from fmgsc_link import FmgscError, Scenario
from fmgsc_link._compute.framework import keras
from fmgsc_link._simulation.explaining import check_links

pytestmark = pytest.mark.filterwarnings("ignore::fmgsc_link.FmgscWarning")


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
        *[
            {
                "code": {"type": "nr"},
                "adaptation": {"rule": "fixed", "mcs": 8},
                "waveform.blocks": 12,
            }
        ]
        * 2,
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


BASE = Scenario(
    snr_db=60,
    measure=["link"],
    waveform={"blocks": 60, "cyclic_prefix": 24},
    code={"codeword_bits": 120},
    adaptation={"max_bits_per_symbol": 4},
    stop={"realizations": 3, "max_bits": 0},
    scheme={"type": "fmg-sc"},
)
FIXED = {"adaptation.rule": "fixed", "adaptation.bits_per_symbol": 4}
ONE_RATE = FIXED | {"scheme.type": "sc-fde"}  # FMG-SC may lower its BER by sending less.


def one_of(rng, options):
    return options[rng.integers(len(options))]


def combination(rng, most, without):
    """Up to so many built-in parts, and mostly one of a user's."""
    place = one_of(rng, [x for x in USERS if x not in without])
    keys = one_of(rng, GUARDS) | (one_of(rng, USERS[place]) if rng.random() < 0.7 else {})
    others = [x for x in BUILT_IN if x != place and x not in without]
    for other in rng.choice(others, rng.integers(most // 2, most + 1), replace=False):
        keys |= one_of(rng, BUILT_IN[other])
    # Streams need channels that differ, and an estimator that fills in between their pilots.
    is_unsmoothed = keys.get("estimation", {}).get("method") is unsmoothed
    is_alike = keys.get("channel.model") in ("awgn", "cable")
    if "channel.transmit_antennas" in keys and (is_unsmoothed or is_alike):
        return combination(rng, most, without)
    return keys


def checked(*changes):
    """The scenario, or None if `fmgsc check` refuses it. No later error is accepted."""
    keys = {}
    for change in changes:
        keys |= change
    try:
        scenario = BASE.replace(keys)
        check_links(scenario)
    except FmgscError:
        return None
    return scenario


def never_worse(first, second, y):
    """Whether the first link's `y` is as good as the second's, on the draws that they share."""
    a, b = (fl.run(x.replace({"scheme.label": name})) for x, name in ((first, "a"), (second, "b")))
    lead = a.merge([b]).compare("b", y).iloc[0]
    if y == "throughput":  # HARQ wastes a little time on codewords that are beyond help.
        return not lead["difference_high"] < -0.03 * b.table[y][0]
    return not lead["difference_low"] > 0


# Each law takes a generator and some keys. It returns None if the keys are refused.


def no_error_without_noise(rng, keys):
    if scenario := checked({"measure": ["rate", "papr", "link"]}, keys):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*audit of")
            result = row(scenario)
        return result.bits > 0 and not result.bit_errors
    return None


def the_energy_is_what_the_snr_says(rng, keys):
    amplifier = {"model": one_of(rng, ["rapp", "soft-limiter"]), "backoff_db": rng.uniform(0, 6)}
    if scenario := checked({"snr_db": 20}, keys, {"amplifier": amplifier}):
        drawn, setup = fl.sample(scenario, 6), scenario.points[0].setup
        sent = drawn.link(drawn.inputs, outputs=["final:sent"])["final:sent"].numpy()
        is_data = ~setup.pilots.is_pilot(setup.blocks)
        blocks = sent.reshape(6, setup.transmit_antennas, len(is_data), -1)[:, :, is_data]
        power = np.mean(np.abs(blocks) ** 2, axis=(1, 2, 3))[drawn.allocation.rate > 0]
        return power.size == 0 or 0.92 < power.mean() < 1.04  # Up to 3% lies out of band.
    return None


def the_throughput_stays_under_the_capacity(rng, keys):
    if scenario := checked(FIXED, {"snr_db": rng.uniform(-3, 8), "stop.realizations": 12}, keys):
        setup = scenario.points[0].setup
        pairs = fl.sample(scenario, 12).response[..., setup.band]
        matrices = pairs.reshape(12, setup.antennas, setup.transmit_antennas, -1)
        gains = np.linalg.svd(matrices.transpose(0, 3, 1, 2), compute_uv=False) ** 2
        floors = np.sort(setup.noise_variance / gains.reshape(12, -1), axis=1)
        levels = (len(setup.band) + floors.cumsum(axis=1)) / np.arange(1, floors.shape[1] + 1)
        capacity = np.log2(np.maximum(levels.min(axis=1, keepdims=True) / floors, 1))
        return row(scenario).throughput <= capacity.sum(axis=1).mean() / len(setup.band)
    return None


def harq_never_hurts(rng, keys):
    fading = FIXED | {"snr_db": 8, "channel.model": "rayleigh", "stop.realizations": 100}
    pair = [checked(fading, keys, {"harq.transmissions": n}) for n in (4, 1)]
    return never_worse(*pair, "throughput") if all(pair) else None


def a_further_antenna_never_hurts(rng, keys):
    noisy = ONE_RATE | {"snr_db": 8, "stop.realizations": 40}
    pair = [checked(noisy, keys, {"channel.receive_antennas": n}) for n in (2, 1)]
    return never_worse(*pair, "ber") if all(pair) else None


def a_known_channel_never_hurts(rng, keys):
    noisy = ONE_RATE | {"snr_db": 10, "stop.realizations": 40}
    without_comb = [x for x in BUILT_IN["estimation"] if "pilot_spacing" not in x["estimation"]]
    pair = [checked(noisy, keys, x) for x in ({}, one_of(rng, without_comb))]
    return never_worse(*pair, "ber") if all(pair) else None


def calibrated_holds_its_target(rng, keys):
    nr = {"code": {"type": "nr"}, "waveform.blocks": 12, "adaptation.target_bler": 0.1}
    nr |= {"adaptation.max_bits_per_symbol": 6}
    rule = {"adaptation.rule": "calibrated", "snr_db": rng.uniform(8, 18), "stop.realizations": 200}
    if scenario := checked(rule, one_of(rng, [nr, nr, {"adaptation.target_ber": 1e-3}]), keys):
        result = row(scenario)
        return not (result.ber_low > result.target_ber or result.bler_low > result.target_bler)
    return None


# For each law: its tries in the quick test, its most parts, and the places that it sets itself.
LAWS = {
    no_error_without_noise: (20, 4, []),
    the_energy_is_what_the_snr_says: (6, 2, ["amplifier", "mask"]),
    the_throughput_stays_under_the_capacity: (4, 3, ["noise", "motion"]),
    harq_never_hurts: (2, 2, ["time", "channel"]),
    a_further_antenna_never_hurts: (4, 2, ["antennas"]),
    a_known_channel_never_hurts: (4, 2, ["estimation"]),
    calibrated_holds_its_target: (
        2,
        2,
        ["rule", "code", "constellation", "metric", "function", "layer"],
    ),
}


@pytest.mark.parametrize(
    ("law", "seed"),
    [
        pytest.param(law, seed, id=f"{law.__name__}-{seed}", marks=[pytest.mark.long] * is_slow)
        for law in LAWS
        for seed in range(4)
        for is_slow in [seed > 0 or law is calibrated_holds_its_target]
    ],
)
def test_random_combinations(law, seed, registry):
    fl.register("hardware", "delay", Delay)
    rng, (tries, *choices) = np.random.default_rng(seed), LAWS[law]
    tries *= 3 if seed else 1
    ran = 0
    for keys in [combination(rng, *choices) for _ in range(tries)]:
        try:
            holds = law(rng, keys)
        except (FmgscError, fl.FmgscWarning) as error:
            pytest.fail(f"{keys}: {error}")
        assert holds is None or holds, str(keys)
        ran += holds is not None
    assert ran >= (tries / 2 if seed else 1)


def test_groups_are_fewer_where_pilots_leave_fewer_subcarriers():
    keys = pilots(pilot_spacing=4) | {"scheme": {"type": "fmg-sc", "groups": 64}}
    assert fl.sample(Scenario(snr_db=20, **keys)).allocation.labels.max() <= 48


LDPC = {"code": {"type": "ldpc", "codeword_bits": 512}, "adaptation.rule": "fixed"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (reduction("slm") | {"channel.transmit_antennas": 2, "scheme.precoding": "svd"}, "mix"),
        (
            LDPC
            | {
                "modulation.shaping": True,
                "adaptation": {"rule": "calibrated", "max_bits_per_symbol": 4},
            },
            "shaping needs at least 6",
        ),
        (pilots(pilots="dmrs") | {"oscillator.frequency_offset_hz": 3000}, "in the 5 blocks"),
        (LDPC | {"adaptation.mcs": 2, "backend": "tensorflow"}, "code.rates.*numba"),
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
