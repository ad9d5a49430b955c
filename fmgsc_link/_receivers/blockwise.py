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
        wanted, unwanted, r = get(powers[0], n), get(powers[1], n), get(rest, n)
        share = np.float32(1) / ((get(left, n) + np.float32(1e-6)) * wanted + unwanted)
        bias = wanted * share
        put(work[0], n, bias * share * (r.real * r.real + r.imag * r.imag - unwanted))
        put(work[1], n, bias * bias)
    add_by(labels, work[0], work[1], sums)
    for group in range(len(sums)):
        put(work, group, np.float32(min(sums[group, 0] / max(sums[group, 1], 1e-30), 1.0)))
    for n in range(size):
        excess = max(get(work, get(labels, n)) - get(left, n), np.float32(0))
        put(checked, n, min(get(left, n) + np.float32(excess_weight) * excess, np.float32(1)))


@helper
def _set_paths(paths: Array, powers: Array, response: Array, noise: Array, power: Array) -> None:
    """a, and the powers |a|² and σ², for one block."""
    for n in range(len(paths)):
        h, amplitude = get(response, n), np.float32(math.sqrt(get(power, n)))
        x, y = h.real * amplitude, h.imag * amplitude
        put(paths, n, np.complex64(complex(x, y)))
        put(powers[0], n, x * x + y * y)
        put(powers[1], n, max(get(noise, n), np.float32(1e-20)))


@helper
def _weigh_draw(
    results: tuple[Array, Array],
    spectra: Array,
    feedback: tuple[Array, Array, int],
    state: tuple[Array, Array],
    labels: Array,
    power: Array,
    spaces: tuple[Array, Array, Array],
) -> None:
    """Cancel a guess x̄ whose error has the power v, filter by MMSE, and add the guess back.

        x̂ = x̄ + w (y − a x̄) / μ        w = a* / (v |a|² + σ²)        μ = mean(w a) over the group

    a is the response times the amplitude, and the error variance is mean(σ² w / a*) / μ. See
    Tüchler and Singer, "Turbo equalization: an overview", IEEE Trans. Information Theory, 2011.
    The guess, v, the response and the noise may each have one block, which then serves all.
    """
    out, variance = results
    guess, residual, excess_weight = feedback
    response, noise = state
    paths, rest = spaces[0][0], spaces[0][1]
    powers, work, checked = spaces[1][0], spaces[1][1], spaces[1][2, 0]
    sums = spaces[2]
    blocks, size = spectra.shape
    for block in range(blocks):
        if block < len(response):
            _set_paths(paths, powers, response[block], noise[block % len(noise)], power)
        left = residual[block % len(residual)]
        known, received = guess[block % len(guess)], spectra[block]
        for n in range(size):
            put(rest, n, get(received, n) - get(paths, n) * get(known, n))
        if excess_weight:
            _raise_residual(checked, left, rest, powers, labels, excess_weight, work, sums)
            left = checked
        for n in range(size):
            wanted, unwanted = get(powers[0], n), get(powers[1], n)
            share = np.float32(1) / (get(left, n) * wanted + unwanted)
            put(work[0], n, unwanted * share)
            put(work[1], n, wanted * share)
            put(rest, n, get(rest, n) * get(paths, n).conjugate() * share)
        add_by(labels, work[0], work[1], sums)
        scales, errors = work[0], work[1]  # Of each group.
        for group in range(len(sums)):
            inverse = 1 / max(sums[group, 1], 1e-30)
            ratio = min(max(sums[group, 0] * inverse, MIN_VARIANCE), MAX_VARIANCE)
            ratio = ratio if group else MAX_VARIANCE
            scales[group] = sums[group, 2] * inverse * (ratio < MAX_VARIANCE)
            errors[group] = ratio
        for n in range(size):
            put(out, block * size + n, get(known, n) + get(rest, n) * get(scales, get(labels, n)))
            put(variance, block * size + n, get(errors, get(labels, n)))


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
    """The blocks' loop is in a helper, which counts no references to the rows that it takes."""
    draws, _, size = spectra.shape
    values, reals = np.empty((2, size), np.complex64), np.empty((3, 2, size + 1), np.float32)
    sums = np.empty((size + 1, 3))
    for draw in range(draws):
        feedback = guess[draw], residual[draw], excess_weight
        known = (response[draw], noise[draw]), labels[draw], power[draw]
        spaces = values, reals, sums[: labels[draw].max() + 1]
        _weigh_draw((out[draw], variance[draw]), spectra[draw], feedback, *known, spaces)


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
