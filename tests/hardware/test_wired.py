"""Coloured and impulsive noise, the power mask, and the cable."""

import itertools

import numpy as np
import pytest
from helpers import fixed_link, row, within_sigmas
from scipy import stats

import fmgsc_link as fl

UNCODED = {"code__type": "none"}
RISING = {"noise__spectrum_db": [0, 20]}
SCHEMES = [
    {"type": "sc-fde"},
    {"type": "fmg-sc"},
    {"type": "fmg-sc", "groups": 1},
    {"type": "ofdm"},
]


def test_coloured_noise_meets_the_reference():
    single = row(fixed_link(20, 2, 20, **RISING, **UNCODED))
    assert single.sinr_predicted_db == pytest.approx(20.06, abs=0.01)
    assert single.sinr_measured_db == pytest.approx(20.06, abs=0.05)
    assert within_sigmas(row(fixed_link(12, 2, 40, "ofdm", **RISING, **UNCODED)), 0.00262)


def test_the_spectrum_runs_over_the_band_and_is_the_same_from_a_file(tmp_path):
    keys = {
        "waveform__used_subcarriers": 40,
        "channel__receive_antennas": 2,
        "waveform__blocks": 4000,
    }
    listed = fixed_link(10, 2, 1, "ofdm", **keys, **RISING)
    drawn = fl.sample(listed)
    signals = drawn.link(drawn.inputs, outputs=["grid", "received_grid"])
    noise = np.abs(signals["received_grid"] - signals["grid"][:, None]) ** 2
    shape = 10 ** np.linspace(0, 2, 40)
    measured = noise.mean(axis=(0, 1, 2))[np.arange(-20, 20)] * 40 / 64
    assert measured == pytest.approx(0.1 * shape / shape.mean(), rel=5 / np.sqrt(8000))
    (tmp_path / "n.csv").write_text("Frequency (MHz);PSD (dBm/Hz)\n3499,4;-140\n3500,57;-120\n")
    read = listed.replace({"noise.spectrum_db": tmp_path / "n.csv"})
    assert row(read).sinr_predicted_db == pytest.approx(row(listed).sinr_predicted_db)
    with pytest.raises(fl.FmgscError, match=r"noise.spectrum_db: .*n.csv: it covers 3.4994e\+09"):
        read.replace({"waveform.used_subcarriers": 60})


@pytest.mark.parametrize("guards", [{}, {"waveform__used_subcarriers": 48}])
def test_eb_n0_refers_to_the_mean_noise(guards):
    scenario = fixed_link(0, 2, 1, **RISING, **UNCODED, **guards).replace({"ebno_db": 5})
    assert row(scenario).snr_db == pytest.approx(5 + 10 * np.log10(2))


@pytest.mark.filterwarnings("ignore:audit")
def test_impulses_meet_their_closed_form():
    keys = {"noise__impulse_probability": 0.01, "noise__impulse_db": 15}
    snr = 10**1.2
    truth = 0.99 * stats.norm.sf(np.sqrt(snr)) + 0.01 * stats.norm.sf(np.sqrt(snr / (1 + 10**1.5)))
    result = row(fixed_link(12, 2, 60, **keys, **UNCODED))
    assert within_sigmas(result, truth) and result.ber_high < 1.05 * truth
    assert result.sinr_measured_db == pytest.approx(result.sinr_predicted_db, abs=0.05)


def test_both_back_ends_add_the_same_noise():
    keys = {"noise__impulse_probability": 0.05, "waveform__blocks": 30, **RISING}
    cable = {"model": "cable", "length_m": 300, "carrier_frequency_hz": 2e6}
    found = []
    for backend in "numba", "tensorflow":
        drawn = fl.sample(fixed_link(10, 2, 1, backend=backend, channel=cable, **keys), 2)
        found.append(drawn.link(drawn.inputs, outputs=["received"])["received"].numpy())
    assert found[0] == pytest.approx(found[1], abs=1e-3)


def test_least_squares_weights_the_pilots_by_the_noise():
    """Its error is that of the best linear unbiased estimate."""
    keys = {"noise__spectrum_db": [0, 0, 30, 0], "estimation__method": "ls", "waveform__blocks": 1}
    drawn = fl.sample(fixed_link(20, 2, 1, **keys), 400)
    signals = drawn.link(drawn.inputs, outputs=["estimate", "estimate_variance"])
    shape = np.fft.ifftshift(10 ** np.interp(np.arange(64), [0, 21, 42, 63], [0, 0, 3, 0]))
    taps = np.exp(-2j * np.pi * np.outer(np.arange(64), np.arange(9)) / 64)
    precision = taps.conj().T / (0.01 * shape / shape.mean()) @ taps
    best = np.diag(taps @ np.linalg.inv(precision) @ taps.conj().T).real
    assert signals["estimate_variance"].numpy()[0].ravel() == pytest.approx(best, rel=1e-3)
    assert (np.abs(signals["estimate"] - 1) ** 2).mean(axis=0) == pytest.approx(best, rel=0.25)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("mask", [[0, 0, -10], [4, 4, 4, -np.inf, 4, 4, 1], [2]], ids=str)
