"""The channel `cable`: its keys, and the interference that both ends count."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np

from fmgsc_link._channels.cable.line import Coupling, Line, best_timed
from fmgsc_link._channels.spectra import OnGrid
from fmgsc_link._common import Array
from fmgsc_link._link.grid import signed
from fmgsc_link._link.streams import by_stream
from fmgsc_link.parts import Channel, ChannelSource, Draws, Hardware, Setup, key
from fmgsc_link.parts._part import Remarks, offsets_hz
from fmgsc_link.parts._registry import enter

_MOST_LOSS_DB = 240
_HARMLESS = 0.03  # Of the noise, in the mean over the band.
_ROUNDS = 3  # The interference depends on the powers, which are therefore loaded again.


class _Timed(OnGrid):
    """What each subcarrier receives of itself, at the receiver's best timing."""

    def __init__(self, line: Line, band: Array, setup: Setup) -> None:
        block = setup["waveform.cyclic_prefix"], band
        self.line = best_timed(line, *block)
        self.coupling = Coupling(self.line, *block)
        self.at_equal_power = self.coupling.interference(np.ones(len(band)))
        super().__init__(
            self.coupling.response[None, None].repeat(setup.antenna_pairs, 1), band, setup
        )


class Cable(Channel):
    length_m: float = key(..., "The line's length.", 0, 1e6)
    skin_loss_db: float = key(2.0, "Of 100 m at 1 MHz. It grows with √f.", 0, 1e3)
    dielectric_loss_db: float = key(0.02, "Of 100 m at 1 MHz. It grows with f.", 0, 1e3)

    def _line(self, setup: Setup) -> Line:
        hundreds = self.length_m / 100
        losses = hundreds * self.skin_loss_db, hundreds * self.dielectric_loss_db
        hertz = setup["channel.carrier_frequency_hz"], setup["waveform.subcarrier_spacing_hz"]
        lowest = int(signed(self.band(setup), setup.subcarriers).min())
        return Line(*losses, *hertz, setup.subcarriers, lowest)

    def _loss_db(self, setup: Setup) -> Array:
        hertz = setup["channel.carrier_frequency_hz"] + offsets_hz(setup, self.band(setup))
        return np.asarray(np.add(*self._line(setup).losses_db(hertz)))

    def source(self, setup: Setup) -> ChannelSource:
        source, loss = _Timed(self._line(setup), self.band(setup), setup), self._loss_db(setup)
        source.origin = (
            f"{self.length_m:g} m, which lose {loss.min():.1f} to {loss.max():.1f} dB, with the "
            "interference that outlasts the prefix"
        )
        return source

    def faults(self, setup: Setup) -> Remarks:
        if not {"waveform.lowest_frequency_hz", "channel.carrier_frequency_hz"} & setup.given:
            yield "waveform.lowest_frequency_hz", "a cable needs this, or the carrier's frequency"
        elif setup["channel.carrier_frequency_hz"] + offsets_hz(setup, setup.band).min() < 0:
            yield "channel.carrier_frequency_hz", "the band would reach below 0 Hz"
        elif (least := self._loss_db(setup).min()) > _MOST_LOSS_DB:
            yield "channel.length_m", f"the line loses {least:.0f} dB or more, so nothing arrives"

    def cautions(self, setup: Setup) -> Remarks:
        return cast(OnGrid, setup.channel).fit_cautions(setup)


class Dispersion(Hardware):
    """What the cable spills from each block and subcarrier into the others."""

    interferes_itself: ClassVar = True

    def is_on(self, setup: Setup) -> bool:
        return isinstance(setup.chosen["channel"], Cable)

    def keeps_thresholds(self, setup: Setup) -> bool:
        """Unlike noise, it gathers at the edges of a block."""
        noise = setup.noise_variance * (1 if setup.noise_shape is None else setup.noise_shape)
        return bool(np.mean(cast(_Timed, setup.channel).at_equal_power / noise) < _HARMLESS)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._channels.cable.layers import CableChannel

        block = setup.subcarriers, setup["waveform.cyclic_prefix"]
        source = cast(_Timed, setup.channel)
        line = source.line._replace(shift=float(source.shifts[0]))
        return {"channel": CableChannel(*block, line, backend=setup["backend"])}

    def interference_on(self, draws: Draws) -> Array:
        """All antennas get the same, so combining them does not lower it."""
        return np.asarray(cast(_Timed, draws.setup.channel).at_equal_power * draws.setup.antennas)

    def after_allocation(self, draws: Draws) -> None:
        setup = draws.setup
        coupling = cast(_Timed, setup.channel).coupling
        others = draws.interference - self.interference_on(draws)

        def caused() -> Array:
            power = by_stream(draws.allocation.power, setup.spatial_streams).mean(axis=1)
            power[:, setup.grid.comb] = 1
            kinds, kind = np.unique(power, axis=0, return_inverse=True)
            each = np.array([coupling.interference(one) for one in kinds])
            return np.asarray(each[kind.ravel()] * setup.antennas)

        worst = 0 * others
        for _ in range(_ROUNDS if setup.rule.adaptive else 0):
            worst = np.maximum(worst, caused())  # So that the rounds cannot swing to and fro.
            draws.interference = others + worst
            draws.allocate(draws.loaded_for)
        draws.interference = others + caused()


enter("channel", "cable", Cable)
enter("hardware", "channel.dispersion", Dispersion)
