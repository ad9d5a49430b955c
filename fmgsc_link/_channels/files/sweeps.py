"""Sweeps of a network analyser: which trace is the channel, and its value at each subcarrier."""

import io
import re

import numpy as np

from fmgsc_link._common import Array, FmgscError, missing_extra
from fmgsc_link._compute.buffers import squared
from fmgsc_link._files.content import Content, Layout, covers
from fmgsc_link._text import as_text

_SAME_FREQUENCY = 1e-12  # Of the largest.
_CLEARLY = 2.0  # The lines of a pair carry so many times the power of any other pairing.
# For the two lines of a differential pair: the ports at its near end, and those at its far end.
_PAIRINGS = (((0, 2), (1, 3)), ((0, 1), (2, 3)), ((0, 1), (3, 2)))
_SIGNS = {"d": np.array([1, -1]), "c": np.array([1, 1])}
_ASYMPTOTIC = 0.5  # With a larger error from every other point, the spline follows no such law.
_BEYOND = 4  # Points outside the link's band that still bear on the interpolation.


def is_touchstone(data: bytes, ending: str) -> bool:
    """By the file's name, or by its option line."""
    options = rb"(?im)^\s*#\s*[kmg]?hz\s+[syzhg]\s+(ri|ma|db)\b"
    return bool(re.fullmatch(r"\.(s\dp|ts)", ending) or re.search(options, data[:65536]))


def _in_order(options: re.Match[str]) -> str:
    """The option line, whose entries may come in any order or be missing, as scikit-rf needs it.

    In version 1, the other parameters are divided by R. scikit-rf 2.3 undoes that wrongly for all
    but Z. S does not depend on it, so R is set to 1.
    """
    usual = {r"[kmg]?hz": "ghz", "[syzhg]": "s", "ri|ma|db": "ma", r"r\s+\S+": "r 50"}
    found = [(re.search(rf"\b({form})\b", options[1].lower()), x) for form, x in usual.items()]
    unit, parameter, form, resistance = (given[0] if given else x for given, x in found)
    is_scaled = parameter != "s" and "[version]" not in options.string.lower()
    return f"# {unit} {parameter} {form} {'r 1' if is_scaled else resistance}"


