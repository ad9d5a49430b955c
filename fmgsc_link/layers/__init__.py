"""Keras layers, one stage of the link each. Importing this module loads TensorFlow.

Bits are uint8, LLRs are float32 log P(1)/P(0), and signals are complex64. Each layer takes
`backend="numba"`, the fast one on a CPU, or `backend="tensorflow"`, which uses TensorFlow
operations only and so has gradients and runs under XLA.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from fmgsc_link._builtin import PACKAGES

if TYPE_CHECKING:
    from fmgsc_link._channels.propagation.layers import *  # noqa: F403
    from fmgsc_link._codes.convolutional.layers import *  # noqa: F403
    from fmgsc_link._codes.interleaver.layers import *  # noqa: F403
    from fmgsc_link._codes.ldpc.layers import *  # noqa: F403
    from fmgsc_link._codes.uncoded.layers import *  # noqa: F403
    from fmgsc_link._hardware.amplifier.layers import *  # noqa: F403
    from fmgsc_link._link.estimation.layers import *  # noqa: F403
    from fmgsc_link._link.pilots.layers import *  # noqa: F403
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
    __all__ = []
    for _package in (importlib.import_module(f"fmgsc_link.{name}") for name in PACKAGES):
        if hasattr(_package, "__path__") and importlib.util.find_spec(
            f"{_package.__name__}.layers"
        ):
            _module = importlib.import_module(f"{_package.__name__}.layers")
            globals().update({name: getattr(_module, name) for name in _module.__all__})
            __all__ = sorted([*__all__, *_module.__all__])
