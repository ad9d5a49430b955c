"""Keras layers, one stage of the link each. Importing this module loads TensorFlow.

Bits are uint8, LLRs are float32 log P(1)/P(0), and signals are complex64. Each layer takes
`backend="numba"`, the fast one on a CPU, or `backend="tensorflow"`, which uses TensorFlow
operations only and so has gradients and runs under XLA.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from fmgsc_link._builtin import PACKAGES
from fmgsc_link._compute.framework import serializable
from fmgsc_link._link.code import Code

if TYPE_CHECKING:
    from fmgsc_link._channels.propagation.layers import *  # noqa: F403
    from fmgsc_link._codes.convolutional.layers import *  # noqa: F403
    from fmgsc_link._codes.interleaver.layers import *  # noqa: F403
    from fmgsc_link._codes.ldpc.layers import *  # noqa: F403
    from fmgsc_link._codes.uncoded.layers import *  # noqa: F403
    from fmgsc_link._hardware.amplifier.layers import *  # noqa: F403
    from fmgsc_link._layers.estimation import *  # noqa: F403
    from fmgsc_link._layers.pilots import *  # noqa: F403
    from fmgsc_link._metrics.errors.layers import *  # noqa: F403
    from fmgsc_link._metrics.papr.layers import *  # noqa: F403
    from fmgsc_link._modulation.layers import *  # noqa: F403
    from fmgsc_link._modulation.source.layers import *  # noqa: F403
    from fmgsc_link._modulation.trainable.layers import *  # noqa: F403
    from fmgsc_link._receivers.antennas.layers import *  # noqa: F403
    from fmgsc_link._receivers.linear.layers import *  # noqa: F403
    from fmgsc_link._receivers.streams.layers import *  # noqa: F403
    from fmgsc_link._waveforms.modem.layers import *  # noqa: F403
    from fmgsc_link._waveforms.pulse.layers import *  # noqa: F403
else:
    _names = [f"fmgsc_link.{name}" for name in PACKAGES]
    _folders = [name for name in _names if hasattr(importlib.import_module(name), "__path__")]
    _found = [f"{name}.layers" for name in _folders if importlib.util.find_spec(f"{name}.layers")]
    __all__ = []
    for _name in ("fmgsc_link._layers.pilots", "fmgsc_link._layers.estimation", *_found):
        _module = importlib.import_module(_name)
        globals().update({name: getattr(_module, name) for name in _module.__all__})
        __all__ = sorted([*__all__, *_module.__all__])


def _register_codes(base: type[Code]) -> None:
    """A saved layer names its code, so Keras must know the built-in ones."""
    for kind in base.__subclasses__():
        if kind.__module__.startswith("fmgsc_link._codes."):
            _register_codes(serializable(kind))


_register_codes(Code)  # type: ignore[type-abstract]