@pytest.mark.filterwarnings("error:audit")
def test_no_subcarrier_passes_the_mask(scheme, mask):
    keys = {"waveform": {"power_mask_db": mask, "used_subcarriers": 56, "blocks": 200}}
    rule = {"rule": "calibrated", "margin_db": 0}
    keys |= {"estimation": {"method": "ls"}, "stop": {"realizations": 3, "max_bits": 0}}
    scenario = fl.Scenario(snr_db=8, scheme=scheme, adaptation=rule, **keys)
    drawn = fl.sample(scenario, 6)
    sent = drawn.link(drawn.inputs, outputs=["signal"])["signal"].numpy().reshape(6, 201, 72)
    power = np.abs(np.fft.fft(sent[..., 8:], norm="ortho")[..., np.arange(-28, 28)]) ** 2 * 56 / 64
    places = np.linspace(0, 55, len(mask))
    levels = np.interp(np.arange(56), places[np.isfinite(mask)], np.array(mask)[np.isfinite(mask)])
    levels[np.isinf(mask)[np.abs(np.arange(56)[:, None] - places).argmin(axis=1)]] = -300
    limit = 10 ** (levels / 10) + 1e-10
    assert (drawn.allocation.power[:, np.arange(-28, 28)] * 56 / 64 <= limit * 1.0001).all()
    assert (power[:, 0] <= limit * 1.001).all()  # The pilots.
    assert (power[:, 1:].mean(axis=1) <= limit * (1 + 6 / np.sqrt(200))).all()
    assert drawn.allocation.power.mean(axis=1).max() <= 1.0001 and row(scenario).throughput > 0


@pytest.mark.parametrize("limit_db", [0, 1.5])
def test_grouping_and_loading_are_the_best_under_a_flat_mask(limit_db):
    """Against every grouping of six subcarriers, and every loading."""
    keys = {"waveform": {"subcarriers": 6, "cyclic_prefix": 3, "power_mask_db": limit_db}}
    keys |= {"channel": {"taps": 4, "decay": 4}, "measure": ["rate"], "code": {"type": "none"}}
    keys |= {"adaptation": {"max_bits_per_symbol": 3}, "stop": {"realizations": 12}}
    scenario = fl.Scenario(snr_db=10, scheme=[{"type": "fmg-sc"}, {"type": "ofdm"}], **keys)
    draws, most, gap = fl.run(scenario).draws, 10 ** (limit_db / 10), 10**0.454
    loads = np.array(list(itertools.product(range(4), repeat=6)))
    for draw, response in enumerate(fl.sample(scenario, 12, scheme="OFDM").response):
        snr, rates = 10 * np.abs(response) ** 2, []
        for labels in map(np.array, itertools.product(range(3), repeat=6)):
            if {1, 2} <= {*labels}:
                groups = [snr[labels == k] * min(6 / (labels > 0).sum(), most) for k in (1, 2)]
                rates.append(
                    sum(len(x) * np.log2(1 + fl.theory.mmse_sinr(x) / gap) for x in groups)
                )
        assert draws.loc[0]["rate_gap"].iloc[draw] == pytest.approx(max(rates) / 6)
        power = gap * (2.0**loads - 1) / snr
        fits = (power.max(axis=1) <= most) & (power.sum(axis=1) <= 6)
        assert draws.loc[1]["rate_sent"].iloc[draw] == pytest.approx(loads[fits].sum(1).max() / 6)


@pytest.mark.parametrize(
    "scheme",
    [
        {"type": "gfdm"},
        {"type": "sc-fde", "power": "optimal"},
        {"type": "ofdm", "papr_reduction": "clipping"},
    ],
    ids=str,
)
def test_what_cannot_keep_a_mask_is_refused(scheme):
    with pytest.raises(fl.FmgscError, match="cannot keep a power mask"):
        fl.Scenario(snr_db=0, waveform={"power_mask_db": [0, -3]}, scheme=scheme)


def test_a_cable_from_near_0_hz_and_its_bits_a_second():
    band = {"subcarrier_spacing_hz": 1e5, "used_subcarriers": 51, "lowest_frequency_hz": 2e5}
    cable = {"model": "cable", "length_m": 200}
    scenario = fixed_link(60, 2, 1, channel=cable, waveform=band | {"blocks": 1024}, **UNCODED)
    megahertz = 0.2 + 0.1 * np.arange(51)
    gains_db = 20 * np.log10(np.abs(fl.sample(scenario).response[0, np.arange(-25, 26)]))
    assert gains_db == pytest.approx(-4 * np.sqrt(megahertz) - 0.04 * megahertz, abs=0.03)
    assert row(scenario).throughput_bps == pytest.approx(2 * 51 * 1e5 * 64 / 72)
    with pytest.raises(fl.FmgscError, match="give only one of them"):
        scenario.replace({"channel.carrier_frequency_hz": 1e6})


