"""The resource grid, the channel state and the channel process, as a user's part sees them."""

import numpy as np
import pytest
from helpers import complex_normal, fixed_link, row
from scipy.special import j0

import fmgsc_link as fl
from fmgsc_link.parts import ChannelProcess, ChannelState, Impairment, PilotPattern, ResourceGrid


def estimator(**pattern):
    class Own(fl.parts.Estimator):
        def pattern(self, setup):
            return PilotPattern(**pattern)

    return {"estimation__method": Own, "waveform__blocks": 12}


class Reserving(fl.parts.Feature):
    place: int = fl.parts.key(5, "What it keeps free.")

    def lay_out(self, grid, setup):
        return grid.reserving([self.place])


@pytest.mark.parametrize(
    "pattern",
    [
        {"slot": [0, 0, 1, 0], "subcarriers": [0, 1, 0], "values": [1, 1j, -1]},
        {"slot": [0, 0], "subcarriers": [1, 0, 0, 0]},
        {"preamble": 2, "interval": 5},
    ],
    ids=["slot", "comb", "preamble"],
)
def test_the_signal_has_what_the_grid_says(pattern, registry):
    fl.register("feature", "reserving", Reserving)
    keys = estimator(**pattern) | {"reserving__place": 5, "waveform__used_subcarriers": 60}
    scenario = fixed_link(40, 2, 1, "ofdm", code__type="none", code__codeword_bits=64, **keys)
    drawn, grid = fl.sample(scenario), scenario.points[0].setup.grid
    signals = drawn.link(drawn.inputs, ["signal", "bit_errors"])
    sent = np.fft.fft(signals["signal"].numpy().reshape(-1, 72)[:, 8:], norm="ortho")
    elements = grid.elements(12)
    assert (elements[:, 5] != grid.DATA).all() and (elements == grid.RESERVED).any()
    np.testing.assert_array_equal(np.abs(sent) > 1e-3, np.isin(elements, [grid.DATA, grid.PILOT]))
    pilots = np.zeros(sent.shape, complex)
    pilots[:, grid.band] = grid.pilot_values[0] * np.sqrt(64 / 60)
    is_pilot = elements == grid.PILOT
    np.testing.assert_allclose(sent[is_pilot], pilots[is_pilot], atol=1e-5)
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1, abs=0.05)
    assert not signals["bit_errors"].numpy()[drawn.inputs["frame"].is_data].any()


def test_a_users_pattern_that_is_dmrs_has_its_error():
    own = estimator(slot=[block in (2, 11) for block in range(14)], subcarriers=[1, 0])
    built_in = {"estimation": {"method": "ls", "pilots": "dmrs"}, "waveform__blocks": 12}
    first, second = (
        row(fixed_link(10, 2, 200, code__type="none", **keys)) for keys in (own, built_in)
    )
    assert first.bit_errors == second.bit_errors > 0


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ({"slot": [1, 1]}, "a block of data"),
        ({"slot": [0, 2]}, "zeros and ones"),
        ({"slot": [0, 1], "preamble": 1}, "either a slot"),
        ({"preamble": 1, "values": [1, 0]}, "other than 0"),
        ({"slot": [0]}, "no subcarrier for the data"),
        ({"slot": [0, 1], "subcarriers": [1] + [0] * 15}, "so few pilots"),
        ({}, "has no pilots"),
    ],
)
def test_a_pattern_that_cannot_work_is_refused(pattern, cause):
    with pytest.raises(fl.FmgscError, match=cause):
        fixed_link(10, 2, 1, **estimator(**pattern))


def test_what_several_parts_take_of_the_grid_adds_up():
    grid = ResourceGrid(8, 2, 15e3, np.arange(8)).reserving([1]).spending(2)
    grid = grid.limited_to(np.r_[0, np.full(7, 2)]).reserving([-1]).limited_to(np.arange(1, 9))
    assert grid.spending(1).side_bits == 3 and grid.data_places.tolist() == [2, 3, 4, 5, 6]
    assert grid.power_limit.tolist() == [0, *[2] * 7]


@pytest.mark.parametrize(("receive", "transmit"), [(1, 1), (3, 1), (3, 2)])
def test_a_states_snr_is_that_of_the_mmse_receiver(receive, transmit):
    rng = np.random.default_rng(0)
    response = complex_normal(rng, 2, receive, transmit, 1, 4)
    hardware = Impairment(np.full(2, 0.9j), np.ones(2), np.full(2, 0.05))
    state = ChannelState(response, np.full((1,) * 5, 0.1)).noisier(0.1).impaired(hardware)
    h = np.moveaxis(response[:, :, :, 0], 3, 1) / np.sqrt(transmit)
    adjoint = h.conj().swapaxes(2, 3)
    noise = 0.2 * np.eye(receive) + 0.05 * h @ adjoint
    errors = np.linalg.inv(np.eye(transmit) + 0.81 * adjoint @ np.linalg.solve(noise, h))
    truth = 1 / np.diagonal(errors, axis1=2, axis2=3).real - 1
    np.testing.assert_allclose(state.snr(), truth.reshape(2, -1), rtol=1e-9)


def test_feedback_and_later_frames_sample_one_process():
    keys = {"channel": {"model": "rayleigh", "doppler_hz": 40}, "adaptation__feedback_delay_ms": 4}
    setup = fixed_link(10, 2, 1, **keys).points[0].setup
    now = ChannelProcess(setup.channel, 1, 0, 3000)
    later = now.later(4e-3 * setup.sample_rate_hz)
    np.testing.assert_allclose(later.known_taps, now.taps, atol=1e-5)
    np.testing.assert_array_equal(later[7:9].taps, later.taps[7:9])
    correlation = np.mean(now.fed_back().taps * later.taps.conj()).real
    assert correlation == pytest.approx(j0(2 * np.pi * 40 * 8e-3), abs=4 / np.sqrt(6000))


@pytest.mark.parametrize("transmit", [1, 2])
def test_known_gains_may_be_changed_in_place(transmit, registry):
    class Blind(fl.parts.Feature):
        place: int = fl.parts.key(0, "Where the transmitter takes the channel to be dead.")

        def before_allocation(self, draws):
            draws.known_gains[:, self.place] = 0

    fl.register("feature", "blind", Blind)
    channel = {"transmit_antennas": transmit, "receive_antennas": 2}
    scenario = fl.Scenario(snr_db=30, channel=channel, blind={"place": 3}, scheme={"type": "ofdm"})
    is_used = fl.sample(scenario).allocation.labels.reshape(64, transmit).any(axis=1)
    assert np.flatnonzero(~is_used).tolist() == [3]
