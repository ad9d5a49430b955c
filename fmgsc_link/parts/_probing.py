"""Sends a few blocks through a nonlinear stage, and splits what comes out as Bussgang does.

y = g x + d,  with g = ⟨x, y⟩ / ⟨x, x⟩, so that the distortion d is uncorrelated with x.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._link.stages import FINAL, position_of, stage_giving
from fmgsc_link._link.state import Colouring, Impairment
from fmgsc_link._link.streams import by_stream

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Batches, Draws
    from fmgsc_link.parts._setup import Setup

PROBING = 2  # The purpose that gives the probe bits of its own.
_ROUNDS = 2  # The distortion depends on the loading, which is therefore repeated.
_IN_TIME = ("idft", "pilots", "matched_filter", "channel", "noise")
_SYMBOLS = 4096  # Of one probe.


def probe_blocks(setup: "Setup") -> int:
    """A transport block is made for its slot, so a probe with one cannot be longer than that."""
    blocks = -(-_SYMBOLS // setup.subcarriers)
    return min(blocks, setup.blocks) if setup.code.fills_streams else blocks


def send_probe(
    draws: "Draws", signals: Sequence[str], given: Mapping[str, Array] | None = None
) -> "Batches":
    """`Draws.send`, for a few blocks that have bits of their own."""
    return draws.send(probe_blocks(draws.setup), signals, PROBING, given)


def data_blocks(samples: Array, setup: "Setup", blocks: int | None = None) -> Array:
    """`[draws, antennas, blocks, samples]`: a signal or a waveform without pilots and transients.

    It was sent with so many blocks of data; by default, with `setup.papr_blocks`.
    """
    is_data = ~setup.pilots.is_pilot(blocks or setup.papr_blocks)
    length = len(is_data) * setup.grid.period
    length *= 1 if samples.shape[-1] == length else setup["waveform.oversampling"]
    start = (samples.shape[-1] - length) // 2
    rows = np.asarray(samples).reshape(len(samples), -1, samples.shape[-1])
    sent = rows[..., start : start + length].reshape(*rows.shape[:2], len(is_data), -1)
    return sent if is_data.all() else sent[:, :, is_data]


class Probe(NamedTuple):
    """What was found between two signals: the split, and `[draws]` the ratio of their powers."""

    levels: Impairment
    power: Array


def adapt(
    draws: "Draws", signals: tuple[str, str], margin_db: float, is_made_up: bool = False
) -> Impairment:
    """See `Draws.probe`. With `is_made_up`, the loading counts on the power being restored."""
    # Distortion depends on the waveform, which depends on the distortion: go round, and keep the
    # worst that was seen, so that the rounds cannot swing back and forth.
    worst = np.zeros(len(draws))
    earlier = draws.loaded_for
    for _ in range(_ROUNDS if draws.setup.rule.adaptive else 0):
        found, power = _probe(draws, signals)
        if is_made_up:
            found = found._replace(
                gain=found.gain / power**0.5, distortion=found.distortion / power
            )
        worst = np.maximum(worst, found.distortion)
        expected = found._replace(distortion=worst * 10 ** (margin_db / 10))
        draws.allocate(_coloured(expected, draws, signals).after(earlier))
    return note_probe(draws, signals, _probe(draws, signals))


def note_probe(draws: "Draws", signals: tuple[str, str], probe: Probe) -> Impairment:
    """Add the device that has been probed between two signals to the draws' true state."""
    draws.probes[signals] = probe
    found = _coloured(probe.levels, draws, signals)
    draws.impairment = found.after(draws.impairment)
    return found


def _colouring(draws: "Draws", signals: tuple[str, str]) -> Colouring | None:
    """That of the transmitter, if the signals stand around its amplifier."""
    is_around = _order(signals[0]) < position_of("amplifier") < _order(signals[1])
    return draws.colouring if is_around else None


def _coloured(levels: Impairment, draws: "Draws", signals: tuple[str, str]) -> Impairment:
    if (shape := _colouring(draws, signals)) is None:
        return levels
    gain, pilot_gain, distortion = levels.each
    on_pilots = shape.gain if draws.setup.pilots.any else 1
    return Impairment(gain * shape.gain, pilot_gain * on_pilots, distortion * shape.distortion)


def power_gain(draws: "Draws", before: str, after: str) -> Array:
    """See `Draws.probe_power`."""

    def energy(samples: Array) -> Array:
        blocks = data_blocks(samples, draws.setup, probe_blocks(draws.setup))
        return np.asarray(np.vecdot(blocks, blocks).real.sum(axis=(1, 2), dtype=float))

    batches = send_probe(draws, [before, after])
    entering, leaving = np.hstack([[energy(x[before]), energy(x[after])] for _, x in batches])
    is_sent = (draws.allocation.labels > 0).any(axis=1) & (leaving > 0)
    return np.where(is_sent, leaving / np.maximum(entering, 1e-300), 1)


