"""Layers on the grid: functions, spans, new signals, constellations, and how they will run."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, random_allocation, row

import fmgsc_link as fl
from fmgsc_link import FmgscError, models
from fmgsc_link._cli import check

pytestmark = pytest.mark.filterwarnings("error:.*audit of")

PSK = fl.Constellation(np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8))
TAPS = {"channel__model": "fixed", "channel__impulse_response": [0.8, "-0.6j"]}


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_the_grid_is_the_dft_of_each_group_and_the_channel_multiplies_it(backend):
    rng = np.random.default_rng(0)
    allocation, taps = random_allocation(rng, 3, 29, 3, [1 / 3]), complex_normal(rng, 3, 5)
    link = models.Link(subcarriers=29, backend=backend)
    inputs = link.make_inputs(allocation, taps, 200, blocks=40)
    names = ["symbols", "grid", "received_grid"]
    symbols, grid, received = (link(inputs, outputs=names)[name].numpy() for name in names)
    spread = np.zeros_like(grid)
    for draw, labels in enumerate(allocation.labels):
        for group in set(labels) - {0}:
            own = labels == group
            spread[draw][:, own] = np.fft.fft(symbols[draw][:, own], norm="ortho")
    np.testing.assert_allclose(fl.spread(symbols, inputs["frame"]), spread, atol=1e-5)
    np.testing.assert_allclose(fl.despread(spread, allocation.labels), symbols, atol=1e-5)
    np.testing.assert_allclose(grid, spread * np.sqrt(allocation.power)[:, None], atol=1e-5)
    np.testing.assert_allclose(received, grid * np.fft.fft(taps, 29)[:, None], atol=1e-4)


@pytest.mark.parametrize(
    ("equalizer", "code", "snr_db", "draws"),
    [("dfe", "none", 6, 40), ("turbo", "convolutional", -3, 80)],
)
def test_half_pi_bpsk_is_bpsk_on_the_rotated_taps(equalizer, code, snr_db, draws):
    """Turning symbol n by j^n is the same as turning tap l by (−j)^l."""
    keys = {"receiver__equalizer": equalizer, "code__type": code, "channel__model": "fixed"}
    turned, rotated, unrotated = (
        row(fixed_link(snr_db, 1, draws, **keys, channel__impulse_response=taps, **points))
        for taps, points in (
            ([0.8, "0.6j"], {"modulation__constellation": "pi/2-bpsk"}),
            ([0.8, 0.6], {}),
            ([0.8, "0.6j"], {}),
        )
    )
    width = np.hypot(*(x.ber_high - x.ber_low for x in (turned, rotated))) / 3.92
    assert turned.bit_errors > 500 and abs(turned.ber - rotated.ber) < 4 * width
    assert abs(turned.ber - unrotated.ber) > 8 * width


def test_the_phase_tracker_follows_8_psk():
    keys = {"estimation__method": "ls", "oscillator__linewidth_hz": 30, "code__type": "none"}
    assert not row(fixed_link(35, 3, 4, modulation__constellation=PSK, **keys)).bit_errors


def test_calibration_measures_the_own_points():
    """Points that lie in pairs need far more SINR than QPSK."""
    paired = fl.Constellation([1 + 0.3j, 1 - 0.3j, -1 + 0.3j, -1 - 0.3j])
    keys = {"adaptation.rule": "calibrated", "adaptation.max_bits_per_symbol": 2}
    keys |= {"adaptation.target_ber": 1e-2, "code.type": "none"}
    scenario = fl.Scenario(snr_db=0, scheme={"type": "sc-fde"}).replace(keys)
    found = fl.calibrate(scenario.replace({"modulation.constellation": paired}))
    (threshold,) = found.threshold_db
    # Half of the bits are BPSK on 0.3² / 1.09 of the energy. The search ends at 40 to 100% of it.
    ber = fl.theory.qam_ber(1, threshold + 10 * np.log10(0.09 / 1.09)) / 2
    assert 0.4e-2 < ber < 1e-2


def test_a_span_leaves_the_columns_of_its_stages_empty():
    def receiver(grid, response, noise_variance, frame):
        """The exact LLRs of QPSK on OFDM."""
        soft = -np.sqrt(8) * grid * response[:, None].conj() / noise_variance[:, None, None]
        return fl.layers.SymbolsToCodewords()(np.stack([soft.real, soft.imag], 3), frame).numpy()

    scenario = fixed_link(8, 2, 4, "ofdm", code__type="none", **TAPS)
    usual, spanned = row(scenario), row(scenario, layers={"equalizer..demapper": receiver})
    assert spanned.bit_errors == pytest.approx(usual.bit_errors, abs=2) and usual.bit_errors > 1000
    assert np.isnan(spanned.sinr_measured_db) and np.isfinite(usual.sinr_measured_db)


def test_a_part_adds_an_input_and_a_signal(registry):
    class Tilt(fl.parts.Hardware):
        degrees: float = fl.parts.key(0.0, "A common phase.", -180, 180)

        def inputs(self, draws, span, blocks):
            return {"turn": np.full(span.stop - span.start, np.exp(1j * np.radians(self.degrees)))}

        def layers(self, setup):
            return {
                "after:grid": lambda grid, turn: grid * turn[:, None, None],
                "new:level": lambda received_grid: np.abs(received_grid).mean(axis=(1, 2)),
                "after:equalized": lambda x, turn, level: x / (turn * level)[:, None, None],
            }

    fl.register("hardware", "tilt", Tilt)
    scenario = fixed_link(60, 2, 3, "ofdm", code__type="none", tilt__degrees=130)
    assert row(scenario).sinr_measured_db == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        ({"after:grid": lambda grid: grid[:, :, :5]}, "after:grid"),
        ({"after:grid": lambda grid: 1 / 0}, "ZeroDivisionError"),
        ({"after:grid": lambda grid, taps_: grid}, r"asks for \['taps_'\]"),
        ({"equalizer": lambda grid: grid}, "must return equalized_grid and variance"),
        ({"demapper..equalizer": abs}, "must run forwards"),
        ({"dft..despreader": abs, "after:combined": abs}, "combined"),
    ],
)
def test_bad_functions_and_places_are_refused(layers, cause):
    with pytest.raises(FmgscError, match=cause):
        row(fixed_link(10, 2, 1), layers=layers)


def test_a_grouping_that_asks_for_the_modes_equals_the_built_in_one():
    def mine(snr, modes):
        return fl.group_subcarriers(snr, 0, 2, modes=modes).labels

    def blind(snr):
        return fl.group_subcarriers(snr, 0, 2).labels

    scenario = fl.Scenario(
        snr_db=15,
        measure=["link"],
        waveform={"blocks": 256},
        adaptation={"rule": "calibrated"},
        stop={"realizations": 30, "max_bits": 0},
        scheme=[{"type": "fmg-sc", "grouping": x} for x in ("optimal", mine, blind)],
    )
    built_in, own, unaware = fl.run(scenario).table.itertuples()
    assert (own.bits, own.throughput) == (built_in.bits, built_in.throughput)
    assert unaware.throughput < own.throughput - 0.05


def test_check_says_what_is_fused_and_why_not(capsys):
    check("quickstart", verbose=True)
    plain = " ".join(capsys.readouterr().out.split())
    check("antennas", verbose=True)
    several = " ".join(capsys.readouterr().out.split())
    assert "one kernel for spreader, idft, channel, noise, dft, equalizer, despreader" in plain
    assert "combiner" not in plain and "dft, combiner, equalizer" in several
    assert "up to despreader, which needs one antenna" in several


def test_a_function_may_change_its_argument_while_a_meter_needs_that_signal():
    def shrunk(symbols):
        symbols *= 0.97
        return symbols

    in_place, anew = (
        row(fixed_link(20, 2, 8), layers={"after:symbols": function}).sinr_measured_db
        for function in (shrunk, lambda symbols: 0.97 * symbols)
    )
    assert in_place == anew < 19.7
