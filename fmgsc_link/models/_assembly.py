"""Lays a model's layers out along the stages.

The chain works on the grid. A layer that spans the "modulator" or the "demodulator", follows
`data`, or estimates from samples works in time, so DFTs are put in where the two meet.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fmgsc_link._layers.state import WhiteNoise
from fmgsc_link._link.stages import (
    AFTER,
    METERS,
    NEW,
    SIGNALS,
    STAGES,
    THROUGH,
    TRUE_NOISE,
    Backend,
    overlap,
    signals_of,
    stages_of,
)
from fmgsc_link._waveforms.modem.layers import BlockDft, BlockIdft
from fmgsc_link.models._wiring import Diagram, members_of, parameters_of_layer


def stages_beside(place: str) -> list[str]:
    """The stages that still run for a layer at this place, so that it can ask for the estimate."""
    stages = stages_of(place)
    return (
        stages[: stages.index("combiner")]
        if stages[2:] and stages[0] in ("dft", "estimator")
        else []
    )


def conflict(place: str, other: str) -> str | None:
    """The `overlap` of two places, unless one of them runs beside the other."""
    is_beside = place in stages_beside(other) or other in stages_beside(place)
    return None if is_beside else overlap(place, other)


def _first_argument(layer: Any) -> str | None:
    return next((x.name for x in parameters_of_layer(members_of(layer)[0])), None)


class Assembly:
    """`layers` are by place, and do not overlap. `own` are the places that are not stock."""

    def __init__(
        self,
        layers: Mapping[str, Any],
        own: Sequence[str],
        block: tuple[int, int],
        backend: Backend,
        antennas: int,
    ) -> None:
        self._layers = layers
        self._own = own
        self._backend = backend
        self._dft = BlockDft(*block, backend=backend)
        self._idft = BlockIdft(block[1], backend=backend)
        self._waiting = [place for place in layers if place.startswith(NEW)]
        self.diagram = Diagram(backend, antennas > 1)

    def through(self, stages: Sequence[str], pulse_shaping: bool) -> Diagram:
        """The diagram of these stages."""
        work = {x: stages_of(x)[len(stages_beside(x)) :] for x in self._layers if stages_of(x)}
        place_of = {stage: place for place, covered in work.items() for stage in covered}
        self._insert_after(STAGES[stages[0]][0])
        for stage in stages:
            place = place_of.get(stage, stage)
            reads = STAGES[(stages_of(place) or [stage])[0]][0]
            if stage == "matched_filter" and not pulse_shaping:
                reads = ("signal",)
            if work.get(place, [stage])[0] != stage:
                continue
            if stage in METERS and not all(map(self.diagram.has, reads)):
                continue
            if stage == "noise":
                self.diagram.keep("noise_variance", TRUE_NOISE)
            special = {"estimator": self._estimator, "equalizer": self._equalizer}
            special.get(stage, self._stage)(place, reads)
            if "combiner" in stages_of(place):
                self.diagram.has_antennas = False
        for place in self._waiting:
            self.diagram.add(place, self._layers[place], [], signals_of(place))
        self.diagram.close()
        return self.diagram

    def _insert_after(self, signals: Sequence[str]) -> None:
        for signal in signals:
            self.diagram.insert(AFTER + signal, self._layers.get(AFTER + signal))
        for place in list(self._waiting):  # A new signal is made as soon as its sources are.
            layer = self._layers[place]
            sources = [x.name for x in parameters_of_layer(members_of(layer)[0])]
            if all(self.diagram.has(name) or name not in SIGNALS for name in sources):
                self.diagram.add(place, layer, [], signals_of(place))
                self._waiting.remove(place)

    def _stage(self, place: str, reads: Sequence[str]) -> None:
        layer = self._layers.get(place)
        gives = signals_of(place)
        if stages_beside(place) and _first_argument(layer) == "received":
            reads = ["received"]
        if place == "modulator" and f"{AFTER}grid" in self._layers:
            self.diagram.add(place, layer, reads, ["modulated@modulator"])
            self.diagram.add("(dft)", self._dft, ["modulated"], ["grid"])
            self._insert_after(["grid"])
            place = "(idft)"
            layer = self._idft
            reads = ["grid"]
        self.diagram.add(place, layer, reads, gives)
        self._insert_after(gives)

    def _estimator(self, place: str, reads: Sequence[str]) -> None:
        """It also gives `data`: the samples without the pilots."""
        add = self.diagram.add
        layer = self._layers.get(place)
        gives = signals_of(place)
        is_changed = f"{AFTER}received_grid" in self._layers or any(
            "dft" in stages_of(x) and not stages_beside(x) for x in self._own
        )
        if layer is not None and _first_argument(layer) != "received_grid":
            if is_changed:
                add("(idft)", self._idft, ["received_grid"], ["received@grid"])
            add(place, layer, ["received"], ["data", "estimate"])
            add("(dft)", self._dft, ["data"], ["data_grid"])
            return self._insert_after(["data_grid", "estimate"])
        add(place, layer, reads, gives)
        if is_changed or not (layer is None or hasattr(layer, "remover")):
            add("(idft)", self._idft, ["data_grid"], ["data"])
        else:
            add("(data)", layer and layer.remover(), ["received"], ["data"])
        return self._insert_after(gives if layer else gives[:1])

    def _equalizer(self, place: str, reads: Sequence[str]) -> None:
        add = self.diagram.add
        inserted = self._layers.get(f"{AFTER}data")
        takes_samples = place.partition(THROUGH)[0] == "demodulator"
        changes = "combiner", f"{AFTER}data_grid", f"{AFTER}combined"
        if (takes_samples or inserted) and any(x in self._layers for x in changes):
            add("(idft)", self._idft, ["combined"], ["data@combined"])
        self._insert_after(["data"])
        if takes_samples:
            with self.diagram.revising("noise_variance", WhiteNoise(backend=self._backend)):
                add(place, self._layers[place], ["data"], signals_of(place))
            return self._insert_after(signals_of(place))
        if inserted:
            add("(dft)", self._dft, ["data"], ["combined@data"])
        return self._stage(place, reads)
