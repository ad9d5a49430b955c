"""Spatial streams, and the linear receiver that turns each into a channel of its own.

On one subcarrier, y = H (g F x + d) + n: the streams x pass the precoder F and the transmitter's
gain g, and its distortion d takes the same channel H. All that y tells of x is in

    m = M y        M = g* Fᴴ Hᴴ Σ⁻¹        G = M H F g        Σ = the covariance of H d + n

If stream s has the power v_s about a guess x̄_s, the MMSE error has the covariance
A = (G + diag(1/v))⁻¹. With the others as noise, the stream then has the SINR γ_s = 1/A_ss − 1/v_s.
Zero forcing is the limit of a large v. See Tse and Viswanath, "Fundamentals of Wireless
Communication", chapter 8.

Matrices are `[..., rows, columns, N]`, and vectors `[..., streams, N]`. In a frame and on the grid,
stream s of subcarrier n has the place n × streams + s, as 5G NR maps its layers.
"""

import numpy as np

from fmgsc_link._common import Array

_LOADING = 1e-13  # On the diagonal, so that a channel of low rank can be inverted at any SNR.


def product(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("...ijn,...jkn->...ikn", left, right))


def applied(matrix: Array, vector: Array) -> Array:
    return np.asarray(np.einsum("...ijn,...jn->...in", matrix, vector))


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-2, -3)


def diagonal(matrix: Array) -> Array:
    return np.asarray(np.einsum("...iin->...in", matrix).real)


def by_stream(values: Array, streams: int) -> Array:
    """From `[..., N × streams]` to `[..., streams, N]`."""
    return values.reshape(*values.shape[:-1], -1, streams).swapaxes(-1, -2)


def side_by_side(values: Array) -> Array:
    """The inverse of `by_stream`."""
    return values.swapaxes(-1, -2).reshape(*values.shape[:-2], -1)


def reciprocal(values: Array) -> Array:
    """1/x, and 0 for a stream that is silent."""
    return np.asarray(np.divide(1, values, out=np.zeros(values.shape), where=values > 0))


def inverse(gram: Array, added: float | Array) -> Array:
    """(G + diag(added))⁻¹, by Gauss and Jordan. A positive definite matrix needs no pivoting."""
    size = gram.shape[-2]
    added = added + _LOADING * diagonal(gram)
    matrix = gram + added[..., None, :] * np.eye(size)[..., None]
    for k in range(size):
        column = matrix[..., :, k, :].copy()
        scale = 1 / column[..., k, :].real
        matrix[..., :, k, :] = np.eye(size)[k, :, None]
        row = matrix[..., k, :, :] * scale[..., None, :]
        matrix -= column[..., :, None, :] * row[..., None, :, :]
        matrix[..., k, :, :] = row
    return np.asarray(matrix)


def matched_filter(
    response: Array, noise: Array, precoder: Array, distortion: float | Array
) -> tuple[Array, Array]:
    """M and G. `noise` is `[..., 1 or receive antennas, N]`, and `precoder` holds the gain."""
    matched = adjoint(response.astype(complex)) / noise[..., None, :, :]
    gram = product(matched, response)
    if np.any(distortion):  # By the matrix inversion lemma.
        matched = product(inverse(distortion * gram, 1.0), matched)
        gram = product(matched, response)
    return product(adjoint(precoder), matched), product(adjoint(precoder), product(gram, precoder))


def stream_sinr(gram: Array, power: float | Array) -> tuple[Array, Array]:
    """γ, and the rows A_s / A_ss, which make γ_s (x_s − x̄_s) and noise of m − G x̄."""
    errors = inverse(gram, 1 / power)
    own = diagonal(errors)
    return (1 / own - 1 / power).clip(0), errors / own[..., None, :]


def cancelled(
    separated: Array, sinr: Array, gram: Array, guess: Array, residual: Array
) -> tuple[Array, Array]:
    """Each stream as √γ x + noise of variance 1, with guesses of the others taken out; and its γ.

    `separated` and `sinr` are the same without any guess, which m is got back from.
    """
    mean = separated * (np.sqrt(sinr) / (1 + sinr))
    sinr, rows = stream_sinr(gram, residual)
    unexplained = mean + applied(gram, mean - guess)
    return (sinr * guess + applied(rows, unexplained)) * reciprocal(np.sqrt(sinr)), sinr


def singular_vectors(response: Array, streams: int) -> Array:
    """The strongest right singular vectors of each subcarrier, with their first entry real."""
    vectors = np.linalg.eigh(np.moveaxis(product(adjoint(response), response), -1, -3))[1]
    vectors = vectors[..., ::-1][..., :streams]
    vectors = vectors * np.exp(-1j * np.angle(vectors[..., :1, :]))
    return np.asarray(np.moveaxis(vectors, -3, -1))


def capacity(response: Array, noise: Array) -> Array:
    """log2 det(I + Hᴴ H / σ²) on each subcarrier: at equal power, with the best receiver."""
    gram = np.moveaxis(product(adjoint(response), response) / noise[..., None, :, :], -1, -3)
    return np.asarray(np.linalg.slogdet(gram + np.eye(gram.shape[-1]))[1] / np.log(2))
