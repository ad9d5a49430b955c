"""From symbols to the grid to samples, and back. All DFTs are unitary."""

from typing import Any, ClassVar

from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage, require
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem import graphs, kernels, steps

__all__ = ["BlockDft", "BlockIdft", "GroupDespreader", "GroupSpreader", "Modulator"]


def _to_grid(symbols: Tensor, frame: Frame) -> Tensor:
    return graphs.spread(symbols, frame.labels) * graphs.amplitude(frame.power)[:, None]


class Modem(Stage):
    _settings: tuple[str, ...] = ("cyclic_prefix",)

    def __init__(self, cyclic_prefix: int = 8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(cyclic_prefix >= 0, self, "cyclic_prefix cannot be negative")
        self.cyclic_prefix = cyclic_prefix

    def _derived(self, sizes: Sizes) -> Sizes:
        period = sizes["N"] + self.cyclic_prefix
        if "samples" in sizes:
            return {"time": sizes["samples"] // period}
        return {"samples": sizes["time"] * period}

    def _fit(self, sizes: Sizes) -> None:
        if "N" in sizes:
            require(sizes["N"] > 0, self, "needs at least one subcarrier")
            require(self.cyclic_prefix <= sizes["N"], self, "the prefix is longer than the block")
            period = sizes["N"] + self.cyclic_prefix
            require(
                not sizes.get("samples", 0) % period,
                self,
                f"needs whole blocks of {period} samples",
            )
            blocks = sizes.get("samples", 0) // period
            require(
                not blocks or sizes.get("time", blocks) == blocks,
                self,
                f"needs a response for each of {blocks} blocks",
            )


class Spreading(Stage):
    """A layer between the symbols and the grid."""

    _gives = ("complex64 draws time N",)


@serializable
class GroupSpreader(Spreading):
    """The grid: √p F_k x_k on the subcarriers of each group k, with F_k the DFT of its size.

    Input: `symbols`, `[draws, blocks, N]` complex64; x_k is what stands at the positions of group
    k. `frame` gives the groups and the powers p. Output: the same shape.
    """

    _axes: ClassVar = {"symbols": "draws time N"}
    _kernel = staticmethod(steps.to_grid)

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def _graph(self, symbols: Tensor, frame: Frame) -> Tensor:
        return _to_grid(symbols, frame)


@serializable
class GroupDespreader(Spreading):
    """The inverse DFT of each group. The equaliser has undone the power.

    Input: `grid`, `[draws, blocks, N]` complex64, and `frame`. Output: the same shape.
    """

    _axes: ClassVar = {"grid": "draws time N"}
    _kernel = staticmethod(steps.from_grid)

    def call(self, grid: Tensor, frame: Frame) -> Tensor:
        return self._run(grid=grid, frame=frame)

    def _graph(self, grid: Tensor, frame: Frame) -> Tensor:
        return graphs.spread(grid, frame.labels, 1)


@serializable
class BlockIdft(Modem):
    """The IDFT of each block of the grid, with its cyclic prefix before it.

    Input: `grid`, `[draws, blocks, N]` complex64, or with antennas after the draws.
    Output: `[draws, blocks × (N + cyclic_prefix)]` complex64.
    """

    _axes: ClassVar = {"grid": "draws antennas? time N"}
    _gives = ("complex64 draws antennas? samples",)
    _kernel = staticmethod(steps.to_samples)

    def call(self, grid: Tensor) -> Tensor:
        return self._run(grid=grid)

    def _graph(self, grid: Tensor) -> Tensor:
        return graphs.to_samples(grid, self.cyclic_prefix)


@serializable
class BlockDft(Modem):
    """Drops each block's prefix, and takes the DFT of the rest.

    Input: `signal`, `[draws, blocks × (N + cyclic_prefix)]` complex64, or with antennas after the
    draws. Output: `[draws, blocks, N]` complex64.
    """

    _settings = ("subcarriers", "cyclic_prefix")
    _axes: ClassVar = {"signal": "draws antennas? samples"}
    _gives = ("complex64 draws antennas? time N",)
    _kernel = staticmethod(steps.from_samples)

    def __init__(self, subcarriers: int = 64, cyclic_prefix: int = 8, **kwargs: Any) -> None:
        super().__init__(cyclic_prefix, **kwargs)
        self.subcarriers = subcarriers

    def _sizes(self) -> Sizes:
        return {"N": self.subcarriers}

    def call(self, signal: Tensor) -> Tensor:
        return self._run(signal=signal)

    def _graph(self, signal: Tensor) -> Tensor:
        return graphs.from_samples(signal, self.subcarriers, self.cyclic_prefix)


@serializable
class Modulator(Modem):
    """Σ_k F_N^H A_k P_k F_k x_k for each block, then the cyclic prefix. All DFTs are unitary.

    It spans the stages "spreader" and "idft".

    Input: `symbols`, `[draws, blocks, N]` complex64; x_k is what stands at the positions of group
    k. `frame` gives the groups and powers.

    Output: `[draws, blocks × (N + cyclic_prefix)]` complex64.
    """

    _axes: ClassVar = {"symbols": "draws time N"}
    _gives = ("complex64 draws samples",)
    _kernel = staticmethod(kernels.modulate)

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def _graph(self, symbols: Tensor, frame: Frame) -> Tensor:
        grid = _to_grid(symbols, frame)
        return graphs.to_samples(grid, self.cyclic_prefix)
