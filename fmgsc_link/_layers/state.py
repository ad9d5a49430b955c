"""The channel state, and the base of the layers that equalise by it."""

from typing import Any, ClassVar

import numpy as np

from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor, spec
from fmgsc_link._compute.operations import Operations
from fmgsc_link._compute.slicing import at_once
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import PlainStage, Stage, require
from fmgsc_link._link.frame import Frame

_ADDED = ("interference", "estimate_variance")
_ADDED_AXES = {name: f"draws {name}_antennas {name}_blocks N" for name in _ADDED}


def fold(
    ops: Operations,
    response: Tensor,
    frame: Frame,
    noise_variance: Tensor,
    gain: Tensor,
    distortion: Tensor,
    interference: Tensor = None,
    estimate_variance: Tensor = None,
) -> tuple[Tensor, Tensor]:
    """See `ChannelState`. `response` has all four axes."""
    floor, gain, distortion = (
        ops.reshape(x, (-1, 1, 1, x.shape[1] if len(x.shape) == 2 else 1))
        for x in (noise_variance, gain, distortion)
    )
    power = frame.power[:, None, None]
    noise = floor + 0 * power
    if ops.differs(distortion, 0):
        noise = noise + distortion * ops.squared(response)
    for added in interference, None if estimate_variance is None else estimate_variance * power:
        if added is not None:
            noise = noise + (ops.mean(added, 1)[:, None] if response.shape[1] == 1 else added)
            if response.shape[2] == 1 and added.shape[2] != 1:
                response = response + np.zeros((added.shape[2], 1), np.complex64)
    return response * gain if ops.differs(gain, 1) else response, noise


@serializable
class ChannelState(PlainStage):
    """What the receiver believes: received_grid = state_response × grid + noise of state_noise.

        state_response = g h        state_noise = σ² + d |h|² + i + p e

    h is the `response`, or its estimate, and σ² the `noise_variance`. g and d are the `gain` and
    the `distortion` of the transmitter's hardware, by Bussgang's split; if that has memory, they
    are `[draws, N]`. i is any `interference`, and e the `estimate_variance`, which acts on the
    subcarrier's power p.

    Both outputs, i and e are `[draws, antennas, blocks, N]`. The two middle axes have size 1 where
    nothing changes along them. `antennas` tells whether `response` has that axis.
    """

    _settings = ("antennas",)
    _optional = _ADDED

    def __init__(self, antennas: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.antennas = antennas
        self._axes = {"response": f"draws {'antennas ' * antennas}time? N", **_ADDED_AXES}  # type: ignore[misc]

    def call(
        self,
        response: Tensor,
        frame: Frame,
        noise_variance: Tensor,
        gain: Tensor,
        distortion: Tensor,
        interference: Tensor = None,
        estimate_variance: Tensor = None,
    ) -> Any:
        hardware = {"gain": gain, "distortion": distortion}
        added = {"interference": interference, "estimate_variance": estimate_variance}
        return self._run(
            response=response, frame=frame, noise_variance=noise_variance, **hardware, **added
        )

    def compute_output_spec(self, response: Tensor, *_: Any, **others: Any) -> Any:
        draws, *middle, size = response.shape
        antennas = middle.pop(0) if self.antennas else 1
        middle += [others[name].shape[2] for name in _ADDED if others.get(name) is not None]
        blocks = next((count for count in middle if count != 1), 1)
        noise = spec(
            "float32", draws, None if self.antennas else 1, None if blocks != 1 else 1, size
        )
        return spec("complex64", draws, antennas, blocks, size), noise

    def _fit(self, sizes: Sizes) -> None:
        for name in _ADDED:
            antennas = sizes.get(f"{name}_antennas", 1) if self.antennas else 1
            blocks = sizes.get(f"{name}_blocks", 1)
            fits = antennas in (1, sizes.get("antennas"))
            fits = fits and blocks in (1, sizes.get("time", sizes.get("blocks")))
            require(fits, self, f"{name} needs one value, or one for each antenna and block")

    @at_once
    def _kernel(self, **arguments: Any) -> Any:
        return super()._kernel(**arguments)

    def apply(self, ops: Operations, response: Tensor, **others: Any) -> Any:
        response = response if self.antennas else response[:, None]
        return fold(ops, response if len(response.shape) == 4 else response[:, :, None], **others)


@serializable
class WhiteNoise(PlainStage):
    """The mean over the used subcarriers of σ² + i + p e, for a layer that takes one number."""

    _optional = _ADDED
    _axes: ClassVar = _ADDED_AXES
    _gives = ("float32 draws",)

    def call(
        self,
        noise_variance: Tensor,
        frame: Frame,
        interference: Tensor = None,
        estimate_variance: Tensor = None,
    ) -> Tensor:
        added = {"interference": interference, "estimate_variance": estimate_variance}
        return self._run(noise_variance=noise_variance, frame=frame, **added)

    @at_once
    def _kernel(self, **arguments: Any) -> Any:
        return super()._kernel(**arguments)

    def apply(
        self,
        ops: Operations,
        noise_variance: Tensor,
        frame: Frame,
        interference: Tensor = None,
        estimate_variance: Tensor = None,
    ) -> Tensor:
        used = frame.power / (frame.power + 1e-30)
        total = 0 * used
        for added, power in (interference, used), (estimate_variance, frame.power):
            total = total if added is None else total + ops.mean(added, (1, 2)) * power
        return ops.reshape(noise_variance, (-1,)) + ops.sum(total, 1) / (ops.sum(used, 1) + 1e-30)


class Equalizing(Stage):
    """A layer from the grid and the channel state to unbiased values and their error variance.

    The variance is `[draws, N]`, or `[draws, blocks, N]` if each block has its own.
    """

    _axes: ClassVar = {
        "grid": "draws time N",
        "state_response": "draws 1 responses N",
        "state_noise": "draws 1 noises N",
    }
    _gives = ("complex64 draws time N", "float32 draws changing? N")

    def call(
        self, grid: Tensor, frame: Frame, state_response: Tensor, state_noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        values, variance = self._run(
            grid=grid, frame=frame, state_response=state_response, state_noise=state_noise
        )
        return values, variance

    def _derived(self, sizes: Sizes) -> Sizes:
        return {} if sizes.get("responses") == 1 else {"changing": sizes.get("time")}  # type: ignore[dict-item]

    def _fit(self, sizes: Sizes) -> None:
        blocks = sizes.get("responses")
        fits = blocks in (1, sizes.get("time", blocks)) and sizes.get("noises", 1) in (1, blocks)
        require(fits or blocks is None, self, "needs one state, or one for each block")
