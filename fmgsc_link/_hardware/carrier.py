"""A channel of 5G NR, and the allocation's place in it.

The link's DFT is centred on the allocation, and only the waveform that enters the amplifier lies at
its place in the channel. So a run may use the smallest DFT that holds the allocation, and
oversample it more, which leaves that waveform as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fmgsc_link._channels.sampling import Sampler
from fmgsc_link._common import FmgscError
from fmgsc_link._link.grid import RESOURCE_BLOCK, Carrier
from fmgsc_link._link.pilots import SLOT
from fmgsc_link.parts import Bench, Hardware, ResourceGrid, Setup, key
from fmgsc_link.parts._blocks import spreads_over_band
from fmgsc_link.parts._part import NoSuchPointError, Remarks
from fmgsc_link.parts._registry import enter

# By the subcarrier spacing in Hz and the bandwidth in MHz: TS 38.101-1, table 5.3.2-1.
_RESOURCE_BLOCKS: dict[float, dict[float, int]] = {
    15e3: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 40: 216, 50: 270},
    30e3: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 40: 106, 50: 133}
    | {60: 162, 80: 217, 100: 273},
}
_MOST_USED = 0.85  # Of the DFT.
_PREFIX = 144 / 2048  # The normal cyclic prefix, as a share of the DFT.
_OVERSAMPLING = 4
_ITS_OWN = ("subcarriers", "cyclic_prefix", "used_subcarriers", "channel_spacing_hz", "dc_null")
_IN_SAMPLES = ("subcarriers", "cyclic_prefix", "window_samples")
_HARMLESS = 0.01  # Of the noise: the most interference that a smaller DFT may add.


class NrCarrier(Hardware):
    bandwidth_mhz: float = key(
        ..., "Of an NR channel. It sets the DFT size, prefix, guards and channel spacing.", 5, 100
    )
    resource_blocks: int | None = key(None, "The allocation's width. Default: all.", 1, 273)
    first_resource_block: int | None = key(None, "Its place, from 0. Default: centred.", 0, 272)
    smaller_dft: bool = key(
        True, "Whether a run may use a smaller DFT around a narrow allocation, which is faster."
    )

    def _carrier(self, spacing_hz: float) -> Carrier:
        if spacing_hz not in _RESOURCE_BLOCKS:
            raise FmgscError("waveform.subcarrier_spacing_hz: an NR carrier has 15e3 or 30e3")
        if not (total := _RESOURCE_BLOCKS[spacing_hz].get(self.bandwidth_mhz)):
            known = ", ".join(map(str, _RESOURCE_BLOCKS[spacing_hz]))
            raise FmgscError(f"carrier.bandwidth_mhz: at {spacing_hz / 1e3:g} kHz, NR has {known}")
        count, first = self.resource_blocks or total, self.first_resource_block
        first = max(total - count, 0) // 2 if first is None else first
        if first + count > total:
            raise NoSuchPointError(
                ("carrier.resource_blocks", "carrier.first_resource_block"),
                f"blocks {first} to {first + count - 1} reach outside the carrier, which has "
                f"blocks 0 to {total - 1}",
            )
        measured_hz = (RESOURCE_BLOCK * total + 1) * spacing_hz  # TS 38.101-1, 6.5.2.4.1.
        return Carrier(1e6 * self.bandwidth_mhz, total, first, count, measured_hz)

    def sets(self, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        bandwidth_hz, total, first, count, _ = self._carrier(keys["waveform.subcarrier_spacing_hz"])
        size = 2 ** math.ceil(math.log2(RESOURCE_BLOCK * total / _MOST_USED))
        return {
            "waveform.subcarriers": size,
            "waveform.cyclic_prefix": round(_PREFIX * size),
            "waveform.window_samples": round(_PREFIX * size / 2),
            "waveform.oversampling": _OVERSAMPLING,
            "waveform.used_subcarriers": RESOURCE_BLOCK * count,
            "waveform.offset_subcarriers": RESOURCE_BLOCK * (2 * first + count - total) // 2,
            "waveform.channel_spacing_hz": bandwidth_hz,
        }

    def lay_out(self, grid: ResourceGrid, setup: Setup) -> ResourceGrid:
        return replace(grid, carrier=self._carrier(grid.spacing_hz))

    def default_blocks(self, setup: Setup) -> int | None:
        return None if "link" in setup["measure"] else setup.pilots.data_in_slot or SLOT

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def faults(self, setup: Setup) -> Remarks:
        for name in (*_ITS_OWN, "lowest_frequency_hz"):
            if f"waveform.{name}" in setup.given:
                yield f"waveform.{name}", "[carrier] sets this, so give only one of them"

    def cautions(self, setup: Setup) -> Remarks:
        width = setup.grid.distinct_places
        is_allowed = not (width % RESOURCE_BLOCK or 30**12 % width)  # TS 38.211, 6.3.1.4.
        if spreads_over_band(setup) and not is_allowed:
            yield (
                "carrier.resource_blocks",
                f"the standard allows no DFT-s-OFDM of {width / RESOURCE_BLOCK:g} resource blocks; "
                "their number must have no factor but 2, 3 and 5",
            )

    def prepared(self, setup: Setup, bench: Bench) -> Setup:
        is_free = not any(part.counts_in_samples(setup) for part in setup.parts.values())
        if self.smaller_dft and bench.may_approximate and is_free and not setup.own_layers:
            while half := _halved(setup):
                setup = half
        return setup


def _halved(setup: Setup) -> Setup | None:
    """The link with half the DFT at the same oversampled rate, if that is as good.

    The channel's taps are then sampled more coarsely, which delays each path by up to `reach`
    samples. A path of the power p that is d samples later than the prefix allows causes
    interference of about 2 p d / N. So at most 2 reach / N of the late paths' power is added.
    """
    sizes = {name: setup[f"waveform.{name}"] for name in _IN_SAMPLES}
    size, prefix, window = (x // 2 for x in sizes.values())
    if any(x % 2 for x in sizes.values()) or len(setup.band) > _MOST_USED * size:
        return None
    keys = {f"waveform.{name}": value // 2 for name, value in sizes.items()}
    keys["waveform.rrc_span"] = max(setup["waveform.rrc_span"] // 2, 2)
    keys["waveform.oversampling"] = 2 * setup["waveform.oversampling"]
    half = replace(setup, settings={**setup, **keys})
    late = half.channel.power_profile[prefix - window + 1 :].sum()
    added = 2 * late * Sampler.of(half).reach / size
    return half if added <= _HARMLESS * setup.noise_variance else None


enter("hardware", "carrier", NrCarrier)
