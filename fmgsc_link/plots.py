"""Plots of one link's signals. Each takes matplotlib axes, or makes them, and returns them.

Curves of results are methods of `Results`.
"""

from contextlib import AbstractContextManager

import matplotlib as mpl
import numpy as np
import numpy.typing as npt
from matplotlib.axes import Axes

from fmgsc_link._common import FmgscError
from fmgsc_link._report.style import COLORS, MARKERS, TRUETYPE, axes_or_new, finish

__all__ = ["constellation", "envelope", "groups", "journal_column", "taps"]


def journal_column() -> AbstractContextManager[None]:
    """In this `with` block, new figures are 3.5 inches wide, with 8-point serif text."""
    settings = TRUETYPE | {"figure.figsize": (3.5, 2.6), "savefig.dpi": 600}
    settings |= {"font.size": 8, "font.family": "STIXGeneral", "mathtext.fontset": "stix"}
    settings |= {
        "lines.linewidth": 1.0,
        "lines.markersize": 3.5,
        "legend.fontsize": 7,
        "legend.handlelength": 2.6,
    }
    return mpl.rc_context(settings)


def _vector(values: npt.ArrayLike, name: str) -> npt.NDArray[np.complex128]:
    array = np.atleast_1d(np.squeeze(np.asarray(values, complex)))
    if array.ndim != 1:
        raise FmgscError(f"{name} must be of one draw, not of shape {array.shape}")
    return array


def taps(impulse_response: npt.ArrayLike, ax: Axes | None = None) -> Axes:
    """The magnitude of each tap of one draw."""
    ax = axes_or_new(ax)
    ax.stem(np.abs(_vector(impulse_response, "impulse_response")), basefmt="none")
    ax.set_ylim(bottom=0)
    return finish(ax, "Delay (samples)", "Tap magnitude")


def groups(response: npt.ArrayLike, labels: npt.ArrayLike, ax: Axes | None = None) -> Axes:
    """One draw's complex frequency response in dB, with each subcarrier marked by its group."""
    ax = axes_or_new(ax)
    gains_db = 20 * np.log10(np.maximum(np.abs(_vector(response, "response")), 1e-6))
    members = _vector(labels, "labels").real.astype(int)
    ax.plot(gains_db, color="0.75", linewidth=1)
    for group in np.unique(members):
        where = np.flatnonzero(members == group)
        color = COLORS[(group - 1) % len(COLORS)] if group else "0.45"
        marker = MARKERS[(group - 1) % len(MARKERS)] if group else "x"
        name = f"group {group}" if group else "unused"
        label = name if members.max() <= 8 or not group else None
        ax.plot(where, gains_db[where], marker, color=color, markersize=4, label=label)
    return finish(ax, "Subcarrier", "Gain (dB)")


def envelope(waveform: npt.ArrayLike, oversampling: int = 8, ax: Axes | None = None) -> Axes:
    """The power of a stretch of waveform over its mean, with the peak marked."""
    ax = axes_or_new(ax)
    power = np.abs(_vector(waveform, "waveform")) ** 2
    power /= max(power.mean(), 1e-30)
    ax.plot(np.arange(len(power)) / oversampling, power, color=COLORS[0], linewidth=0.9)
    peak = f"peak, {10 * np.log10(max(power.max(), 1e-30)):.1f} dB"
    ax.axhline(power.max(), color="0.35", linestyle=":", label=peak)
    return finish(ax, "Time (symbols)", "Power over its mean")


def constellation(symbols: npt.ArrayLike, ax: Axes | None = None) -> Axes:
    """Complex symbols of any shape in the plane; the first 5,000 of them."""
    ax = axes_or_new(ax)
    points = np.ravel(np.asarray(symbols, complex))[:5000]
    ax.plot(points.real, points.imag, ".", color=COLORS[0], markersize=2, alpha=0.5)
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "In-phase", "Quadrature")