@pytest.mark.long
@pytest.mark.parametrize("code", [{}, {"type": "ldpc"}], ids=str)
def test_calibrated_holds_its_target_in_coloured_noise(code):
    keys = {"noise": {"spectrum_db": [20, 5, 0, 12]}, "adaptation": {"rule": "calibrated"}}
    keys |= {"stop": {"max_bits": 2e8, "min_errors": 1e9}, "measure": ["link"]}
    table = fl.run(fl.Scenario(snr_db=15, code=code, scheme=SCHEMES, **keys)).table
    print(table[["scheme", "throughput", "ber", "ber_low", "ber_high"]])
    assert (table["ber_low"] <= 1e-6).all() and table["ber"].mean() <= 1e-6


def dmt_sinr(length_m, prefix, noise):
    """A real DMT signal on tones 3 to 258 in the time domain, at its best timing."""
    size, lead, tones = 2048, 8 * prefix, 3 + np.arange(256)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random((300, 256)))
    spectra = np.zeros((300, size // 2 + 1), complex)
    spectra[:, tones] = symbols
    blocks = np.fft.irfft(spectra)
    sent = np.c_[blocks[:, size - lead :], blocks].ravel()
    megahertz = np.fft.rfftfreq(len(sent)) * size * 0.05175
    loss_db = length_m / 100 * ((1 + 1j) * 2 * np.sqrt(megahertz) + 0.02 * megahertz)
    arrived = np.fft.irfft(np.fft.rfft(sent) * 10 ** (-loss_db / 20))

    def sinr(timing):
        seen = np.fft.rfft(np.roll(arrived, -timing).reshape(300, -1)[:, lead:])[:, tones] / symbols
        return np.abs(seen.mean(axis=0)) ** 2 / (seen.var(axis=0) + noise)

    return max(map(sinr, range(-8, 32, 2)), key=lambda x: np.log1p(x).sum())


DMT = {"subcarriers": 256, "subcarrier_spacing_hz": 51750, "lowest_frequency_hz": 3 * 51750}


@pytest.mark.parametrize(
    ("backend", "prefix"),
    [("numba", 8), ("numba", 32), pytest.param("tensorflow", 8, marks=pytest.mark.long)],
)
def test_a_cable_interferes_as_a_dmt_signal_in_the_time_domain_does(backend, prefix):
    band = DMT | {"cyclic_prefix": prefix, "blocks": 300}
    cable = {"model": "cable", "length_m": 1000}
    scenario = fixed_link(
        70, 2, 1, "ofdm", channel=cable, waveform=band, backend=backend, **UNCODED
    )
    drawn = fl.sample(scenario)
    signals = drawn.link(drawn.inputs, outputs=["symbols", "equalized", "variance"])
    sent, found, claimed = (x.numpy().reshape(-1, 256) for x in signals.values())

    def rate(sinr):
        return np.log2(1 + sinr / 10**0.454).mean()

    truth = rate(dmt_sinr(1000, prefix, 1e-7))
    assert truth == pytest.approx({8: 1.9, 32: 3.9}[prefix], abs=0.3)  # Without interference, 5.6.
    assert rate(1 / np.mean(np.abs(found - sent) ** 2, axis=0)) == pytest.approx(truth, rel=0.05)
    assert rate(1 / claimed) == pytest.approx(truth, rel=0.05)


def test_a_cables_sweep_warns_of_the_interference_that_it_leaves_out(tmp_path):
    hertz = 51750 * (3 + np.arange(256))
    response = 10 ** (-((1 + 1j) * 20 * np.sqrt(hertz / 1e6) + 0.2 * hertz / 1e6) / 20)
    np.savez(tmp_path / "sweep.npz", f=hertz, h=response)
    channel = {"model": "file", "path": tmp_path / "sweep.npz", "frequencies": "f"}
    for prefix, warns in (8, True), (200, False):
        scenario = fixed_link(70, 2, 1, channel=channel, waveform=DMT | {"cyclic_prefix": prefix})
        assert ("delays spread beyond it" in " ".join(scenario.warnings)) == warns


def test_reserved_places_add_to_a_combs(registry):
    class Notch(fl.parts.Hardware):
        def is_on(self, setup):
            return True

        def before_allocation(self, draws):
            draws.reserved = [1]
            draws.reserved = [2]

    fl.register("hardware", "notch", Notch)
    scenario = fixed_link(30, 2, 2, "ofdm", estimation={"method": "ls", "pilot_spacing": 4})
    unused = np.flatnonzero(fl.sample(scenario).allocation.labels[0] == 0)
    assert unused.tolist() == sorted([1, 2, *range(0, 64, 4)]) and not row(scenario).bit_errors
