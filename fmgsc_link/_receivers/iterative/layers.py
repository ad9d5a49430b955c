"""Equalisers that cancel interference with their own soft decisions, or with the decoder's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fmgsc_link._codes.interleaver import Pattern
from fmgsc_link._codes.interleaver.layers import Deinterleaver
from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import empty, floats, plain, squared
from fmgsc_link._compute.framework import serializable
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._compute.simd import LANES
from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import parameters_of
from fmgsc_link._layers.state import Equalizing
from fmgsc_link._link import framing, streams
from fmgsc_link._link.code import Code, with_earlier
from fmgsc_link._link.constellation import Constellation
from fmgsc_link._link.frame import Frame, rates_of
from fmgsc_link._modulation.searching import Derotated, demap_sent, prior_llrs
from fmgsc_link._receivers.blockwise import equalize
from fmgsc_link._receivers.iterative import feedback
from fmgsc_link._waveforms.modem.steps import from_grid, transformed

__all__: list[str] = []

_LEAST_RESIDUAL = 1e-6
_OVERHANG = np.zeros(LANES, np.float32)  # The kernel reads whole vectors.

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
    _optional: tuple[str, ...] = ("gram",)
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

    def _priors(self, frame: Frame, **_: Array) -> Priors:
        """Without a decoder, only shaping has any."""
        if not self.constellation.is_shaped:
            nowhere = np.zeros((0, 0), np.int64)
            return lambda *_: (np.zeros(0, np.float32), nowhere, nowhere)
        lengths = plain(frame.codewords[:, -1], np.int64)
        llr = prior_llrs(frame, self.constellation)
        end_to_end = np.append(llr[np.arange(llr.shape[1]) < lengths[:, None]], _OVERHANG)
        return lambda *_: (end_to_end, *_places(frame, lengths))

    def _kernel(
        self,
        grid: Array,
        frame: Frame,
        state_response: Array,
        state_noise: Array,
        gram: Array | None = None,
        **retransmission: Array,
    ) -> tuple[Array, Array]:
        derotated = Derotated.of(self.constellation, frame)
        state = (state_response, state_noise)
        priors_of = self._priors(frame, **retransmission)
        guess, spread = empty(grid.shape, np.complex64), empty(grid.shape, np.float32)
        equalized, variance = equalize(grid, frame, state, 1.0)
        for _ in range(self.iterations - 1):
            symbols = from_grid(equalized, frame)
            priors = priors_of(symbols, variance)
            symbols, noise = derotated.seen(symbols, variance)
            known = frame.labels, *derotated.tables, *priors
            feedback.soft_decisions(floats(guess), spread, floats(symbols), noise, *known)
            decided, residual = derotated.sent(guess, spread)
            on_grid = transformed(decided, frame.labels, False)
            rest, seen = grid, state
            if gram is not None:
                rest, seen = _apart(grid, state, frame, gram, on_grid, residual)
            equalized, variance = equalize(
                rest, frame, seen, residual, on_grid, self._excess_weight
            )
        return from_grid(equalized, frame), variance


def _places(frame: Frame, lengths: Array) -> tuple[Array, Array]:
    """Where each place's bits start and how they step, if rows of these lengths lie end to end."""
    layout = frame.layout.astype(np.int64)
    starts = np.r_[0, lengths.cumsum()][layout[:, framing.ROW]] + layout[:, framing.START]
    return starts, plain(layout[:, framing.STRIDE], None)


@serializable
class TurboEqualizer(FeedbackEqualizer):
    """`FeedbackEqualizer` whose decisions also draw on what the code's decoder adds.

    `transmission` and `soft_buffer` are inputs of a retransmission; see `with_earlier`.
    """

    decides = "bits"
    _optional = ("gram", "transmission", "soft_buffer")
    _settings = ("iterations", "constellation", "code", "pattern")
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

    def call(
        self,
        grid: Tensor,
        frame: Frame,
        state_response: Tensor,
        state_noise: Tensor,
        gram: Tensor = None,
        transmission: Tensor = None,
        soft_buffer: Tensor = None,
    ) -> tuple[Tensor, Tensor]:
        others = {"state_response": state_response, "state_noise": state_noise, "gram": gram}
        others |= {"transmission": transmission, "soft_buffer": soft_buffer}
        values, variance = self._run(grid=grid, frame=frame, **others)
        return values, variance

    def _sources(self, frame: Frame) -> tuple[Array, Array | None]:
        """The column in which each coded bit was sent, and its sign if any is scrambled.

        Deinterleaving the columns' own numbers tells both.
        """
        numbers = empty((len(frame.codewords), frame.extent.shape[1]), np.float32)
        numbers[:] = np.arange(numbers.shape[1], dtype=np.float32)
        if (layer := self._deinterleaver) is not None:
            given = {"llr": numbers, "frame": frame}
            numbers = layer.run_kernel({k: given[k] for k in {*given} & parameters_of(layer.call)})
        signs = np.copysign(np.float32(1), numbers) if np.signbit(numbers).any() else None
        numbers = numbers if signs is None else numbers * signs
        return numbers.astype(np.uint16 if numbers.shape[1] <= 1 << 16 else np.int32), signs

    def _extrinsic(
        self,
        llr: Array,
        frame: Frame,
        transmission: Array | None = None,
        soft_buffer: Array | None = None,
    ) -> Array:
        """In a retransmission, the earlier ones add what they know too."""
        added = self.code.extrinsic(llr, frame)
        if transmission is not None and soft_buffer is not None:
            for rows, version, llrs in with_earlier(llr, transmission, soft_buffer):
                added[rows] = self.code.posterior(llrs, frame.codewords[rows], version) - llr[rows]
        return added

    def _priors(self, frame: Frame, **retransmission: Array) -> Priors:
        lengths = plain(frame.codewords[:, -1], np.int64)
        if not self.code.fills_streams:  # Then a codeword may be sent only in part.
            lengths = np.array(self.code.lengths)[rates_of(frame, self.code, len(lengths))]
        sources, signs = self._sources(frame)
        llr, priors = np.zeros(sources.shape, np.float32), empty((lengths.sum() + 1,), np.float32)
        of_shaping = np.zeros_like(llr) if self.constellation.is_shaped else None
        if of_shaping is not None:
            feedback.pick(of_shaping, prior_llrs(frame, self.constellation), sources, lengths)

        def priors_of(symbols: Array, variance: Array) -> tuple[Array, Array, Array]:
            demapped = demap_sent(symbols, variance, frame, self.constellation)
            feedback.pick(llr, demapped, sources, lengths)
            added = self._extrinsic(llr if signs is None else llr * signs, frame, **retransmission)
            added = added if signs is None else added * signs
            feedback.line_up(
                priors, added if of_shaping is None else added + of_shaping, sources, lengths
            )
            return priors, *_places(frame, lengths)

        return priors_of
