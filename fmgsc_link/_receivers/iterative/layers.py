"""Equalisers that cancel interference with their own soft decisions, or with the decoder's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fmgsc_link._codes.interleaver import Pattern
from fmgsc_link._codes.interleaver.layers import Deinterleaver
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, empty, floats, per_draw, plain
from fmgsc_link._compute.framework import serializable
from fmgsc_link._link import framing
from fmgsc_link._link.code import Code
from fmgsc_link._link.frame import Frame, rates_of
from fmgsc_link._link.layer import KernelStage, run_kernel
from fmgsc_link._modulation import demapping
from fmgsc_link._modulation.constellation import spacings
from fmgsc_link._receivers.blockwise import equalize
from fmgsc_link._receivers.iterative import feedback
from fmgsc_link._waveforms.modem.layers import Demodulating
from fmgsc_link._waveforms.modem.steps import spectra_of

__all__: list[str] = []

# From equalised symbols and their variance to the `priors`, `starts` and `strides` of `reconsider`.
Advice = Callable[[Array, Array], tuple[Array, Array, Array]]


@serializable
class FeedbackDemodulator(Demodulating, KernelStage):
    """`Demodulator`, followed by `iterations` − 1 passes of block decision feedback.

    Each block has its own weights, so the variance is `[draws, blocks, N]`.
    """

    _settings: tuple[str, ...] = ("cyclic_prefix", "iterations")
    _by_block = True
    decides = "symbols"
    _caution = 10  # Without a code behind them, decisions can be both sure and wrong.

    def __init__(self, cyclic_prefix: int, iterations: int, **kwargs: Any) -> None:
        super().__init__(cyclic_prefix, **kwargs)
        self.iterations = iterations

    def _adviser(self, frame: Frame) -> Advice:
        places = np.zeros((0, 0), np.int64)
        return lambda *_: (np.zeros(0, np.float32), places, places)

    def _kernel(
        self,
        signal: Array,
        frame: Frame,
        response: Array,
        noise_variance: Array,
        gain: Array,
        distortion: Array,
    ) -> tuple[Array, Array]:
        noise, gain, distortion = (
            per_draw(x, len(signal)) for x in (noise_variance, gain, distortion)
        )
        channel, advise = (
            (plain(by_block(response), None), noise, gain, distortion),
            self._adviser(frame),
        )
        spectra = spectra_of(signal, response.shape[-1], self.cyclic_prefix)
        guess, residual = empty(spectra.shape, np.complex64), empty(spectra.shape, np.float32)
        symbols, variance = equalize(spectra, frame, channel, 1.0)
        for _ in range(self.iterations - 1):
            known = frame.labels, frame.bits_per_symbol, spacings(), *advise(symbols, variance)
            feedback.reconsider(floats(guess), residual, floats(symbols), variance, *known)
            symbols, variance = equalize(spectra, frame, channel, residual, guess, self._caution)
        return symbols, variance


@serializable
class TurboDemodulator(FeedbackDemodulator):
    """`FeedbackDemodulator` whose decisions also draw on what the code's decoder adds."""

    _settings = ("cyclic_prefix", "iterations", "code", "pattern")
    _caution = 2
    decides = "bits"

    def __init__(
        self, cyclic_prefix: int, iterations: int, code: Code, pattern: Pattern, **kwargs: Any
    ) -> None:
        super().__init__(cyclic_prefix, iterations, **kwargs)
        self.code, self.pattern = code, pattern
        own = code.make_layers("numba")
        self._deinterleaver = own.get("deinterleaver", Deinterleaver(code, pattern))

    def _adviser(self, frame: Frame) -> Advice:
        lengths = np.array(self.code.lengths)[rates_of(frame, self.code, len(frame.codewords))]
        # Deinterleaving the columns' own numbers tells where each coded bit was sent.
        sources = empty((len(lengths), frame.extent.shape[1]), np.float32)
        sources[:] = np.arange(sources.shape[1], dtype=np.float32)
        if self._deinterleaver is not None:
            sources = run_kernel(self._deinterleaver, {"llr": sources, "frame": frame})
        sources = sources.astype(np.uint16 if sources.shape[1] <= 1 << 16 else np.int32)
        ends, layout = np.r_[0, lengths.cumsum()], frame.layout.astype(np.int64)
        places = (
            ends[layout[:, framing.ROW]] + layout[:, framing.START],
            plain(layout[:, framing.STRIDE], None),
        )
        llr, priors = empty(sources.shape, np.float32), empty((int(ends[-1]) + 1,), np.float32)

        def advise(symbols: Array, variance: Array) -> tuple[Array, Array, Array]:
            feedback.pick(llr, demapping.demap(symbols, variance, frame), sources, lengths)
            feedback.line_up(priors, self.code.extrinsic(llr, frame), sources, lengths)
            return priors, *places

        return advise
