"""Equalisers that cancel interference with their own soft decisions, or with the decoder's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fmgsc_link._codes.interleaver import Pattern
from fmgsc_link._codes.interleaver.layers import Deinterleaver
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._link import framing, streams
from fmgsc_link._link.checks import Sizes
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation, Qam
from fmgsc_link._link.frame import Frame, rates_of
from fmgsc_link._link.layer import run_kernel
from fmgsc_link._link.qam import spacings
from fmgsc_link._link.state.layers import Equalizing
from fmgsc_link._modulation.searching import demap_points, require_orders
from fmgsc_link._receivers.blockwise import equalize
from fmgsc_link._receivers.iterative import feedback
from fmgsc_link._waveforms.modem import former
from fmgsc_link._waveforms.modem.steps import from_grid, transformed

__all__: list[str] = []

_LEAST_RESIDUAL = 1e-6

# From equalised symbols and their variance to `soft_decisions`'s `priors`, `starts` and `strides`.
Priors = Callable[[Array, Array], tuple[Array, Array, Array]]


def _apart(
    grid: Array,
    state: tuple[Array, Array],
    frame: Frame,
    gram: Array,
    guess: Array,
    residual: Array,
) -> tuple[Array, tuple[Array, Array]]:
    """The grid and the state, with the guesses of the other spatial streams taken out."""
    power = frame.power[:, None].astype(float)
    sinr = squared(state[0][:, 0]) * power
    known = grid, sinr, guess, np.maximum(residual, _LEAST_RESIDUAL, dtype=float)
    grid, sinr, guess, residual = (streams.by_stream(x, gram.shape[2]) for x in known)
    grid, sinr = map(streams.side_by_side, streams.cancelled(grid, sinr, gram, guess, residual))
    response = np.sqrt(sinr * streams.reciprocal(power))[:, None]
    return plain(grid, np.complex64), (plain(response, np.complex64), state[1])


@serializable
class FeedbackEqualizer(Equalizing):
    """MMSE and despreading, followed by `iterations` − 1 passes of block decision feedback.

    `feedback` makes the decisions, and `blockwise` cancels them. Each block has its own weights, so
    the variance is `[draws, blocks, N]`. With the `gram` of spatial streams, each pass first
    cancels between them.
    """

    decides = "symbols"
    _settings: tuple[str, ...] = ("iterations", "constellation")
    _optional = ("gram",)
    # Without a code behind them, decisions can be both sure and wrong. `docs/fitting.py` scans it.
    _excess_weight = 10

    def __init__(self, iterations: int, constellation: Constellation, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.iterations = iterations
        self.constellation = constellation

    def call(
        self,
        grid: Tensor,
        frame: Frame,
        state_response: Tensor,
        state_noise: Tensor,
        gram: Tensor = None,
    ) -> tuple[Tensor, Tensor]:
        state = {"state_response": state_response, "state_noise": state_noise}
        values, variance = self._run(grid=grid, frame=frame, gram=gram, **state)
        return values, variance

    def _derived(self, sizes: Sizes) -> Sizes:
        return super()._derived(sizes | {"responses": 0})

    def _priors(self, frame: Frame) -> Priors:
        places = np.zeros((0, 0), np.int64)
        return lambda *_: (np.zeros(0, np.float32), places, places)

    def _kernel(
        self,
        grid: Array,
        frame: Frame,
        state_response: Array,
        state_noise: Array,
        gram: Array | None = None,
    ) -> tuple[Array, Array]:
        require_orders(frame, self.constellation)
        state = (state_response, state_noise)
        priors_of = self._priors(frame)
        turns = self.constellation.turns(frame) if self.constellation._alternates else None
        known = frame.labels, frame.bits_per_symbol, spacings(), self.constellation._search_table()
        guess, residual = empty(grid.shape, np.complex64), empty(grid.shape, np.float32)
        equalized, variance = equalize(grid, frame, state, 1.0)
        for _ in range(self.iterations - 1):
            symbols = from_grid(equalized, frame)
            if turns is not None:
                symbols *= turns.conj()
            known_priors = priors_of(symbols, variance)
            feedback.soft_decisions(
                floats(guess), residual, floats(symbols), variance, *known, *known_priors
            )
            spread = transformed(guess if turns is None else guess * turns, frame.labels, False)
            seen = (
                (grid, state)
                if gram is None
                else _apart(grid, state, frame, gram, spread, residual)
            )
            equalized, variance = equalize(
                seen[0], frame, seen[1], residual, spread, self._excess_weight
            )
        return from_grid(equalized, frame), variance


@serializable
class TurboEqualizer(FeedbackEqualizer):
    """`FeedbackEqualizer` whose decisions also draw on what the code's decoder adds."""

    decides = "bits"
    _settings = (*FeedbackEqualizer._settings, "code", "pattern")
    _excess_weight = 2

    def __init__(
        self,
        iterations: int,
        constellation: Constellation,
        code: Code,
        pattern: Pattern,
        **kwargs: Any,
    ) -> None:
        super().__init__(iterations, constellation, **kwargs)
        self.code = code
        self.pattern = pattern
        own = code.make_layers("numba")
        self._deinterleaver = own.get("deinterleaver", Deinterleaver(code, pattern))

    def _priors(self, frame: Frame) -> Priors:
        lengths = np.array(self.code.lengths)[rates_of(frame, self.code, len(frame.codewords))]
        # Deinterleaving the columns' own numbers tells where each coded bit was sent.
        sources = empty((len(lengths), frame.extent.shape[1]), np.float32)
        sources[:] = np.arange(sources.shape[1], dtype=np.float32)
        if self._deinterleaver is not None:
            sources = run_kernel(self._deinterleaver, {"llr": sources, "frame": frame})
        sources = sources.astype(np.uint16 if sources.shape[1] <= 1 << 16 else np.int32)
        ends = np.r_[0, lengths.cumsum()]
        layout = frame.layout.astype(np.int64)
        places = (
            ends[layout[:, framing.ROW]] + layout[:, framing.START],
            plain(layout[:, framing.STRIDE], None),
        )
        llr, priors = empty(sources.shape, np.float32), empty((int(ends[-1]) + 1,), np.float32)

        def priors_of(symbols: Array, variance: Array) -> tuple[Array, Array, Array]:
            feedback.pick(
                llr, demap_points(symbols, variance, frame, self.constellation), sources, lengths
            )
            feedback.line_up(priors, self.code.extrinsic(llr, frame), sources, lengths)
            return priors, *places

        return priors_of


@serializable
class FeedbackDemodulator(former.Demodulating):
    """As saved models of format 1 have it."""

    _make = partial(FeedbackEqualizer, constellation=Qam())


@serializable
class TurboDemodulator(former.Demodulating):
    """As saved models of format 1 have it."""

    _make = partial(TurboEqualizer, constellation=Qam())
