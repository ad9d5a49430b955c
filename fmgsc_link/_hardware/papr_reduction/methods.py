"""The methods, each with its keys, its layers and its price."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.grid import by_frequency
from fmgsc_link.parts import Draws, Impairment, Part, ResourceGrid, Setup, key
from fmgsc_link.parts._blocks import spreads_over_band
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._probing import send_probe


class Method(Part):
    """Its hooks are those of a part. Its keys stand in the scheme's table `papr_reduction`."""

    keeps_powers: ClassVar[bool] = False  # Whether each subcarrier keeps its own.

    def _compressor(
        self, setup: Setup, level_db: float, mu: float, rounds: int, spare: bool
    ) -> dict[str, Any]:
        from fmgsc_link._hardware.papr_reduction.layers import GridCompressor

        kept = [*setup.grid.comb, *(setup.grid.copies.targets if spare else ())]
        link: dict[str, Any] = _shared(setup) | {"band": np.delete(setup.band, kept).tolist()}
        curve: dict[str, Any] = {
            "limit": 10 ** (level_db / 20),
            "mu": mu,
            "rounds": rounds,
            "spare": spare,
        }
        return {"after:grid": GridCompressor(**link | curve)}


def _shared(setup: Setup) -> dict[str, Any]:
    """The settings that all the layers have. A stream's antenna sends it with a gain."""
    grid = setup.grid
    pilots = np.zeros((grid.streams, grid.subcarriers), complex)
    gain = grid.transmit_antennas / grid.streams
    scale = math.sqrt(grid.subcarriers / len(grid.band) / gain)
    pilots[:, grid.band] = grid.pilot_values[: grid.streams] * scale
    comb = pilots.view(float).tolist() if len(grid.comb) else []
    has_pulse = setup.is_shaped or setup["waveform.papr_of"] != "symbols"
    return {
        "rolloff": setup["waveform.rolloff"] * has_pulse,
        "streams": grid.streams,
        "pilots": comb,
    }


_NAME = "scheme.papr_reduction"
_AROUND_COMPRESSOR = ("grid", "after:grid")
_FULL_SCALE = 3  # Of the μ-law, in RMS amplitudes.
_EXPANDING_ROUNDS = 10  # Of the iteration that undoes the companding.
_QUANTILES = 4096  # Of the Rayleigh amplitude, for means over it.
_MOST_CANDIDATES = 256
_MOST_SHARE = 0.9  # Of the power, for reserved tones.


class Clipping(Method):
    """Repeated clipping and filtering: Armstrong, Electronics Letters, 2002."""

    level_db: float = key(6.0, "The clipping level, over the mean power.", -10, 30)
    iterations: int = key(2, "Rounds of clipping and filtering.", 1, 100)
    distortion_margin_db: float = key(7.0, "As for the amplifier.", 0, 30)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        return self._compressor(setup, self.level_db, 0, self.iterations, spare=False)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"evm": "of the whole transmitter"}

    def after_allocation(self, draws: Draws) -> None:
        draws.probe(*_AROUND_COMPRESSOR, self.distortion_margin_db)


class ToneReservation(Method):
    """Each round clips the waveform, and adds what the reserved tones can carry of the change.

    See Tellado, "Multicarrier Modulation with Low PAR", 2000.
    """

    tones: int | None = key(
        None,
        "Subcarriers that carry no data. Default: one in 16; for FMG-SC, only those that it leaves "
        "unused.",
        1,
        16384,
    )
    level_db: float = key(5.0, "Peaks over this, above the mean power, are cancelled.", -10, 30)
    iterations: int = key(8, "Rounds of cancelling.", 1, 100)

    def faults(self, setup: Setup) -> Remarks:
        uses_all = spreads_over_band(setup) or setup.get("scheme.allow_unused") is False
        if not self.tones and uses_all:
            yield _NAME, "this scheme leaves no subcarrier unused, so give the number of tones"

    def lay_out(self, grid: ResourceGrid, setup: Setup) -> ResourceGrid:
        if setup.waveform.spreads and not self.tones:  # Gaps in a group would raise its peaks.
            return grid
        free, count = grid.data_places, self.tones or max(len(grid.band) // 16, 1)
        if count >= len(free):
            cause = f"tones needs to be under the {len(free)} subcarriers"
            raise FmgscError(f"{_NAME}: {cause}")
        tones = _tones(tuple(grid.band[free].tolist()), grid.subcarriers, count)
        return grid.reserving(free[list(tones)])

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        return self._compressor(setup, self.level_db, 0, self.iterations, spare=True)

    def after_allocation(self, draws: Draws) -> None:
        """The data gives up the power that the tones take, so that the receiver knows its level."""
        of_others = draws.reserved_power
        for _ in range(2):  # The peaks fall with the data's power, and need less in turn.
            draws.reserved_power = of_others + _added_share(draws)
            draws.allocate(draws.loaded_for)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return {"step": "fitted"}


def _added_share(draws: Draws) -> Array:
    """`[draws]`: the share of the power that the tones take, on a few blocks of other bits."""
    shares = []
    for _, signals in send_probe(draws, _AROUND_COMPRESSOR):
        before, after = (signals[name] for name in _AROUND_COMPRESSOR)
        added, total = (squared(x).sum(axis=(1, 2), dtype=float) for x in (after - before, after))
        shares.append(added / np.maximum(total, 1e-30))
    return np.asarray(np.minimum(np.concatenate(shares), _MOST_SHARE))


@lru_cache(maxsize=16)
def _tones(band: tuple[int, ...], size: int, count: int) -> tuple[int, ...]:
    """Of some random sets, the one whose pulse has the lowest side lobe."""
    places = np.random.default_rng(0).random((256, len(band))).argsort(axis=1)[:, :count]
    spectra = np.zeros((len(places), size))
    np.put_along_axis(spectra, np.array(band)[places], 1, axis=1)
    return tuple(places[np.abs(np.fft.fft(spectra)[:, 1:]).max(axis=1).argmin()].tolist())


class Companding(Method):
    """r becomes ln(1 + μ r) / ln(1 + μ): Wang, Tjhung and Ng, IEEE Trans. Broadcasting, 1999."""

    mu: float = key(
        3.0, "μ of the μ-law, for a full scale of three times the RMS amplitude.", 0.01, 6
    )

    def faults(self, setup: Setup) -> Remarks:
        if setup.waveform.spreads:
            yield _NAME, "the μ-law is made for OFDM's Gaussian samples; try clipping or slm"

    @cached_property
    def _expansion(self) -> tuple[float, float]:
        """What expanding does to the noise, for a Gaussian signal.

        The first is one over the root of the factor on a subcarrier's own noise. The second is
        the share that it adds to that, spread over all subcarriers.
        """
        r = np.sqrt(-np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES))
        mu = self.mu / _FULL_SCALE
        bent = np.log1p(mu * r)
        slopes = np.array([1 / mu + r, r / bent])  # Along the radius, and across it.
        gain = (np.mean(bent**2) * slopes.mean() ** 2) ** -0.5
        return float(gain), float(slopes.var() / slopes.mean() ** 2)

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._hardware.papr_reduction.layers import Expander

        expander = Expander(
            **_shared(setup),
            mu=self.mu / _FULL_SCALE,
            rounds=_EXPANDING_ROUNDS,
            gain=self._expansion[0],
        )
        return self._compressor(setup, 0, self.mu / _FULL_SCALE, 1, spare=False) | {
            "after:equalized": expander
        }

    def before_allocation(self, draws: Draws) -> None:
        gain, share = self._expansion
        ones = np.ones(len(draws))
        known = replace(draws.knowledge, impairment=None)
        snr = known.snr(known.precoder(draws.grid.streams))
        noise = np.mean((snr > 1) / np.maximum(snr, 1), axis=1)  # Weaker ones stay empty.
        draws.impairment = Impairment(gain * ones, ones, share * noise).after(draws.impairment)


