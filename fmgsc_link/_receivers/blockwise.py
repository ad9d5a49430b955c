"""The equaliser whose weights change from block to block: with the channel, or with feedback."""

import math

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty, plain
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.labels import add_by
from fmgsc_link._compute.simd import get, put
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._link.frame import Frame
from fmgsc_link._link.sinr import MAX_VARIANCE, MIN_VARIANCE


@helper
def _raise_residual(
    checked: Array,
    left: Array,
    rest: Array,
    powers: Array,
    labels: Array,
    excess_weight: int,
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
        put(checked, n, min(get(left, n) + np.float32(excess_weight) * excess, np.float32(1)))


@sliced(draws="out variance spectra guess residual response noise labels power")
def _weigh(
    out: Array,
    variance: Array,
    spectra: Array,
    guess: Array,
    residual: Array,
    response: Array,
    noise: Array,
    labels: Array,
    power: Array,
    excess_weight: int,
) -> None:
    """Cancel a guess x̄ whose error has the power v, filter by MMSE, and add the guess back.

        x̂ = x̄ + w (y − a x̄) / μ        w = a* / (v |a|² + σ²)        μ = mean(w a) over the group

    a is the response times the amplitude, and the error variance is mean(σ² w / a*) / μ. See
    Tüchler and Singer, "Turbo equalization: an overview", IEEE Trans. Information Theory, 2011.
    The guess, v, the response and the noise may each have one block, which then serves all.
    """
    draws, blocks, size = spectra.shape
    powers, work = np.empty((2, size), np.float32), np.empty((2, size), np.float32)
    paths, rest = np.empty((2, size), np.complex64)
    amplitudes = np.empty(size, np.float32)
    sums, ratios = np.empty((size + 1, 3)), np.empty((2, size + 1), np.float32)
    checked = np.empty(size, np.float32)
    for draw in range(draws):
        own = labels[draw]
        groups = own.max()
        totals = sums[: groups + 1]
        for n in range(size):
            amplitudes[n] = math.sqrt(power[draw, n])
        for block in range(blocks):
            if block < response.shape[1]:
                gains, floors = response[draw, block], noise[draw, block % noise.shape[1]]
                for n in range(size):
                    h, amplitude = get(gains, n), get(amplitudes, n)
                    x, y = h.real * amplitude, h.imag * amplitude
                    put(paths, n, np.complex64(complex(x, y)))
                    put(powers, n, x * x + y * y)
                    put(powers, size + n, max(get(floors, n), np.float32(1e-20)))
            left = residual[draw, block % residual.shape[1]]
            known, received = guess[draw, block % guess.shape[1]], spectra[draw, block]
            for n in range(size):
                put(rest, n, get(received, n) - get(paths, n) * get(known, n))
            if excess_weight:
                _raise_residual(checked, left, rest, powers, own, excess_weight, work, totals)
                left = checked
            for n in range(size):
                wanted, unwanted = get(powers, n), get(powers, size + n)
                share = np.float32(1) / (get(left, n) * wanted + unwanted)
                put(work, n, unwanted * share)
                put(work, size + n, wanted * share)
                put(rest, n, get(rest, n) * get(paths, n).conjugate() * share)
            add_by(own, work[0], work[1], totals)
            for group in range(groups + 1):
                inverse = 1 / max(sums[group, 1], 1e-30)
                ratio = (
                    min(max(sums[group, 0] * inverse, MIN_VARIANCE), MAX_VARIANCE)
                    if group
                    else MAX_VARIANCE
                )
                ratios[0, group] = sums[group, 2] * inverse * (ratio < MAX_VARIANCE)
                ratios[1, group] = ratio
            at = (draw * blocks + block) * size
            for n in range(size):
                put(out, at + n, get(known, n) + get(rest, n) * get(ratios, get(own, n)))
                put(variance, at + n, get(ratios, size + 1 + get(own, n)))


def equalize(
    grid: Array,
    frame: Frame,
    state: tuple[Array, Array],
    residual: float | Array,
    guess: Array | None = None,
    excess_weight: int = 0,
) -> tuple[Array, Array]:
    """The grid without bias, and the error variance of its symbols, both `[draws, blocks, N]`.

    `guess` is a spread grid whose error has the power `residual`, and is independent of the noise.
    Where the signal shows a larger error, the excess counts `excess_weight` times.
    """
    response, noise = (plain(values[:, 0], None) for values in state)
    if response.shape[1] not in (1, grid.shape[1]):
        raise FmgscError(f"the equaliser needs a response for each of {grid.shape[1]} blocks")
    one_block = (len(grid), 1, grid.shape[2])
    guess = np.zeros(one_block, np.complex64) if guess is None else guess
    if not isinstance(residual, np.ndarray):
        residual = np.full(one_block, residual, np.float32)
    out, variance = empty(grid.shape, np.complex64), empty(grid.shape, np.float32)
    _weigh(
        out,
        variance,
        grid,
        guess,
        residual,
        response,
        noise,
        frame.labels,
        frame.power,
        excess_weight,
    )
    return out, variance