def count_evm(draws: "Draws") -> None:
    """The error vector from the first signal that was probed in the transmitter to the last.

    It is the distortion on the used subcarriers, over |g|² times their power. Both are added over
    the antennas, each of which has unit power at an equal share.
    """
    setup = draws.setup
    pairs = sorted(
        (pair for pair in draws.probes if _order(pair[1]) < position_of("channel")),
        key=lambda pair: _order(pair[0]),
    )
    if not pairs:
        return
    if len(pairs) > 1:
        # Clipping and an amplifier cut the same peaks, so their errors' powers do not just add.
        found = _probe(draws, (pairs[0][0], max((after for _, after in pairs), key=_order))).levels
    else:
        found = draws.probes[pairs[0]].levels
    subcarriers = by_stream(draws.allocation.labels > 0, setup.spatial_streams).any(axis=1)
    used = subcarriers.sum(axis=1) * draws.sending.sum(axis=1)
    share = setup.transmit_antennas / setup.spatial_streams
    wanted = draws.allocation.power.sum(axis=1) * share
    draws.count("evm", found.distortion * used, squared(found.gain) * wanted, keep=False)


def _order(signal: str) -> tuple[int, bool]:
    return position_of(signal.removeprefix(FINAL))


def _probe(draws: "Draws", names: tuple[str, str]) -> Probe:
    setup, count = draws.setup, len(draws)
    size = setup.subcarriers
    prefix = setup["waveform.cyclic_prefix"]
    gains = np.ones((2, count), np.complex64)
    blocks = probe_blocks(setup)
    split = Impairment(gains[0], gains[1], np.zeros(count, np.float32))
    power = np.ones(count)
    for part, signals in send_probe(draws, names):
        used = signals["frame"].labels > 0
        before, after = (signals[name] for name in names)
        first_in_time, last_in_time = (
            stage_giving(x.removeprefix(FINAL)) in _IN_TIME for x in names
        )
        copies = setup.transmit_antennas if last_in_time else 1  # One antenna after the other.
        if last_in_time:
            used = by_stream(used, setup.spatial_streams).any(axis=1)
            after = after.reshape(len(after), -1)
        if first_in_time:
            before = before.reshape(len(before), -1)
        elif last_in_time:  # From a grid to samples, which have the pilot blocks too.
            before = _at_antennas(before, draws.precoder[part], setup.band)
            is_data = np.tile(~setup.pilots.is_pilot(blocks), copies)
            data = after.reshape(len(after), -1, size + prefix)[:, is_data]
            after = scipy.fft.fft(data[..., prefix:], norm="ortho")
        if is_in_time := before.ndim == 2:
            before, after = (
                x.reshape(len(x), -1, size + prefix)[..., prefix:] for x in (before, after)
            )
        if (shape := _colouring(draws, names)) is not None:
            if is_in_time:
                before, after = (scipy.fft.fft(x, norm="ortho") for x in (before, after))
            before, is_in_time = before.copy(), False
            before[..., setup.band] *= shape.gain
        if before.shape[1] > blocks * copies:
            is_pilot = np.tile(setup.pilots.is_pilot(blocks), copies)
            split.pilot_gain[part] = _fit(before[:, is_pilot], after[:, is_pilot])
            before, after = before[:, ~is_pilot], after[:, ~is_pilot]
        entering, leaving = (np.vecdot(x, x).real.sum(axis=1, dtype=float) for x in (before, after))
        np.divide(leaving, entering, power[part], where=used.any(axis=1) & (leaving > 0))
        gain = split.gain[part] = _fit(before, after)
        if setup.pilots.among_data:
            split.pilot_gain[part] = gain
        error = after - gain[:, None, None] * before
        if is_in_time:
            error = scipy.fft.fft(error, norm="ortho", overwrite_x=True)
        total = (squared(error).mean(axis=1) * used).sum(axis=1) * (len(setup.band) / size)
        if last_in_time:  # Silent antennas have no part in the mean.
            total *= copies / np.maximum(draws.sending[part].sum(axis=1), 1)
        split.distortion[part] = total / np.maximum(used.sum(axis=1), 1)
    return Probe(split, power)


def _at_antennas(grid: Array, precoder: Array, band: Array) -> Array:
    """A grid of spatial streams as `[draws, antennas × blocks, N]`."""
    streams = by_stream(grid, precoder.shape[2])
    sent = np.zeros((len(grid), precoder.shape[1], *streams.shape[1::2]), grid.dtype)
    sent[..., band] = np.einsum("dtsn,dbsn->dtbn", precoder, streams[..., band])
    return sent.reshape(len(grid), -1, sent.shape[-1])


def _fit(before: Array, after: Array) -> Array:
    """The least-squares gain of each draw; 1 where nothing was sent."""
    energy = np.vecdot(before, before).real.sum(axis=1, dtype=float)
    match = np.vecdot(before, after).sum(axis=1, dtype=complex)
    return plain(np.where(energy > 0, match / np.maximum(energy, 1e-30), 1), np.complex64)
