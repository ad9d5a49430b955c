"""The three models, which differ only in the stages that they hold."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link import layers as built_in
from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._codes.interleaver import Pattern
from fmgsc_link._common import Array, FmgscError, as_json, warn
from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.arguments import as_array, shapes_of, signature, spec_for
from fmgsc_link._link.code import Code
from fmgsc_link._link.inputs import link_inputs
from fmgsc_link._link.layer import TakesArrays, load_objects, save_objects
from fmgsc_link._link.response import frequency_response, short_prefix
from fmgsc_link._link.stages import (
    AFTER,
    STAGES,
    Backend,
    check_input_names,
    check_place,
    needs_shaping,
)
from fmgsc_link._waveforms.pulse import default_span
from fmgsc_link.models._agreement import check_settings
from fmgsc_link.models._step import Arrays, Signals
from fmgsc_link.models._wiring import Diagram

FORMAT_VERSION = 2


class _Chain(TakesArrays, keras.Model):  # type: ignore[misc]
    _holds: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        code: Code | None = None,
        *,
        subcarriers: int = 64,
        cyclic_prefix: int = 8,
        rolloff: float = 0.1,
        oversampling: int = 8,
        rrc_span: int | None = None,
        pulse_shaping: bool = False,
        interleaver: Pattern = "designed",
        pilot_blocks: int = 0,
        backend: Backend = "numba",
        layers: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.code, self.backend = code or ConvolutionalCode(), backend
        self.subcarriers, self.cyclic_prefix = subcarriers, cyclic_prefix
        self.rolloff, self.oversampling = rolloff, oversampling
        self.rrc_span = default_span(rolloff) if rrc_span is None else rrc_span
        self.interleaver, self.pilot_blocks = interleaver, pilot_blocks
        own = {place: _as_one(layer) for place, layer in (layers or {}).items()}
        self._check_places(own)
        self._replaced, self._warned = tuple(own), False
        self._shapes: Mapping[str, Any] = {}  # Of the inputs, to build a loaded link's layers on.
        self.pulse_shaping = pulse_shaping or needs_shaping(own)
        stock = self._stock_layers(own)
        for name in own.keys() & stock.keys():
            check_settings(name, own[name], stock[name])
        layers = stock | own
        self._stages = {place: layers[place] for place in self._places() if place in layers}
        self._diagram = self._wire()
        self.build()

    @property
    def stages(self) -> Mapping[str, Any]:
        """The layers by stage, in the order in which they run."""
        return MappingProxyType(self._stages)

    def build(self, *_: Any) -> None:
        """Layers with weights build themselves when they are first called."""

    def call(
        self,
        inputs: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        training: bool | None = None,
    ) -> Signals:
        """The named signals, by default all. Only the stages that they need are run.

        Keras hands `training` on to the layers.
        """
        if not isinstance(inputs, Mapping):
            raise FmgscError("a link takes a dict of inputs, as make_inputs returns it")
        check_input_names(inputs)
        if isinstance(inputs, dict) and isinstance(inputs.get("taps"), np.ndarray):
            self._check_prefix(inputs["taps"])
        if not isinstance(inputs, Arrays):
            self._note_shapes(inputs)
        return self._diagram.run(inputs, self._outputs(outputs))

    def _note_shapes(self, inputs: Mapping[str, Any]) -> None:
        if self._replaced and "frame" not in self._shapes:
            self._shapes = MappingProxyType(shapes_of(inputs))

    def _outputs(self, outputs: Sequence[str] | None) -> Sequence[str]:
        if outputs is None:
            outputs = [name for stage in self._holds for name in STAGES[stage][1]]
            outputs = [name for name in outputs if name != "estimate" or self.pilot_blocks]
            outputs += [place for place in self._stages if place.startswith(AFTER)]
        return [outputs] if isinstance(outputs, str) else outputs

    def compute_output_spec(
        self, inputs: Mapping[str, Any], outputs: Sequence[str] | None = None, **_: Any
    ) -> Signals:
        return self._diagram.specs(inputs, self._outputs(outputs))

    def compute_output_shape(self, inputs_shape: Mapping[str, Any]) -> dict[str, Any]:
        """The shape of each signal, from those of the inputs."""
        specs = self.compute_output_spec(
            {name: spec_for(name, x) for name, x in inputs_shape.items()}
        )
        return {name: one.shape for name, one in specs.items()}

    def summary(self, *args: Any, **kwargs: Any) -> None:
        """Keras's table of the layers, with the shapes that they give for any number of blocks."""
        self._diagram.connect(self._symbolic_inputs())
        super().summary(*args, **kwargs)

    def _symbolic_inputs(self) -> Signals:
        """Like those that the link has had, or else for any number of blocks."""
        example = self.make_inputs(Allocation.from_labels([0] * self.subcarriers, 0, 0.0), blocks=1)
        shapes = tf.nest.map_structure(lambda array: (None, *array.shape[1:]), example)
        antennas = [None] * any(
            step.layer.name.startswith("combiner") for step in self._diagram.steps
        )
        shapes |= {"taps": (None, *antennas, None), "drift": (None, *antennas, None, None)}
        shapes |= {"response": (None, *antennas, self.subcarriers)}
        shapes |= {"received": (None, *antennas, None)} if "source" not in self._holds else {}
        return {name: spec_for(name, shape) for name, shape in {**shapes, **self._shapes}.items()}

    def make_inputs(
        self,
        allocation: Allocation,
        taps: npt.ArrayLike = (1.0,),
        snr_db: float = 20.0,
        *,
        blocks: int = 64,
        seed: int = 0,
    ) -> Signals:
        """The inputs for sending `blocks` blocks on each draw of an allocation.

        `taps` is `[draws, taps]`, or one impulse response for all. The same `seed` gives the same
        bits and noise. The result holds `frame`, `taps`, `response`, `noise_variance`, `seed`, and
        the amplifier's `gain` and `distortion` as the receiver assumes them: 1 and 0.
        """
        draws, size = allocation.labels.shape
        taps = np.atleast_2d(taps)
        as_array("taps", taps)
        if np.ndim(snr_db) or not -300 <= snr_db <= math.inf:
            raise FmgscError(f"snr_db must be one number of at least -300, not {snr_db}")
        if size != self.subcarriers or taps.ndim != 2 or len(taps) not in (1, draws):
            raise FmgscError(
                f"needs an allocation of {self.subcarriers} subcarriers, and taps for each of its "
                f"draws; got {size} subcarriers, {draws} draws and taps {taps.shape}"
            )
        self._check_prefix(taps)
        taps = np.broadcast_to(taps, (draws, taps.shape[1]))
        frame, response = allocation.frame(self.code, blocks), frequency_response(taps, size)
        return link_inputs(frame, taps, response, 10 ** (-snr_db / 10), (seed, 0, 0), self.backend)

    def function(
        self, example: Signals, outputs: Sequence[str], *, jit_compile: bool = False
    ) -> Callable[[Signals], Signals]:
        """The model as a `tf.function`, traced once for all inputs with the example's blocks.

        `jit_compile` turns XLA on, which needs the "tensorflow" back end.
        """
        if jit_compile and self.backend != "tensorflow":
            raise FmgscError("XLA needs backend='tensorflow'")
        compiled: Callable[[Signals], Signals] = tf.function(
            lambda inputs: self(
                inputs, outputs=outputs if isinstance(outputs, str) else tuple(outputs)
            ),
            input_signature=[signature(example)],
            jit_compile=jit_compile,
            autograph=False,
        )
        return compiled

    def get_config(self) -> dict[str, Any]:
        names = ["code", "subcarriers", "cyclic_prefix", "rolloff", "oversampling", "rrc_span"]
        names += ["pulse_shaping", "interleaver", "pilot_blocks", "backend", "name", "trainable"]
        own = {
            name: keras.saving.serialize_keras_object(self.stages[name]) for name in self._replaced
        }
        settings = save_objects({name: getattr(self, name) for name in names})
        return {
            **settings,
            "layers": own,
            "input_shapes": as_json(self._shapes),
            "format_version": FORMAT_VERSION,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = load_objects(dict(config))
        if config.pop("format_version") > FORMAT_VERSION:
            raise FmgscError("this model was saved by a newer fmgsc-link; upgrade to open it")
        own = {k: keras.saving.deserialize_keras_object(v) for k, v in config.pop("layers").items()}
        shapes = config.pop("input_shapes", {})
        model = cls(**config, layers=own)
        model._shapes = MappingProxyType(shapes)
        model._diagram.build(model._symbolic_inputs())  # Keras loads only weights that exist.
        return model

    def _check_prefix(self, taps: Array) -> None:
        if taps.ndim == 2 and not self._warned and "demodulator" in self._holds:
            for text in short_prefix((np.abs(taps) ** 2).sum(axis=0), self.cyclic_prefix):
                self._warned = True
                warn(f"cyclic_prefix: {text}")

    def _check_places(self, own: Mapping[str, Any]) -> None:
        for place, layer in own.items():
            check_place(place, self._holds)
            if not isinstance(layer, keras.layers.Layer):
                raise FmgscError(f"the stage '{place}' needs a Keras layer, not {layer!r}")
            if place in ("pilots", "estimator", f"{AFTER}estimate") and not self.pilot_blocks:
                raise FmgscError(f"the stage '{place}' is only used with pilot blocks")

    def _places(self) -> list[str]:
        """The stages, and the places before and between them where a layer can be inserted."""
        places = [AFTER + name for name in STAGES[self._holds[0]][0]]
        for stage in self._holds:
            places += [stage, *(AFTER + name for name in STAGES[stage][1])]
        return places

    def _stock_layers(self, own: Collection[str]) -> dict[str, Any]:
        code, size, prefix = self.code, self.subcarriers, self.cyclic_prefix
        pulse = self.rolloff, self.oversampling, self.rrc_span
        coding = code.make_layers(self.backend)
        if missing := sorted({"encoder", "decoder"} & {*self._holds} - {*own, *coding}):
            raise FmgscError(
                f"{type(code).__name__} needs its own layers: {missing}; define make_layers"
            )
        if coding.get("interleaver") is not None and self.interleaver != "designed":
            raise FmgscError(f"{type(code).__name__} has its own interleaver, so it takes no other")
        recipes: dict[str, tuple[Any, ...]] = {
            "source": (built_in.BitSource, code.codeword_bits),
            "interleaver": (built_in.Interleaver, code, self.interleaver),
            "mapper": (built_in.QamMapper,),
            "modulator": (built_in.Modulator, prefix),
            "shaper": (built_in.PulseShaper, *pulse),
            "papr_meter": (built_in.PaprMeter, size, prefix, *pulse[1:], self.pilot_blocks),
            "channel": (built_in.MultipathChannel,),
            "noise": (built_in.AWGN,),
            "demodulator": (built_in.Demodulator, prefix),
            "demapper": (built_in.QamDemapper,),
            "deinterleaver": (built_in.Deinterleaver, code, self.interleaver),
            "error_counter": (built_in.ErrorCounter,),
            "symbol_error_meter": (built_in.SymbolErrorMeter,),
        }
        if self.pulse_shaping:
            recipes["matched_filter"] = built_in.MatchedFilter, *pulse
        if self.pilot_blocks:
            recipes["pilots"] = built_in.PilotInserter, size, prefix, self.pilot_blocks
            recipes["estimator"] = built_in.ChannelEstimator, size, prefix, self.pilot_blocks
        layers = {
            name: kind(*arguments, backend=self.backend, name=name)
            for name, (kind, *arguments) in recipes.items()
            if name in self._holds and name not in coding
        }
        return layers | {
            name: x for name, x in coding.items() if x is not None and name in self._holds
        }

    def _wire(self) -> Diagram:
        diagram = Diagram()
        for place in self._places():
            if place.startswith(AFTER):
                diagram.insert(place, self._stages.get(place))
                continue
            reads, writes = STAGES[place]
            if place == "matched_filter" and not self.pulse_shaping:
                reads = ("signal",)
            diagram.add(place, self._stages.get(place), reads, writes)
        diagram.close()
        return diagram


def _as_one(layer: Any) -> Any:
    return keras.Sequential(layer) if isinstance(layer, list | tuple) and layer else layer


@serializable
class Transmitter(_Chain):
    """From the bit source to the amplifier. It takes the arguments of `Link`.

    Input: `frame` and `seed`; or your own `bits` in place of the seed.
    """

    _holds = tuple(STAGES)[: list(STAGES).index("matched_filter")]


@serializable
class Receiver(_Chain):
    """From samples at the symbol rate to decoded bits. It takes the arguments of `Link`.

    Input: `received`, with the inputs of `make_inputs`.
    """

    _holds = ("estimator", "demodulator", "demapper", "deinterleaver", "decoder")


@serializable
class Link(_Chain):
    """The whole link. Call it on the result of `make_inputs`; it returns its signals by name.

    Args:
        code: (5, 7, 7) by default.
        subcarriers, cyclic_prefix, rolloff, oversampling, rrc_span: As the scenario keys.
        pulse_shaping: Send through the RRC and matched filters. Without it, the channel takes the
            symbol-rate signal, and the shaper only feeds the PAPR meter.
        interleaver: "designed" or "random".
        pilot_blocks: With pilots, the receiver estimates the channel; with 0 it is told.
        backend: "numba" or "tensorflow".
        layers: Your own layers, each under a stage that it replaces, or under "after:" and a signal
            that it follows. A layer's first argument is the signal before it, and it gets
            `frame`, `seed`, `taps`, `response`, `noise_variance`, `gain`, `distortion` and any
            earlier signal if its `call` names them. `layers.Amplifier` goes in here too.

    >>> from fmgsc_link import Allocation
    >>> link = Link(subcarriers=4, cyclic_prefix=1, code=ConvolutionalCode(codeword_bits=30))
    >>> allocation = Allocation.from_labels([1, 2, 0, 2], [2, 4, 0, 4], 1 / 3)
    >>> inputs = link.make_inputs(allocation, taps=[0.9, 0.4j], snr_db=30, blocks=48)
    >>> link(inputs)["bit_errors"].numpy()
    array([0, 0, 0, 0, 0], dtype=int32)
    """

    _holds = tuple(STAGES)
