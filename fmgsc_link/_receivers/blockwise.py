"""The equaliser whose weights change from block to block: with the channel, or with feedback."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._compute.tiles import add_by
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE
from fmgsc_link._waveforms.modem.steps import spread, unspread

# The response `[draws, 1 or blocks, N]`; and for each draw, the noise, the gain and the distortion.
Knowledge = tuple[Array, Array, Array, Array]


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
) -> None:
    """Cancel a guess whose error has the power `residual`, filter by MMSE, and add it back.

    The guess, the residual and the response may each have one block, which then serves all.
    """
    draws, blocks, size = spectra.shape
    errors, biases, paths = (
        np.empty(size, np.float32),
        np.empty(size, np.float32),
        np.empty(size, np.complex64),
    )
    sums, ratios, rest = (
        np.empty((size + 1, 3)),
        np.empty((2, size + 1), np.float32),
        np.empty(size, np.complex64),
    )
    for draw in range(draws):
        floor, relative, groups = max(noise[draw], np.float32(1e-20)), distortion[draw], 0
        for n in range(size):
            paths[n], groups = gain[draw] * math.sqrt(power[draw, n]), max(groups, labels[draw, n])
        for block in range(blocks):
            channel, left = (
                response[draw, block % response.shape[1]],
                residual[draw, block % residual.shape[1]],
            )
            known, received, own = (
                guess[draw, block % guess.shape[1]],
                spectra[draw, block],
                labels[draw],
            )
            for n in range(size):
                h = get(channel, n)
                path, unwanted = (
                    h * get(paths, n),
                    floor + relative * (h.real * h.real + h.imag * h.imag),
                )
                wanted = path.real * path.real + path.imag * path.imag
                share = np.float32(1) / (get(left, n) * wanted + unwanted)
                put(errors, n, unwanted * share)
                put(biases, n, wanted * share)
                put(rest, n, (get(received, n) - path * get(known, n)) * path.conjugate() * share)
            add_by(own, errors, biases, sums[: groups + 1])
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
) -> tuple[Array, Array]:
    """Unbiased symbols and their error variance, both `[draws, blocks, N]`.

    `guess` holds symbols whose error has the power `residual`, and is independent of the noise.
    """
    one_block = (len(spectra), 1, spectra.shape[2])
    known = np.zeros(one_block, np.complex64) if guess is None else spread(guess, frame)
    left = (
        residual if isinstance(residual, np.ndarray) else np.full(one_block, residual, np.float32)
    )
    out, variance = empty(spectra.shape, np.complex64), empty(spectra.shape, np.float32)
    _weigh(out, variance, spectra, known, left, *channel, frame.labels, frame.power)
    return unspread(out, frame), variance
