"""From random bits to symbols, and from noisy symbols to LLRs."""

import re
from functools import cache
from typing import Any, cast

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.formats import Columns, columns_of, opened
from fmgsc_link._files.names import kind_of
from fmgsc_link._link.constellation import Constellation, HalfPiBpsk, Qam
from fmgsc_link._modulation.cross import CrossQam
from fmgsc_link._modulation.shaped import ShapedQam
from fmgsc_link._text import naming
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._keys import FileKeys
from fmgsc_link.parts._kinds import Modulation
from fmgsc_link.parts._mcs import mcs_of
from fmgsc_link.parts._part import Adapter, Remarks, kernels_only
from fmgsc_link.parts._registry import adapts, enter

MOST_PSK_BITS = 6
# ETSI EN 302 307-1, 5.4: the radii for the code rate 3/4, and each label's ring and angle in 7.5°.
_APSK: list[tuple[tuple[float, ...], str, str]] = [
    ((1,), "00", "0 24"),
    ((1,), "0000", "6 -6 18 -18"),
    ((1,), "00000000", "6 0 24 30 12 42 18 36"),
    ((1, 2.85), "1111111111110000", "6 -6 18 -18 2 -2 22 -22 10 -10 14 -14 6 -6 18 -18"),
    (
        (1, 2.84, 5.27),
        "11111111222222221010101022222222",
        "6 10 -6 -10 18 14 -18 -14 3 9 -6 -12 18 12 -21 -15 2 6 -2 -6 22 18 -22 -18 "
        "0 6 -3 -9 21 15 24 -18",
    ),
]
_LABEL = r"label|bits?\b|symbol|index"
_MOST_GRAPH_BITS = 8  # The tensorflow back end holds each symbol's distance to every point.
_cross = cache(CrossQam)


def psk_tables() -> list[Array]:
    """For each order, the points by their label. Neighbours differ in one bit."""
    places = [np.arange(1 << bits) for bits in range(1, MOST_PSK_BITS + 1)]
    return [np.exp(2j * np.pi * np.argsort(x ^ x >> 1) / len(x)) for x in places]


def apsk_tables() -> list[Array]:
    """BPSK, and the standard's QPSK, 8-PSK, 16-APSK and 32-APSK."""
    return [
        np.array(radii)[list(map(int, rings))]
        * np.exp(1j * np.deg2rad(7.5) * np.array(angles.split(), int))
        for radii, rings, angles in _APSK
    ]


class RectangularQam(Modulation):
    shaping: bool = key(False, "Probabilistic amplitude shaping, with 5G NR's LDPC code.")

    def constellation(self, setup: Setup) -> Constellation:
        amplitudes = setup.code.amplitudes if self.shaping else None
        return ShapedQam(amplitudes) if amplitudes else Qam()

    def faults(self, setup: Setup) -> Remarks:
        if not self.shaping:
            return
        name = "modulation.shaping"
        yield from kernels_only(setup, name)
        if not setup.code.amplitudes:
            yield name, 'needs code.type = "ldpc", without a matrix of your own'
        if not (setup.rule.calibrated or setup.get("adaptation.bits_per_symbol")) or mcs_of(setup):
            yield name, 'needs the rule "calibrated", "fixed-rate", or "fixed" without an MCS'


class HalfPi(Modulation):
    def constellation(self, setup: Setup) -> Constellation:
        return HalfPiBpsk()


class _Points(Modulation):
    """Points that are not offered at every order."""

    def faults(self, setup: Setup) -> Remarks:
        orders = setup.constellation.orders
        wanted = setup.get("adaptation.bits_per_symbol")
        if wanted and wanted not in orders:
            yield "adaptation.bits_per_symbol", f"needs to be one of the constellation's {orders}"
        if not wanted and orders[0] > setup["adaptation.max_bits_per_symbol"]:
            yield "adaptation.max_bits_per_symbol", f"the constellation needs at least {orders[0]}"
        if setup["backend"] != "numba" and orders[-1] > _MOST_GRAPH_BITS:
            cause = f'over {1 << _MOST_GRAPH_BITS} points, it needs backend = "numba"'
            yield "modulation.constellation", cause


class Cross(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        wanted = setup.get("adaptation.bits_per_symbol")
        return _cross(wanted or setup["adaptation.max_bits_per_symbol"])


class Psk(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        return Constellation(*psk_tables())


class Apsk(_Points):
    def constellation(self, setup: Setup) -> Constellation:
        return Constellation(*apsk_tables())


class FilePoints(_Points, FileKeys):
    """One order, from complex numbers or from two columns. A column "label" gives their order."""

    def constellation(self, setup: Setup) -> Constellation:
        layout = self.layout("modulation")
        with naming("modulation.path"), opened(setup.folder, self.path) as (data, ending):
            columns = columns_of(data, ending, layout)
            layout.refuse_unused()
            return Constellation(_points_in(columns))

    def readings(self, setup: Setup) -> Remarks:
        sizes = np.abs(setup.constellation.points(setup.constellation.orders[0]))
        span = f"amplitudes from {sizes.min():.3g} to {sizes.max():.3g} at unit mean energy"
        yield "modulation.path", f"{self.path} is read as {len(sizes)} points, with {span}"

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"points": repr(setup.constellation)}


def _kind_of_column(name: str) -> str | None:
    """As `kind_of`, or "label". A heading such as "Symbol I" names a part, and no label."""
    kind = kind_of(name)
    return "label" if re.match(_LABEL, name, re.I) and kind not in ("real", "imaginary") else kind


def _points_in(columns: Columns) -> Array:
    names, values = columns
    kinds = [x and _kind_of_column(x) for x in names]
    parts = [i for i, kind in enumerate(kinds) if kind not in ("label", "counter")]
    parts.sort(key=lambda i: kinds[i] == "imaginary")
    is_polar = not {"magnitude", "phase", "decibels"}.isdisjoint(kinds)
    if is_polar or len(parts) not in ((1,) if np.iscomplexobj(values) else (1, 2)):
        raise FmgscError(
            "it needs a column of complex points, or two of their real and imaginary parts; list "
            "those in modulation.select"
        )
    points = values[:, parts] @ np.array([1, 1j])[: len(parts)]
    if "label" not in kinds:
        return np.asarray(points)
    labels, places = values[:, kinds.index("label")].real, range(len(points))
    if sorted(labels) not in (list(places), [int(f"{x:b}") for x in places]):
        raise FmgscError("its labels must be the numbers from 0, in decimal or binary, each once")
    return np.asarray(points[labels.argsort()])


@adapts("constellation")
class OwnPoints(Adapter, _Points):
    @classmethod
    def accepts(cls, thing: Any) -> bool:
        return isinstance(thing, Constellation)

    def constellation(self, setup: Setup) -> Constellation:
        return cast(Constellation, self.given.thing)


enter("constellation", "qam", RectangularQam)
enter("constellation", "pi/2-bpsk", HalfPi)
enter("constellation", "cross-qam", Cross)
enter("constellation", "psk", Psk)
enter("constellation", "apsk", Apsk)
enter("constellation", "file", FilePoints)
