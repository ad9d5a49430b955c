"""The three models, which differ only in the stages that they hold."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from fmgsc_link import layers as built_in
from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._codes.interleaver import Pattern
from fmgsc_link._common import Array, FmgscError, as_json, warn
from fmgsc_link._compute.framework import keras, serializable, tf
from fmgsc_link._layers.arguments import as_array, shapes_of, signature, spec_for
from fmgsc_link._layers.stage import TakesArrays, load_objects, save_objects
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation, Qam
from fmgsc_link._link.inputs import link_inputs
from fmgsc_link._link.response import frequency_response, short_prefix
from fmgsc_link._link.stages import (
    AFTER,
    INPUTS,
    METERS,
    READINGS,
    SIGNALS,
    STAGES,
    Backend,
    check_place,
    needs_shaping,
    position_of,
)
from fmgsc_link._stored.layers import from_format_1
from fmgsc_link._waveforms.pulse.rrc import default_span
from fmgsc_link.models._assembly import Assembly, conflict
from fmgsc_link.models._function import as_layer
from fmgsc_link.models._fusion import is_stock
from fmgsc_link.models._step import Arrays, Signals
from fmgsc_link.models._stock import stock_layers
from fmgsc_link.models._wiring import Diagram

FORMAT_VERSION = 3


def _loaded(stored: dict[str, Any]) -> Any:
    """A saved layer, built on its saved shapes. Newer Keras would put that off until too late."""
    layer = keras.saving.deserialize_keras_object(stored)
    builds_itself = type(layer).build not in (keras.layers.Layer.build, keras.Sequential.build)
    if builds_itself and not layer.built and stored.get("build_config"):
        layer.build_from_config(stored["build_config"])
    return layer


class _Chain(TakesArrays, keras.Model):  # type: ignore[misc]
    holds: ClassVar[tuple[str, ...]]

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
        constellation: Constellation | None = None,
        antennas: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.code = code or ConvolutionalCode()
        self.backend = backend
        self.subcarriers = subcarriers
        self.cyclic_prefix = cyclic_prefix
        self.rolloff = rolloff
        self.oversampling = oversampling
        self.rrc_span = default_span(rolloff) if rrc_span is None else rrc_span
        self.interleaver = interleaver
        self.pilot_blocks = pilot_blocks
        self.constellation = constellation or Qam()
        self.antennas = antennas
        own = self._checked(layers or {})
        self._replaced = tuple(own)
        self._warned = False
        self._shapes: Mapping[str, Any] = {}  # Of the inputs, to build a loaded link's layers on.
        self.pulse_shaping = pulse_shaping or needs_shaping(own)
        layers = stock_layers(self, own) | own
        self._stages = {place: layers[place] for place in sorted(layers, key=position_of)}
        self.diagram = self._assembled(layers)
        self.build()

    @property
    def stages(self) -> Mapping[str, Any]:
        """The layers by place, in the order in which they run."""
        return MappingProxyType(dict(self._stages))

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
        if isinstance(inputs, dict) and isinstance(inputs.get("taps"), np.ndarray):
            self._check_prefix(inputs["taps"])
        if not isinstance(inputs, Arrays):
            self.note_shapes(inputs)
        has_grid_pilots = not self.pilot_blocks and self.diagram.has("estimate")
        if "data" in inputs and has_grid_pilots and "data_grid" not in inputs:
            raise FmgscError("with DMRS or a comb, give 'data_grid' or 'received', and not 'data'")
        # Given samples in place of the grid, the receiver has to start from those.
        diagram = self._from_data if "data" in inputs and self.pilot_blocks else self.diagram
        return diagram.run(inputs, self._outputs(outputs))

    def note_shapes(self, inputs: Mapping[str, Any]) -> None:
        if self._replaced and "frame" not in self._shapes:
            self._shapes = MappingProxyType(shapes_of(inputs))

    def _outputs(self, outputs: Sequence[str] | None) -> Sequence[str]:
        if outputs is None:
            ends = [*READINGS, *STAGES[self.holds[-1]][1]]
            used = self.diagram.in_use(ends) | {"data", "estimate"}
            names = [*(x for stage in self.holds for x in STAGES[stage][1]), "data"]
            outputs = [name for name in names if name in used and self.diagram.has(name)]
            outputs += [place for place in self._stages if place.startswith(AFTER)]
        return [outputs] if isinstance(outputs, str) else outputs

    def compute_output_spec(
        self, inputs: Mapping[str, Any], outputs: Sequence[str] | None = None, **_: Any
    ) -> Signals:
        return self.diagram.specs(inputs, self._outputs(outputs))

    def compute_output_shape(self, inputs_shape: Mapping[str, Any]) -> dict[str, Any]:
        """The shape of each signal, from those of the inputs."""
        specs = self.compute_output_spec(
            {name: spec_for(name, x) for name, x in inputs_shape.items()}
        )
        return {name: one.shape for name, one in specs.items()}

    def summary(self, *args: Any, **kwargs: Any) -> None:
        """Keras's table of the layers, with the shapes that they give for any number of blocks."""
        self.diagram.connect(self._symbolic_inputs())
        super().summary(*args, **kwargs)

    def _symbolic_inputs(self) -> Signals:
        """Like those that the link has had, or else for any number of blocks."""
        example = self.make_inputs(Allocation.from_labels([0] * self.subcarriers, 0, 0.0), blocks=1)
        shapes = tf.nest.map_structure(lambda array: (None, *array.shape[1:]), example)
        antennas = [None] * (self.antennas > 1)
        shapes |= {"taps": (None, *antennas, None)}
        shapes |= {"response": (None, *antennas, self.subcarriers)}
        shapes |= {"received": (None, *antennas, None)} if "source" not in self.holds else {}
        for step in self.diagram.steps:  # Inputs that a built-in part has added.
            for name, signal in step.reads:
                if name == signal not in (*INPUTS, *SIGNALS) and is_stock(step.layer):
                    axes = step.layer.axes_of(name)
                    shapes[name] = [None] * (len(axes) - ("pairs?" in axes) + len(antennas))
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
        frame = allocation.frame(self.code, blocks)
        response = frequency_response(taps, size)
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
        names += ["constellation", "antennas"]
        own = {
            name: keras.saving.serialize_keras_object(self._stages[name]) for name in self._replaced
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
        version = config.pop("format_version")
        if version > FORMAT_VERSION:
            raise FmgscError("this model was saved by a newer fmgsc-link; upgrade to open it")
        config = from_format_1(config, cls.holds) if version == 1 else config
        own = {place: _loaded(stored) for place, stored in config.pop("layers").items()}
        shapes = config.pop("input_shapes", {})
        model = cls(**config, layers=own)
        model._shapes = MappingProxyType(shapes)
        model.diagram.build(model._symbolic_inputs())  # Keras loads only weights that exist.
        return model

    def _check_prefix(self, taps: Array) -> None:
        is_cyclic = getattr(self._stages.get("channel"), "_is_cyclic", False)
        if taps.ndim == 2 and not (self._warned or is_cyclic) and "dft" in self.holds:
            for text in short_prefix((np.abs(taps) ** 2).sum(axis=0), self.cyclic_prefix):
                self._warned = True
                warn(f"cyclic_prefix: {text}")

    def _checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        for place in given:
            check_place(place, self.holds)
        own = {place: as_layer(place, layer) for place, layer in given.items()}
        has_slots = any(getattr(own.get(x), "layout", None) for x in ("pilots", "estimator"))
        for place, layer in own.items():
            if not isinstance(layer, keras.layers.Layer):
                raise FmgscError(
                    f"the stage '{place}' needs a Keras layer or a function, not {layer!r}"
                )
            needs_pilots = place in ("pilots", "estimator") or place.startswith(f"{AFTER}estimate")
            if needs_pilots and not (self.pilot_blocks or has_slots):
                raise FmgscError(f"the stage '{place}' is only used with pilot blocks")
        for place, other in combinations(own, 2):
            if shared := conflict(place, other):
                raise FmgscError(f"the layers for '{place}' and '{other}' both need the '{shared}'")
        return own

    def _assembled(self, layers: Mapping[str, Any]) -> Diagram:
        block = self.subcarriers, self.cyclic_prefix
        assembly = Assembly(layers, self._replaced, block, self.backend, self.antennas)
        return assembly.through(self.holds, self.pulse_shaping)

    @cached_property
    def _from_data(self) -> Diagram:
        if "data" not in self.diagram.in_use(["data_grid"]) and "estimator" in self._stages:
            sizes = self.subcarriers, self.cyclic_prefix, self.pilot_blocks
            return self._assembled({**self._stages, "estimator": built_in.ChannelEstimator(*sizes)})
        return self.diagram


@serializable
class Transmitter(_Chain):
    """From the bit source to the amplifier. It takes the arguments of `Link`.

    Input: `frame` and `seed`; or your own `bits` in place of the seed.
    """

    holds = tuple(STAGES)[: list(STAGES).index("matched_filter")]


@serializable
class Receiver(_Chain):
    """From samples at the symbol rate to decoded bits. It takes the arguments of `Link`.

    Input: `received`, with the inputs of `make_inputs`.
    """

    holds = tuple(x for x in list(STAGES)[list(STAGES).index("dft") :] if x not in METERS)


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
        layers: Your own Keras layers or functions on arrays, each under a stage that it replaces,
            under two joined by "..", or under "after:" and a signal that it follows. A layer's
            first argument is the signal before it, and it gets each input and earlier signal that
            it names. `layers.Amplifier` goes in here too.
        constellation: Gray QAM by default.
        antennas: At the receiver. With several, `layers` needs a "combiner", as `sample` gives it.

    >>> from fmgsc_link import Allocation
    >>> link = Link(subcarriers=4, cyclic_prefix=1, code=ConvolutionalCode(codeword_bits=30))
    >>> allocation = Allocation.from_labels([1, 2, 0, 2], [2, 4, 0, 4], 1 / 3)
    >>> inputs = link.make_inputs(allocation, taps=[0.9, 0.4j], snr_db=30, blocks=48)
    >>> link(inputs)["bit_errors"].numpy()
    array([0, 0, 0, 0, 0], dtype=int32)
    """

    holds = tuple(STAGES)
