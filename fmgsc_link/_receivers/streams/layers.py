"""From streams to antennas and back. `_link.streams` has the formulas."""

from typing import Any, ClassVar

from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._link.frame import Frame
from fmgsc_link._receivers.streams import kernels

__all__ = ["Precoder", "StreamSeparator"]

_PRECODING = "draws senders streams subcarriers"


class _OnStreams(Stage):
    def _fit(self, sizes: Sizes) -> None:
        if {"N", "streams", "subcarriers"} <= sizes.keys():
            fits = sizes["N"] == sizes["streams"] * sizes["subcarriers"]
            require(fits, self, "needs a place for each stream on each subcarrier")


@serializable
class Precoder(_OnStreams):
    """Multiplies the streams of each subcarrier by its matrix in `precoding`.

    Input: `grid`, `[draws, blocks, N × streams]` complex64, and the input `precoding` that `sample`
    gives. Output: `[draws, transmit antennas, blocks, N]` complex64.
    """

    is_default = True
    _axes: ClassVar = {"grid": "draws time N", "precoding": _PRECODING}
    _gives = ("complex64 draws senders time subcarriers",)
    _kernel = staticmethod(kernels.precode)

    def call(self, grid: Tensor, precoding: Tensor) -> Tensor:
        return self._run(grid=grid, precoding=precoding)


@serializable
class StreamSeparator(_OnStreams):
    """MMSE between the streams of each subcarrier, for streams of the power `residual`.

    Each then looks like a link with one antenna and noise of variance 1, whose response has the
    stream's SINR. So every equaliser works behind it. `gram` is G, with the streams' powers.
    """

    is_default = True
    revises = (
        *("response", "noise_variance", "gain", "distortion"),
        *("interference", "estimate_variance", "gram"),
    )
    _settings = ("residual",)
    _kernel = staticmethod(kernels.separate)
    _optional = ("interference", "estimate_variance")
    _axes: ClassVar = {
        "grid": "draws antennas time subcarriers",
        "response": "draws pairs changing? subcarriers",
        "precoding": _PRECODING,
        **{name: f"draws {name}_antennas {name}_blocks subcarriers" for name in _optional},
    }
    _gives = (
        *("complex64 draws time N", "complex64 draws changing? N"),
        *("float32 draws", "complex64 draws", "float32 draws"),
        *("float32 draws 1 1 N", "float32 draws 1 1 N"),
        "complex128 draws known streams streams subcarriers",
    )

    def __init__(self, residual: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.residual = residual

    def call(
        self,
        grid: Tensor,
        frame: Frame,
        response: Tensor,
        precoding: Tensor,
        noise_variance: Tensor,
        gain: Tensor,
        distortion: Tensor,
        interference: Tensor = None,
        estimate_variance: Tensor = None,
    ) -> Any:
        channel = {"response": response, "precoding": precoding, "noise_variance": noise_variance}
        hardware = {"gain": gain, "distortion": distortion}
        added = {"interference": interference, "estimate_variance": estimate_variance}
        return self._run(grid=grid, frame=frame, **channel, **hardware, **added)

    def _fit(self, sizes: Sizes) -> None:
        super()._fit(sizes)
        if {"pairs", "antennas", "senders", "time"} <= sizes.keys():
            fits = sizes["pairs"] == sizes["antennas"] * sizes["senders"]
            fits = fits and sizes.get("changing", 1) in (1, sizes["time"])
            require(fits, self, "needs a response for each pair of antennas, and each block")
