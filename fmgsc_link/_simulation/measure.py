"""One chunk of work: some draws of a task, measured and summed."""

import numpy as np
import scipy.fft

from fmgsc_link._common import LINK_REVISION, FmgscError
from fmgsc_link._kernels.grouping import group_sinr
from fmgsc_link._results.counts import PAPR_BIN_DB, Counts, Ratio
from fmgsc_link._simulation.draws import Draws, power, prepare
from fmgsc_link._simulation.task import Task

# The window's main lobe must be narrow beside the roll-off, or it would limit the ACLR.
_SPECTRUM_BINS_PER_BAND, _BINS_KEPT_AS_ONE = 512, 16
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)


def measure(task: Task, start: int, stop: int) -> Counts:
    """The counts of draws `start` to `stop`. They depend on nothing but the arguments."""
    if task.revision != LINK_REVISION:
        raise FmgscError("a worker has another release of fmgsc-link than the client")
    draws, counts, wanted = prepare(task, start, stop), Counts(stop - start), task.settings.measure
    _describe_allocation(draws, counts)
    if "rate" in wanted:
        ideal = power(draws.response) / task.settings.noise_variance
        for name, rates in zip(
            ("rate_gap", "rate_quantized"), task.allocator.predict(ideal), strict=True
        ):
            counts.add_ratio(name, Ratio.of(rates))
    if "papr" in wanted:
        _measure_papr(draws, counts)
    if task.amplified:
        _measure_amplifier(draws, counts)
    if "link" in wanted:
        _measure_link(draws, counts)
    return counts


def _describe_allocation(draws: Draws, counts: Counts) -> None:
    allocation = draws.allocation
    used = allocation.labels > 0
    count = used.sum(axis=1)
    sinr = group_sinr(draws.snr() * allocation.power, allocation.labels)
    counts.add_ratio("rate_sent", Ratio.of(allocation.rate))
    counts.add_ratio("used", Ratio.of(count, used.shape[1]))
    counts.add_ratio(
        "capped", Ratio.of(draws.task.allocator.capped(draws.known_snr, allocation), count)
    )
    counts.add_ratio("predicted_error", Ratio.of((used / (1 + sinr)).sum(axis=1), count))


def _measure_papr(draws: Draws, counts: Counts) -> None:
    for _, _, signals in draws.send(draws.task.settings.papr_blocks, ("papr_db",)):
        papr_db = signals["papr_db"].astype(float)
        sent = np.isfinite(papr_db)
        counts.add_ratio(
            "papr_db", Ratio.of(np.where(sent, papr_db, 0).sum(axis=1), sent.sum(axis=1))
        )
        bins = np.maximum(papr_db[sent] / PAPR_BIN_DB, 0).astype(int)
        counts.add_histogram("papr", np.bincount(bins, minlength=1))


def _measure_amplifier(draws: Draws, counts: Counts) -> None:
    s, allocation = draws.task.settings, draws.allocation
    wanted = power(draws.gain) * allocation.power.sum(axis=1)
    counts.add_ratio(
        "evm", Ratio.of(draws.distortion * (allocation.labels > 0).sum(axis=1), wanted)
    )
    size = _SPECTRUM_BINS_PER_BAND * s.waveform.oversampling
    phase = 2 * np.pi * np.arange(size) / size
    window = np.sum([c * np.cos(k * phase) for k, c in enumerate(_BLACKMAN_HARRIS)], 0, np.float32)
    frequencies = (np.arange(size) - size // 2) / _SPECTRUM_BINS_PER_BAND
    bands = np.round(frequencies / (1 + s.waveform.rolloff))
    pilots = s.pilot_blocks * (s.waveform.subcarriers + s.waveform.cyclic_prefix)
    for _, _, signals in draws.send(s.papr_blocks, ("amplified",)):
        waveform = signals["amplified"][:, pilots * s.waveform.oversampling :]
        waveform = np.pad(waveform, ((0, 0), (0, -waveform.shape[1] % size)))
        segments = scipy.fft.fft(waveform.reshape(-1, size) * window)
        density = scipy.fft.fftshift(power(segments).sum(axis=0, dtype=float))
        counts.add_histogram("spectrum", density.reshape(-1, _BINS_KEPT_AS_ONE).sum(axis=1))
        counts.add_histogram("channels", np.array([density[bands == i].sum() for i in (-1, 0, 1)]))


def _measure_link(draws: Draws, counts: Counts) -> None:
    s, allocation, total = draws.task.settings, draws.allocation, len(draws.taps)
    owners, errors, squared = [], [], []
    for part, frame, signals in draws.send(s.blocks, ("bit_errors", "squared_error")):
        data = frame.is_data
        owners.append(frame.draw[data] + part.start)
        errors.append(signals["bit_errors"][data])
        squared.append(signals["squared_error"])
    owner, wrong, size = np.concatenate(owners), np.concatenate(errors), s.code.codeword_bits
    sent, failed = (
        np.bincount(owner, minlength=total),
        np.bincount(owner[wrong > 0], minlength=total),
    )
    used, uses = allocation.labels > 0, s.blocks * s.waveform.subcarriers
    code = draws.task.code
    nominal = np.array([n * float(r) for n, r in zip(code.lengths, code.code_rates, strict=True)])
    load = allocation.rate * uses
    for name, ratio in {
        "ber": Ratio.of(np.bincount(owner, wrong, total), sent * size),
        "codeword_ber": Ratio.of(wrong, size),
        "bler": Ratio.of(failed, sent),
        "throughput": Ratio.of((sent - failed) * size, uses),
        "padding": Ratio.of(np.maximum(load - sent * nominal.mean(), 0), load),
        "measured_error": Ratio.of((np.concatenate(squared) * used).sum(1, float), used.sum(1)),
    }.items():
        counts.add_ratio(name, ratio)
