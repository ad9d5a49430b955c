"""Sends a few blocks through a nonlinear stage, and splits what comes out as Bussgang does.

y = g x + d,  with g = ⟨x, y⟩ / ⟨x, x⟩, so that the distortion d is uncorrelated with x.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._link.stages import stage_giving
from fmgsc_link._link.streams import by_stream
from fmgsc_link.parts._impairment import Impairment

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws

PROBING = 2  # The purpose that gives the probe bits of its own.
_ROUNDS = 2  # The distortion depends on the loading, which is therefore repeated.
_IN_TIME = ("idft", "pilots", "matched_filter")
_SYMBOLS = 4096  # Of one probe.


def probe_blocks(subcarriers: int) -> int:
    return -(-_SYMBOLS // subcarriers)


def adapt(draws: "Draws", signals: tuple[str, str], margin_db: float) -> Impairment:
    """See `Draws.probe`."""
    # Distortion depends on the waveform, which depends on the distortion: go round, and keep the
    # worst that was seen, so that the rounds cannot swing back and forth.
    worst = np.zeros(len(draws.taps))
    earlier = draws.loaded_for
    for _ in range(_ROUNDS if draws.setup.rule.adaptive else 0):
        found = _probe(draws, signals)
        worst = np.maximum(worst, found.distortion)
        expected = found._replace(distortion=worst * 10 ** (margin_db / 10))
        draws.allocate(expected.after(earlier))
    found = _probe(draws, signals)
    draws.impairment = found.after(draws.impairment)
    return found


def _probe(draws: "Draws", names: tuple[str, str]) -> Impairment:
    setup, count = draws.setup, len(draws.taps)
    size = setup.subcarriers
    prefix = setup["waveform.cyclic_prefix"]
    gains = np.ones((2, count), np.complex64)
    blocks = probe_blocks(size)
    split = Impairment(gains[0], gains[1], np.zeros(count, np.float32))
    for part, signals in draws._send_probe(names):
        used = signals["frame"].labels > 0
        before, after = (signals[name] for name in names)
        copies = 1
        if before.ndim == 3 and stage_giving(names[0]) in _IN_TIME:  # One antenna after the other.
            copies = before.shape[1]
            used = by_stream(used, setup.spatial_streams).any(axis=1)
            before, after = (x.reshape(len(x), -1) for x in (before, after))
        if is_in_time := before.ndim == 2:
            before, after = (
                x.reshape(len(x), -1, size + prefix)[..., prefix:] for x in (before, after)
            )
        if before.shape[1] > blocks * copies:
            is_pilot = np.tile(setup.pilots.is_pilot(blocks), copies)
            split.pilot_gain[part] = _fit(before[:, is_pilot], after[:, is_pilot])
            before, after = before[:, ~is_pilot], after[:, ~is_pilot]
        gain = split.gain[part] = _fit(before, after)
        if setup.pilots.layout == "comb":  # They lie within the data.
            split.pilot_gain[part] = gain
        error = after - gain[:, None, None] * before
        if is_in_time:
            error = scipy.fft.fft(error, norm="ortho", overwrite_x=True)
        total = (squared(error).mean(axis=1) * used).sum(axis=1) * (len(setup.band) / size)
        if copies > 1:  # Silent antennas have no part in the mean.
            total *= copies / np.maximum(draws._sending[part].sum(axis=1), 1)
        split.distortion[part] = total / np.maximum(used.sum(axis=1), 1)
    return split


def _fit(before: Array, after: Array) -> Array:
    """The least-squares gain of each draw; 1 where nothing was sent."""
    energy = np.vecdot(before, before).real.sum(axis=1, dtype=float)
    match = np.vecdot(before, after).sum(axis=1, dtype=complex)
    return plain(np.where(energy > 0, match / np.maximum(energy, 1e-30), 1), np.complex64)
