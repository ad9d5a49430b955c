"""The equaliser whose weights change from block to block: with the channel, or with feedback."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import add_by
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._waveforms.modem.steps import spread, unspread

# The response `[draws, 1 or blocks, N]`; and for each draw, the noise, the gain and the distortion.
Knowledge = tuple[Array, Array, Array, Array]


@helper
def _doubt(
    checked: Array,
    left: Array,
    rest: Array,
    powers: Array,
    labels: Array,
    caution: int,
    work: Array,
    sums: Array,
) -> None:
    """Raise the residual of a group whose guess explains less of the signal than it claims to.

    Behind a deep fade, one large noise value can mislead a whole block's decisions at once. What
    they leave over, `rest`, shows that. `powers` are those of the path and of the noise.
    """
    size = len(labels)
    for n in range(size):
        wanted, unwanted, r = get(powers, n), get(powers, size + n), get(rest, n)
        share = np.float32(1) / ((get(left, n) + np.float32(1e-6)) * wanted + unwanted)
        bias = wanted * share
        put(work, n, bias * share * (r.real * r.real + r.imag * r.imag - unwanted))
        put(work, size + n, bias * bias)
    add_by(labels, work[0], work[1], sums)
    for group in range(len(sums)):
        put(work, group, np.float32(min(sums[group, 0] / max(sums[group, 1], 1e-30), 1.0)))
    for n in range(size):
        excess = max(get(work, get(labels, n)) - get(left, n), np.float32(0))
        put(checked, n, min(get(left, n) + np.float32(caution) * excess, np.float32(1)))


@sliced(draws="out variance spectra guess residual response noise gain distortion labels power")
def _weigh(
    out: Array,
    variance: Array,
    spectra: Array,
    guess: Array,
    residual: Array,
    response: Array,
    noise: Array,
    gain: Array,
    distortion: Array,
    labels: Array,
    power: Array,
    caution: int,
) -> None:
    """Cancel a guess whose error has the power `residual`, filter by MMSE, and add it back.

    The guess, the residual and the response may each have one block, which then serves all.
    """
    draws, blocks, size = spectra.shape
    powers, work = np.empty((2, size), np.float32), np.empty((2, size), np.float32)
    gains, paths, rest = np.empty((3, size), np.complex64)
    sums, ratios = np.empty((size + 1, 3)), np.empty((2, size + 1), np.float32)
    checked = np.empty(size, np.float32)
    for draw in range(draws):
        floor, own = max(noise[draw], np.float32(1e-20)), labels[draw]
        groups, relative = own.max(), distortion[draw]
        for n in range(size):
            gains[n] = gain[draw] * math.sqrt(power[draw, n])
        for block in range(blocks):
            for n in range(size if block < response.shape[1] else 0):
                h = get(response, (draw * response.shape[1] + block) * size + n)
                path = h * get(gains, n)
                put(paths, n, path)
                put(powers, n, path.real * path.real + path.imag * path.imag)
                put(powers, size + n, floor + relative * (h.real * h.real + h.imag * h.imag))
            left = residual[draw, block % residual.shape[1]]
            known, received = guess[draw, block % guess.shape[1]], spectra[draw, block]
            for n in range(size):
                put(rest, n, get(received, n) - get(paths, n) * get(known, n))
            if caution:
                _doubt(checked, left, rest, powers, own, caution, work, sums[: groups + 1])
                left = checked
            for n in range(size):
                wanted, unwanted = get(powers, n), get(powers, size + n)
                share = np.float32(1) / (get(left, n) * wanted + unwanted)
                put(work, n, unwanted * share)
                put(work, size + n, wanted * share)
                put(rest, n, get(rest, n) * get(paths, n).conjugate() * share)
            add_by(own, work[0], work[1], sums[: groups + 1])
            for group in range(groups + 1):
                inverse = 1 / max(sums[group, 1], 1e-30)
                ratio = (
                    min(max(sums[group, 0] * inverse, MIN_VARIANCE), MAX_VARIANCE)
                    if group
                    else MAX_VARIANCE
                )
                ratios[0, group], ratios[1, group] = (
                    sums[group, 2] * inverse * (ratio < MAX_VARIANCE),
                    ratio,
                )
            at = (draw * blocks + block) * size
            for n in range(size):
                put(out, at + n, get(known, n) + get(rest, n) * get(ratios, get(own, n)))
                put(variance, at + n, get(ratios, size + 1 + get(own, n)))


def equalize(
    spectra: Array,
    frame: Frame,
    channel: Knowledge,
    residual: float | Array,
    guess: Array | None = None,
    caution: int = 0,
) -> tuple[Array, Array]:
    """Unbiased symbols and their error variance, both `[draws, blocks, N]`.

    `guess` holds symbols whose error has the power `residual`, and is independent of the noise.
    Where the signal shows a larger error, the excess counts `caution` times.
    """
    one_block = (len(spectra), 1, spectra.shape[2])
    known = np.zeros(one_block, np.complex64) if guess is None else spread(guess, frame)
    left = (
        residual if isinstance(residual, np.ndarray) else np.full(one_block, residual, np.float32)
    )
    out, variance = empty(spectra.shape, np.complex64), empty(spectra.shape, np.float32)
    groups = frame.labels, frame.power
    _weigh(out, variance, spectra, known, left, *channel, *groups, caution)
    return unspread(out, frame), variance
