"""From channel draws to the link's inputs: sounding, allocation, and probing the amplifier."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft

from fmgsc_link._allocation.allocation import Allocation, TrustedFrame
from fmgsc_link._channels.response import frequency_response
from fmgsc_link._common import Array
from fmgsc_link._kernels.jit import plain
from fmgsc_link._simulation.task import Task

# Each use of a draw has bits and noise of its own.
DATA, SOUNDING, PROBE = range(3)

_PROBE_ROUNDS, _PROBE_SYMBOLS = 2, 4096


def power(values: Array) -> Array:
    """|x|²."""
    return np.asarray(values.real**2 + values.imag**2)


@dataclass
class Draws:
    """Consecutive draws of a task. `prepare` makes them."""

    task: Task
    start: int
    taps: Array
    response: Array
    allocation: Allocation
    known_snr: Array = field(init=False)  # What the allocation was made for.
    # The amplifier's Bussgang gains on data and on pilots, and its distortion on a used subcarrier.
    gain: Array = field(init=False)
    pilot_gain: Array = field(init=False)
    distortion: Array = field(init=False)

    def __post_init__(self) -> None:
        self.gain, self.pilot_gain = np.ones((2, len(self.taps)), np.complex64)
        self.distortion = np.zeros(len(self.taps), np.float32)

    def snr(self) -> Array:
        """Each subcarrier's true SNR at equal power, with distortion counted as noise."""
        gains, noise = power(self.response), self.task.settings.noise_variance
        return _with_amplifier(gains, noise, self.gain, self.distortion)

    def inputs(self, part: slice, blocks: int, purpose: int = DATA) -> dict[str, Any]:
        """The link's inputs for some of the draws."""
        from fmgsc_link.models._inputs import link_inputs

        s, pilot_gain = self.task.settings, self.pilot_gain[part]
        inputs = link_inputs(
            self.allocation[part].frame(self.task.code, blocks),
            self.taps[part],
            self.response[part],
            s.noise_variance,
            (s.seed, purpose, self.start + part.start),
            s.backend,
        )
        if not self.task.amplified:
            return inputs
        # An estimate from pilots already holds the gain that the pilots met.
        gain, distortion = self.gain[part] / pilot_gain, self.distortion[part] / power(pilot_gain)
        return inputs | {"gain": gain, "distortion": distortion}

    def send(
        self, blocks: int, outputs: tuple[str, ...], purpose: int = DATA
    ) -> Iterator[tuple[slice, Any, dict[str, Array]]]:
        """Run the link batch by batch. Yields the draws, their frame and the outputs."""
        from fmgsc_link._simulation import links

        link = links.link_for(self.task)
        shaped = link.pulse_shaping or "papr_db" in outputs
        batches = 1
        if link.backend == "numba" and not shaped:  # So fast that Python's share of a call shows.
            batches = 2 if self.task.own.layers else 4  # Own layers keep more signals in memory.
        step = self.task.batch_draws(blocks, shaped, batches)
        for first in range(0, len(self.taps), step):
            part = slice(first, first + step)
            inputs = self.inputs(part, blocks, purpose)
            inputs["frame"] = TrustedFrame(*inputs["frame"])
            yield part, inputs["frame"], links.call(link, inputs, outputs)


def prepare(task: Task, start: int, stop: int) -> Draws:
    """Draw the channels, and allocate on what the transmitter can know of them."""
    s = task.settings
    size, noise = s.waveform.subcarriers, s.noise_variance
    taps, earlier = task.channel.draw(s.seed, start, stop)
    response = frequency_response(taps, size)
    known = response if earlier is taps else frequency_response(earlier, size)
    if s.pilot_blocks:
        known = _sound(task, start, earlier, known)
        noise *= 1 + min(s.waveform.cyclic_prefix + 1, size) / (size * s.pilot_blocks)
    gains, margin = power(known), 10 ** (s.adaptation.margin_db / 10)
    snr = gains / (noise * margin)
    draws = Draws(task, start, taps, response, task.allocator.allocate(snr))
    if task.amplified:
        # Distortion depends on the waveform, which depends on the distortion: go round, and
        # keep the worst that was seen, so that the rounds cannot swing back and forth.
        worst = np.zeros(len(taps))
        for _ in range(_PROBE_ROUNDS if s.adaptation.rule != "fixed" else 0):
            _probe(draws)
            worst = np.maximum(worst, draws.distortion)
            counted = worst * 10 ** (s.amplifier.distortion_margin_db / 10)
            seen = gains / power(draws.pilot_gain)[:, None]
            snr = _with_amplifier(seen, noise, draws.gain, counted) / margin
            draws.allocation = task.allocator.allocate(snr)
        _probe(draws)
    draws.known_snr = snr
    return draws


def _with_amplifier(gains: Array, noise: float, gain: Array, distortion: Array) -> Array:
    return np.asarray(power(gain)[:, None] * gains / (noise + distortion[:, None] * gains))


def _sound(task: Task, start: int, taps: Array, response: Array) -> Array:
    """The estimate from the pilots of an earlier frame, which went through the same layers."""
    silence = Allocation.from_labels(np.zeros(response.shape, np.int32), 0, 0.0)
    batches = Draws(task, start, taps, response, silence).send(1, ("estimate",), SOUNDING)
    return np.concatenate([signals["estimate"] for _, _, signals in batches]).astype(complex)


def _probe(draws: Draws) -> None:
    """Send a few blocks through the amplifier, and split what comes out as Bussgang does."""
    s = draws.task.settings
    size, prefix = s.waveform.subcarriers, s.waveform.cyclic_prefix
    for part, frame, signals in draws.send(-(-_PROBE_SYMBOLS // size), ("signal", "sent"), PROBE):
        before, after = (
            signals[name].reshape(len(frame.labels), -1, size + prefix)[..., prefix:]
            for name in ("signal", "sent")
        )
        if s.pilot_blocks:
            draws.pilot_gain[part] = _fit(before[:, : s.pilot_blocks], after[:, : s.pilot_blocks])
        before, after = before[:, s.pilot_blocks :], after[:, s.pilot_blocks :]
        gain = draws.gain[part] = _fit(before, after)
        error = power(scipy.fft.fft(after - gain[:, None, None] * before, norm="ortho")).mean(
            axis=1
        )
        used = frame.labels > 0
        draws.distortion[part] = (error * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)


def _fit(before: Array, after: Array) -> Array:
    """The least-squares gain of each draw; 1 where nothing was sent."""
    energy = power(before).sum(axis=(1, 2), dtype=float)
    match = (after * before.conj()).sum(axis=(1, 2), dtype=complex)
    return plain(np.where(energy > 0, match / np.maximum(energy, 1e-30), 1), np.complex64)