def touchstone(data: bytes, ending: str, layout: Layout) -> Content:
    """The S-parameter that `variable` names, or else the line from port 1 to port 2."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise missing_extra("files", "A Touchstone file") from None
    text = re.sub(r"(?m)^\s*#([^!\n]*)", _in_order, as_text(data), count=1)
    if re.search(r"(?im)^\s*\[mixed-mode order\]", text):
        raise FmgscError("its ports are in mixed mode; export the single-ended parameters")
    if re.search(r"(?im)^\s*\[matrix format\]\s*(lower|upper)", text):
        # Half a matrix is symmetric, so the order is moot; but scikit-rf 2.3 loses S21 by it.
        text = re.sub(r"(?im)^(\s*\[two-port data order\]\s*)21_12", r"\g<1>12_21", text)
    first = re.search(r"(?m)^\s*[-+.\d][^!\n]*", text)
    ports = re.sub(r"\D", "", ending) or (1 if first and len(first[0].split()) == 3 else 2)
    stream = io.StringIO(text)
    stream.name = f"sweep.s{ports}p"
    frequencies, matrices = Touchstone(stream).get_sparameter_arrays()
    name = layout.take("variable") or _through(matrices)
    values, origin = _parameter(matrices, name)
    if not np.isfinite(values).all():
        raise FmgscError(f"{name} holds NaN or infinity")
    return Content(values[None, None], is_arranged=True, frequencies=frequencies, origin=origin)


def _through(matrices: Array) -> str:
    powers = squared(matrices[:, 1:, 0]).mean(axis=0)
    if len(powers) > 1 and (strongest := int(powers.argmax()) + 2) != 2:
        raise FmgscError(
            f"S{strongest}1 is stronger than S21, which may be crosstalk; set channel.variable to "
            f'"S{strongest}1", "S21", or for a differential pair "Sdd21"'
        )
    return "S21"


def _parameter(matrices: Array, name: str) -> tuple[Array, str]:
    ports = matrices.shape[1]
    if (mixed := re.fullmatch(r"s([dc])([dc])([12])([12])", name.lower())) and ports == 4:
        powers = squared(matrices).mean(axis=0)
        carried = [powers[far, near].sum() for near, far in _PAIRINGS]
        ends = _PAIRINGS[best := int(np.argmax(carried))]
        if best == 2 or carried[best] < _CLEARLY * sorted(carried)[1]:
            raise FmgscError("for a pair, the lines must run 1→2 and 3→4, or 1→3 and 2→4")
        block = matrices[:, ends[int(mixed[3]) - 1]][:, :, ends[int(mixed[4]) - 1]]
        lines = " and ".join(f"{a + 1}→{b + 1}" for a, b in zip(*ends, strict=True))
        return _SIGNS[mixed[1]] @ block @ _SIGNS[mixed[2]] / 2, f"{name} of the lines {lines}"
    pair = re.fullmatch(r"[sS]([1-9])([1-9])", name)
    if not pair or max(int(pair[1]), int(pair[2])) > ports:
        raise FmgscError(
            f"it has no {name}; set channel.variable to one of S11 to S{ports}{ports}"
            + ", or to Sdd21" * (ports == 4)
        )
    return matrices[:, int(pair[1]) - 1, int(pair[2]) - 1], name.upper()


def resampled(values: Array, frequencies: Array, wanted: Array) -> tuple[Array, float]:
    """A sweep at other frequencies, without its mean delay; and the error's share of the power.

    That error is judged by interpolating from every other point, which leaves a cubic spline 16
    times as far off.
    """
    from scipy.interpolate import CubicSpline

    order = np.argsort(frequencies)
    values, frequencies = values[..., order], frequencies[order]
    if len(frequencies) < 2 or not np.diff(frequencies).all():
        raise FmgscError("a sweep needs at least two frequencies, and each only once")
    if not covers(frequencies, wanted, _SAME_FREQUENCY):
        raise FmgscError(
            f"it sweeps {frequencies[0]:g} to {frequencies[-1]:g} Hz, but the link needs "
            f"{wanted.min():g} to {wanted.max():g}; set channel.carrier_frequency_hz, or "
            "waveform.lowest_frequency_hz, and waveform.subcarrier_spacing_hz to fit"
        )
    first, last = np.searchsorted(frequencies, [wanted.min(), wanted.max()])
    near = slice(max(first - _BEYOND, 0), last + _BEYOND)
    values, frequencies = values[..., near], frequencies[near]
    steps = np.diff(frequencies)
    turns = values[..., 1:] * values[..., :-1].conj()
    slope = 0.0  # Of the phase. The short steps tell it first, and so unwrap the long ones.
    for longest in 1.5 * steps.min(), np.inf:
        some = steps <= longest
        left = (turns * np.exp(-1j * slope * steps))[..., some].sum(axis=(1, 2), keepdims=True)
        slope = slope + np.angle(left) / steps[some].mean()
    slow = values * np.exp(-1j * slope * (frequencies - wanted.mean()))
    error = 0.0
    slack = _SAME_FREQUENCY * np.abs(frequencies).max()
    is_between = np.abs(frequencies[np.searchsorted(frequencies, wanted - slack)] - wanted) > slack
    if len(frequencies) > 4 and is_between.any():
        coarse = CubicSpline(frequencies[::2], slow[..., ::2], axis=-1)(frequencies[1:-1:2])
        error = squared(coarse - slow[..., 1:-1:2]).mean() / max(squared(slow).mean(), 1e-300)
        error /= 16**2 if error < _ASYMPTOTIC else 1
    return np.asarray(CubicSpline(frequencies, slow, axis=-1)(wanted)), float(error)
