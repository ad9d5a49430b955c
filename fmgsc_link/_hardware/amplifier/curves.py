"""Models of amplifiers, all in one form: y[n] = Σ_m f_m(x[n − m]), with curves f_m of |x|.

The input saturates at |x| = 1, and the gain for small signals is 1. A curve is stored as a table of
f(r) / u against u = r / (1 + r), which stays finite from r = 0 to infinity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fmgsc_link._common import Array, FmgscError

_STEPS = 1024
# The coefficients of the orders 1, 3, 5 and so on, from 3GPP TR 38.803, annex A, and R4-165901.
POLYNOMIALS = {
    "gaas-2ghz": "-0.618347-0.785905j 2.0831-1.69506j -14.7229+16.8335j 61.6423-76.9171j "
    "-145.139+184.765j 190.61-239.371j -130.184+158.957j 36.0047-42.5192j",
    "gan-2ghz": "0.999952-0.00981788j -0.0618171+0.118845j -1.69917-0.464933j 3.27962+0.829737j "
    "-1.80821-0.454331j",
    "cmos-28ghz": "0.491576+0.870835j -1.26213+0.242689j 7.11693+5.14105j -30.7048-53.4924j "
    "73.8814+169.146j -96.7955-253.635j 65.0665+185.434j -17.5838-53.1786j",
    "gan-28ghz": "-0.334697-0.942326j 0.89015-0.72633j -2.58056+4.81215j 4.81548-9.54837j "
    "-4.41452+8.63164j 1.54271-2.94034j",
}
SALEH = (2.1587, 1.1517, 4.0033, 9.1040)


@dataclass(frozen=True, eq=False)
class Curves:
    """`tables` is `[memory + 1, steps + 1]`. `reading` says what a file was read as.

    `top_dbm` is the largest output of a table whose levels are in dBm.
    """

    tables: Array
    reading: str = ""
    doubt: str = ""
    top_dbm: float | None = None


def tabulated(output: Callable[[Array], Array]) -> Curves:
    """From the complex output for real inputs, with a row for each tap if there is memory."""
    u = np.linspace(0, 1, _STEPS + 1).clip(1e-9, 1 - 1e-9)
    tables = np.atleast_2d(output(u / (1 - u))) / u
    linear = tables[:, 0]
    if not np.abs(linear).max() > 1e-6 * np.abs(tables).max():
        raise FmgscError("it has no gain for small signals")
    turn = np.exp(1j * np.angle(linear[np.abs(linear).argmax()]))
    return Curves((tables / (np.linalg.norm(linear) * turn)).astype(np.complex64))


def rapp(smoothness: float, degrees: float, knee: float, exponent: float) -> Curves:
    """Rapp's curve, with the phase `degrees` × r^q / (knee^q + r^q), for the exponent q.

    That is the modified Rapp model of IEEE 802.11ad's evaluation methodology.
    """

    def output(r: Array) -> Array:
        amplitude = r * np.exp(-np.logaddexp(0, 2 * smoothness * np.log(r)) / (2 * smoothness))
        return np.asarray(
            amplitude * np.exp(1j * np.radians(degrees) / (1 + (knee / r) ** exponent))
        )

    return tabulated(output)


def saleh(gain: float, compression: float, turn: float, turn_compression: float) -> Curves:
    """A(r) = α r / (1 + β r²) and φ(r) = α' r² / (1 + β' r²). It saturates at r = 1 / √β.

    See Saleh, "Frequency-independent and frequency-dependent nonlinear models of TWT amplifiers",
    1981.
    """

    def output(drive: Array) -> Array:
        r = drive / np.sqrt(compression)
        phase = turn * r**2 / (1 + turn_compression * r**2)
        return np.asarray(gain * r / (1 + compression * r**2) * np.exp(1j * phase))

    return tabulated(output)


def polynomial(coefficients: Sequence[Sequence[complex]] | Array) -> Curves:
    """f_m(x) = Σ_k a[m, k] x |x|^2k. It holds only up to |x| = 1, so the input is clipped there.

    See Morgan et al., "A generalized memory polynomial model for digital predistortion of RF power
    amplifiers", 2006.
    """

    def output(r: Array) -> Array:
        r = np.minimum(r, 1)
        return np.array([r * np.polynomial.polynomial.polyval(r**2, row) for row in coefficients])

    return tabulated(output)
