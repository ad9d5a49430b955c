"""A model as earlier releases knew it, when its modem and its estimator worked on samples."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link import layers as built_in
from fmgsc_link._link.estimation.layers import GridEstimator
from fmgsc_link._link.stages import SPANS, THROUGH, Backend
from fmgsc_link._receivers.linear.layers import GridEqualizer
from fmgsc_link._waveforms.modem import former
from fmgsc_link._waveforms.modem.layers import GroupSpreader


class WithSpans(dict[str, Any]):
    """A model's layers, which make up a "modulator" or a "demodulator" when asked for one."""

    def __init__(self, layers: Mapping[str, Any], cyclic_prefix: int, backend: Backend) -> None:
        super().__init__(layers)
        self._options: dict[str, Any] = {"cyclic_prefix": cyclic_prefix, "backend": backend}
        grid = self.get("estimator")
        if type(grid) is GridEstimator and not grid._plan.recur and grid.power is None:
            sizes = grid.subcarriers, cyclic_prefix, grid.pilot_blocks
            self["estimator"] = built_in.ChannelEstimator(*sizes, band=grid.band, backend=backend)

    def __contains__(self, place: object) -> bool:
        if super().__contains__(place):
            return True
        span = SPANS.get(str(place))
        return span is not None and (span[0] in self or THROUGH.join(span) in self)

    def get(self, place: str, default: Any = None, /) -> Any:
        return self[place] if place in self else default  # noqa: SIM401

    def __missing__(self, place: str) -> Any:
        first, last = SPANS[place]
        if place == "modulator":
            if type(self[first]) is GroupSpreader:
                return built_in.Modulator(**self._options)
            return former.Modulating(inner=self[first], **self._options)
        inner = self.get(f"{first}{THROUGH}{last}") or self[first]
        if type(inner) is GridEqualizer and inner.residual == 1:
            return built_in.Demodulator(**self._options)
        return former.Demodulating(inner=inner, despreads=first in self, **self._options)


def from_format_1(
    config: dict[str, Any], own: dict[str, Any], stages: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Format 1 estimated from samples, and showed its antennas only by a combiner in time."""
    if config["pilot_blocks"] and "estimator" in stages and "estimator" not in own:
        sizes = config["subcarriers"], config["cyclic_prefix"], config["pilot_blocks"]
        own = own | {"estimator": built_in.ChannelEstimator(*sizes, backend=config["backend"])}
    kinds = {type(inner).__name__ for layer in own.values() for inner in layer._flatten_layers()}
    return config | {"antennas": 1 + ("Combiner" in kinds)}, own
