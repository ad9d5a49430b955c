"""Spectral shaping and spectrum extension, which lower the PAPR of a spread scheme.

A window multiplies the band by an amplitude w(f), with f from −1/2 to 1/2. For SC-FDE, the window
1 + 2c cos(2π f) is the filter (c, 1, c) on the symbols, as 5G NR allows with π/2-BPSK. With
extension, the spread symbols fill only the middle of the band, and go on cyclically to both sides.
See Nasarre et al., "Enhanced uplink coverage for 5G NR: frequency-domain spectral shaping with
spectral extension", IEEE Open Journal of the Communications Society, 2021.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._link.grid import FAINTEST
from fmgsc_link.parts import Modes, ResourceGrid, Setup, Waveform, key
from fmgsc_link.parts._keys import listed
from fmgsc_link.parts._part import Remarks, kernels_only

_ROUNDS = 4
_EXTENSION = "scheme.spectrum_extension"


class Spread(Waveform):
    """The base of DFT-spread schemes, with optional spectral shaping and extension.

    The receiver takes the window as a part of the channel.
    """

    spectral_shaping: float = key(0.0, "c, of a window on the band; 0.28 suits π/2-BPSK.", 0, 0.5)
    spectral_window: tuple[float, ...] | None = key(
        None, "In its place, your own amplitudes, in even steps from the lowest frequency up."
    )
    spectrum_extension: float = key(
        0.0, "The share of the band that repeats the edges of the spread spectrum.", 0, 0.5
    )

    @field_validator("spectral_window", mode="before")
    @classmethod
    def _amplitudes(cls, value: Any) -> tuple[float, ...]:
        values = np.array(listed(value))
        if (
            values.ndim > 1
            or values.dtype.kind not in "iuf"
            or not values.min() >= 0 < values.max()
        ):
            raise ValueError("must list linear amplitudes from 0, and not only zeros")
        return tuple(map(float, values))

    @property
    def _has_window(self) -> bool:
        return bool(self.spectral_shaping or self.spectral_window)

    @property
    def _is_flat(self) -> bool:
        return not (self._has_window or self.spectrum_extension)

    def _power_at(self, frequencies: Array) -> Array:
        if (own := self.spectral_window) is None:
            amplitudes = 1 + 2 * self.spectral_shaping * np.cos(2 * np.pi * frequencies)
        else:
            amplitudes = np.interp(frequencies, np.linspace(-0.5, 0.5, len(own)), own) / max(own)
        return np.asarray(amplitudes**2 + FAINTEST)

    def _folded_window(self, places: int, grid: ResourceGrid) -> Array:
        """The power of so many places of data, in the band's order, with that of their copies."""
        middle = 1 - 2 * grid.extension / len(grid.band)
        images = (np.fft.fftfreq(places) + np.array([[0], [-1], [1]])) * middle
        is_in_band = np.floor(images + 0.5 + 1e-9) == 0
        return np.asarray((self._power_at(images) * is_in_band).sum(axis=0))

    def lay_out(self, grid: ResourceGrid, setup: Setup) -> ResourceGrid:
        if self._has_window:
            window = self._power_at(np.fft.fftfreq(len(grid.band)))
            grid = replace(grid, window=window / window.mean())
        if not self.spectrum_extension:
            return grid
        if len(grid.data_places) < len(grid.band) or grid.power_limit is not None:
            cause = "its copies would meet a comb of pilots, reserved tones or a power mask"
            raise FmgscError(f"{_EXTENSION}: {cause}")
        count = min(round(self.spectrum_extension * len(grid.band) / 2), len(grid.band) // 4)
        if not count:
            raise FmgscError(f"{_EXTENSION}: that is less than one subcarrier at each edge")
        return grid.extended(count)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        if not self.spectrum_extension:
            return {}
        from fmgsc_link._waveforms.fmg_sc.layers import CopyCombiner, ExtendingSpreader

        copies = setup.grid.copies_in_frame
        return {"spreader": ExtendingSpreader(copies), "after:combined": CopyCombiner(copies)}

    def arrange(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        if self._is_flat:
            return self._unshaped(snr, setup, modes)
        window = self._folded_window(snr.shape[1], setup.grid)
        # The power that the window takes depends on the subcarriers in use, and they on it.
        level = np.full((len(snr), 1), window.mean())
        for _ in range(_ROUNDS):
            labels, power = self._unshaped(snr * window / level, setup, modes)
            taken = np.maximum((power * window).mean(axis=1, keepdims=True), FAINTEST)
            # Under a mask, the window keeps its shape, and is lowered until its top fits.
            taken = np.maximum(
                taken, (power * window).max(axis=1, keepdims=True) / setup.most_power
            )
            if (taken <= level * (1 + 1e-6)).all():
                break
            level = np.maximum(level, taken)
        return labels, power * window / taken

    def _unshaped(self, snr: Array, setup: Setup, modes: Modes | None) -> tuple[Array, Array]:
        return super().arrange(snr, setup, modes)

    def faults(self, setup: Setup) -> Remarks:
        if setup["scheme.power"] == "optimal" and setup.grid.power_limit is not None:
            yield "scheme.power", '"optimal" cannot keep a power mask'
        if self.spectral_shaping and self.spectral_window:
            yield "scheme.spectral_window", "stands in place of spectral_shaping, so give only one"
        if self.spectrum_extension:
            yield from kernels_only(setup, _EXTENSION)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"DMRS": "shaped"} if self._has_window and setup.pilots.data_in_slot else {}