class _Selection(Method):
    keeps_powers: ClassVar = True

    @abstractmethod
    def _turns(self, setup: Setup) -> Array:
        """`[candidates, N]` phases, in quarter turns."""

    @property
    @abstractmethod
    def _count(self) -> int:
        """The number of candidates."""

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._hardware.papr_reduction import layers

        turns = self._turns(setup)
        turns[:, setup.band[setup.grid.comb]] = 0
        settings: dict[str, Any] = _shared(setup) | {
            "turns": turns.tolist(),
            "subcarriers": setup.subcarriers,
        }
        selector = (
            layers.SpreadSelector(**settings, copies=setup.grid.copies_in_frame)
            if setup.waveform.spreads
            else layers.CandidateSelector(**settings)
        )
        return {"after:symbols": selector, "after:equalized": layers.CandidateRestorer(**settings)}

    def lay_out(self, grid: ResourceGrid, setup: Setup) -> ResourceGrid:
        return grid.spending(math.log2(self._count) * grid.streams)


class SelectedMapping(_Selection):
    candidates: int = key(
        8, "Sequences of phases to choose from; the first turns nothing.", 1, _MOST_CANDIDATES
    )

    @property
    def _count(self) -> int:
        return self.candidates

    def faults(self, setup: Setup) -> Remarks:
        if setup.waveform.spreads and setup.equalizer.iterates:
            yield _NAME, "the equaliser would feed back decisions on symbols that are still turned"

    def _turns(self, setup: Setup) -> Array:
        turns = np.random.PCG64(0).random_raw((self.candidates, setup.subcarriers)) >> 62
        turns[0] = 0
        keeps_axes = setup.waveform.spreads and setup.constellation.alternates  # For π/2-BPSK.
        return turns & 2 if keeps_axes else turns


class PartialSequences(_Selection):
    parts: int = key(4, "Bands of adjacent subcarriers, each with its own phase.", 2, 9)
    phases: Literal[2, 4] = key(2, "Phases that a part may take: ±1, or also ±i.")

    @property
    def _count(self) -> int:
        return int(self.phases ** (self.parts - 1))

    def faults(self, setup: Setup) -> Remarks:
        if setup.waveform.spreads:
            yield _NAME, "turning parts of the band would undo the spreading's low peaks; try slm"
        if self._count > _MOST_CANDIDATES:
            cause = f"phases^(parts − 1) cannot be more than {_MOST_CANDIDATES} candidates"
            yield _NAME, cause

    def _turns(self, setup: Setup) -> Array:
        choices = np.array(
            list(itertools.product([0], *[range(0, 4, 4 // self.phases)] * (self.parts - 1)))
        )
        size = setup.subcarriers
        rising = by_frequency(setup.band, size)
        turns = np.zeros((len(choices), size), int)
        turns[:, setup.band[rising]] = choices[
            :, np.arange(len(rising)) * self.parts // len(rising)
        ]
        return turns


METHODS: dict[str, type[Method]] = {
    "clipping": Clipping,
    "companding": Companding,
    "pts": PartialSequences,
    "slm": SelectedMapping,
    "tone-reservation": ToneReservation,
}
