"""The two ends of spectrum extension. Their `copies` are `ResourceGrid.copies_in_frame`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.frame import Frame
from fmgsc_link._waveforms.modem.steps import to_grid, with_copies

__all__: list[str] = []


class _Extension(Stage):
    _settings = ("copies",)

    def __init__(self, copies: Sequence[Sequence[Any]], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.copies = tuple(map(tuple, copies))


@serializable
class ExtendingSpreader(_Extension):
    """`GroupSpreader`, whose spectrum then goes on cyclically to both sides."""

    _axes: ClassVar = {"symbols": "draws time N"}
    _gives = ("complex64 draws time N",)

    def call(self, symbols: Tensor, frame: Frame) -> Tensor:
        return self._run(symbols=symbols, frame=frame)

    def _kernel(self, symbols: Array, frame: Frame) -> Array:
        return with_copies(to_grid(symbols, frame), self.copies)


@serializable
class CopyCombiner(_Extension):
    """Maximum-ratio combining of each repeated subcarrier with its copy.

        y = (a₁* y₁ + ρ a₂* y₂) / a,   a² = |a₁|² + ρ |a₂|²

    a₁ and a₂ are the two responses, times the roots of their shares of the power, and ρ is the
    first one's noise over the second's. So y has the first one's noise, and the response a.
    """

    revises = ("response",)
    _optional = ("interference",)
    _axes: ClassVar = {"grid": "draws time N", "response": "draws changing? N"}
    _gives = ("complex64 draws time N", "complex64 draws changing? N")

    def call(
        self,
        grid: Tensor,
        response: Tensor,
        gain: Tensor,
        noise_variance: Tensor,
        interference: Tensor = None,
    ) -> Any:
        noise = {"noise_variance": noise_variance, "interference": interference}
        return self._run(grid=grid, response=response, gain=gain, **noise)

    def _kernel(
        self,
        grid: Array,
        response: Array,
        gain: Array,
        noise_variance: Array,
        interference: Array | None = None,
    ) -> tuple[Array, Array]:
        own, copy, shares = map(np.array, self.copies)
        each = len(grid), 1, grid.shape[2]
        gains = np.broadcast_to(gain.reshape(len(gain), 1, -1), each)
        noise = np.broadcast_to(noise_variance.reshape(-1, 1, 1) + 1e-30, each)
        noise = noise if interference is None else noise + interference.mean(axis=(1, 2))[:, None]
        ratio = noise[..., own] / noise[..., copy]
        first, second = (
            by_block(response)[..., places] * gains[..., places] * np.sqrt(share, dtype=np.float32)
            for places, share in ((own, 1 - shares), (copy, shares))
        )
        norm = np.sqrt(squared(first) + ratio * squared(second) + 1e-30)
        combined, revised = grid.copy(), response.copy()
        matched = first.conj() * grid[..., own] + ratio * second.conj() * grid[..., copy]
        combined[..., own] = matched / norm
        by_block(revised)[..., own] = norm / gains[..., own]
        return combined, revised
