"""Transmit waveforms as SigMF recordings, and reading them back."""

import base64
import hashlib
import importlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._api.run import Folder, Source
from fmgsc_link._api.sample import sample_point
from fmgsc_link._common import Array, FmgscError, missing_extra, warn
from fmgsc_link._link.allocation import Allocation
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Constellation, HalfPiBpsk, Qam
from fmgsc_link._link.stages import STAGES, touches
from fmgsc_link._scenario.expand import Point
from fmgsc_link._scenario.scenario import Scenario, as_scenario
from fmgsc_link._stored import Format1Code
from fmgsc_link._text import file_name, write_atomically
from fmgsc_link.parts import Estimator
from fmgsc_link.parts._part import is_users, keys_of, role_of

FORMAT_VERSION = 4

_SIGMF_LIMIT_HZ = 1e12
_NOT_RECORDED = ("backend", "pulse_shaping", "constellation", "antennas")
_COUNTERPARTS = {"spreader": "equalizer", "pilots": "estimator"}


def _sigmf() -> Any:
    try:
        import sigmf
    except ImportError:
        raise missing_extra("sigmf", "A SigMF recording") from None
    return sigmf


def export(
    scenario: Source,
    out: Folder,
    *,
    scheme: str | None = None,
    snr_db: float | None = None,
    draw: int = 0,
    overrides: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write each scheme's shaped waveform for one channel draw, and return the metadata files.

    The samples are those that would enter the amplifier, at unit mean power. `scheme` keeps one
    label, and `snr_db`, by default the highest, is the SNR that the allocation is made for. A
    recording with other content is never overwritten.
    """
    _sigmf()
    loaded = as_scenario(scenario, overrides)
    for text in loaded.warnings:
        warn(text)
    if snr_db is None:
        snr_db = max(point.setup["snr_db"] for point in loaded.select(scheme, None))
    points = loaded.select(scheme, snr_db)
    if len(points) > len({point.label for point in points}):
        raise FmgscError(
            f"{loaded.name}: give the swept keys one value each: {list(points[0].swept)}"
        )
    files: dict[Path, bytes] = {}
    for point in points:
        stem = (
            f"{loaded.labels.index(point.label)}_{file_name(point.label)}_{snr_db:g}dB_draw{draw}"
        )
        for ending, content in zip(("data", "meta"), _record(loaded, point, draw), strict=True):
            files[Path(out, f"{stem}.sigmf-{ending}")] = content
    for path, content in files.items():
        if os.path.isfile(path) and path.read_bytes() != content:
            raise FmgscError(f"{path}: exists with other content; move it, or change --out")
    for path, content in files.items():
        write_atomically(path, content)
    return list(files)[1::2]


def _record(scenario: Scenario, point: Point, draw: int) -> tuple[bytes, bytes]:
    from fmgsc_link._simulation.links import model_arguments

    s = point.setup
    if s.transmit_antennas > 1:
        raise FmgscError(f"{scenario.name}: channel.transmit_antennas: a recording has only one")
    sample_rate = s.oversampled_rate_hz
    if sample_rate > _SIGMF_LIMIT_HZ:
        raise FmgscError(
            f"{scenario.name}: waveform.subcarrier_spacing_hz: the sample rate would be "
            f"{sample_rate:g} Hz, and SigMF allows at most {_SIGMF_LIMIT_HZ:g}"
        )
    drawn = sample_point(point, 1, draw)
    signals = drawn.link(drawn.inputs, outputs=["bits", "waveform"])
    bits = signals["bits"].numpy()[drawn.inputs["frame"].is_data]
    if not len(bits):
        raise FmgscError(
            f"{scenario.name}: {point.label} sends no whole codeword on draw {draw} at "
            f"{s['snr_db']:g} dB; raise the SNR or waveform.blocks, or choose another draw"
        )
    data = signals["waveform"].numpy().astype("<c8").tobytes()
    carrier = s["channel.carrier_frequency_hz"]
    own = [role_of(s.parts[kind]) for kind in ("code", "waveform") if is_users(s.parts[kind])]
    own += ["the transport blocks of 5G NR"] * s.code.fills_streams
    own += ["amplitude shaping"] * bool(s.code.amplitudes)
    is_plain = not (is_users(s.code_family) or s.code.fills_streams or s.code.amplitudes)
    shaping = list(STAGES)[: list(STAGES).index("papr_meter")]
    own += [f"the layer for '{place}'" for place in s.own_layers if touches(place, shaping)]
    made = {kind: part.layers(s) for kind, part in s.parts.items() if not is_users(part)}
    if s.pilots.any:  # Least squares can read the pilots of any estimator.
        keys = {name: s[f"estimation.{name}"] for name in keys_of(Estimator)}
        made["estimator"] = Estimator(**keys).layers(s)
    own += [
        kind.partition(".")[2] or f"layers of the {kind}'s own"
        for kind, some in made.items()
        if {"after:symbols", "after:grid", "after:combined", "shaper"} & {*some}
    ]
    # Where a part has replaced a stage of the transmitter, the receiver needs that part's too.
    pairs = [
        (some, stage)
        for some in made.values()
        for sent, stage in _COUNTERPARTS.items()
        if sent in some and stage in some
    ]
    stages = {stage: [type(some[stage]).__name__, some[stage].settings] for some, stage in pairs}
    link = model_arguments(s) | {"rrc_span": drawn.link.rrc_span}
    allocation = {name: values[0].tolist() for name, values in vars(drawn.allocation).items()}
    description = {
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate,
        "core:description": f"{point.label}, loaded for {s['snr_db']:g} dB on channel draw {draw}",
        "core:recorder": "fmgsc-link",
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:extensions": [
            {"name": "fmgsc", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
        ],
        "fmgsc:format_version": FORMAT_VERSION,
        "fmgsc:link": {k: v for k, v in link.items() if k not in _NOT_RECORDED},
        "fmgsc:constellation": [type(s.constellation).__name__, s.constellation.get_config()],
        "fmgsc:code": s.code.get_config() if is_plain else {"codeword_bits": s.code.codeword_bits},
        "fmgsc:code_class": type(s.code).__name__ if is_plain else "Uncoded",
        "fmgsc:own_parts": own,
        "fmgsc:stages": stages,
        "fmgsc:blocks": s.blocks,
        "fmgsc:carrier_frequency_hz": carrier,
        "fmgsc:allocation": allocation,
        "fmgsc:taps": [
            [tap.real, tap.imag] for tap in drawn.taps.reshape(-1, drawn.taps.shape[-1])[0].tolist()
        ],
        "fmgsc:codewords": len(bits),
        "fmgsc:bits": base64.b64encode(np.packbits(bits).tobytes()).decode(),
    }
    meta = _sigmf().SigMFFile(global_info=description)
    if carrier > _SIGMF_LIMIT_HZ:
        warn(
            f"channel.carrier_frequency_hz: SigMF's core:frequency ends at {_SIGMF_LIMIT_HZ:g}, so "
            f"{carrier:g} stands only under fmgsc:carrier_frequency_hz"
        )
    meta.add_capture(0, metadata={"core:frequency": carrier} if carrier <= _SIGMF_LIMIT_HZ else {})
    meta.validate()
    return data, meta.dumps().encode()


def _code_class(meta: Mapping[str, Any]) -> type[Code]:
    if meta["format_version"] == 1 and "generators" in meta["code"]:
        return Format1Code
    name = meta.get("code_class", "Uncoded")
    found = getattr(importlib.import_module("fmgsc_link"), name, None)
    if not (isinstance(found, type) and issubclass(found, Code)):
        raise ValueError(f"it has the unknown code {name}")
    return found


def _constellation(meta: Mapping[str, Any]) -> Constellation:
    name, config = meta.get("constellation", ("Qam", {"tables": []}))  # It was QAM before format 3.
    return {"Qam": Qam, "HalfPiBpsk": HalfPiBpsk}.get(name, Constellation).from_config(config)


@dataclass(frozen=True)
class Recording:
    """An exported waveform, as `Recording.load` reads it.

    Attributes:
        samples: The complex waveform.
        sample_rate_hz: Its sample rate.
        bits: `[codewords, codeword_bits]`, the information bits that it carries.
        allocation: Of its one draw.
        taps: The channel that the allocation was made for, at the first antenna. The samples have
            not been through it.
    """

    samples: Array
    sample_rate_hz: float
    bits: Array
    allocation: Allocation
    taps: Array
    _code: Code
    _blocks: int
    _link: dict[str, Any]
    _own_parts: tuple[str, ...] = ()
    _stages: Mapping[str, Any] | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recording":
        """Read a recording that `export` wrote."""
        sigmf = _sigmf()
        try:
            file = sigmf.fromfile(str(path))
            meta = {key.partition(":")[2]: value for key, value in file.get_global_info().items()}
            if meta["format_version"] > FORMAT_VERSION:
                raise ValueError("it is from a newer fmgsc-link")
            code = _code_class(meta).from_config(meta["code"])
            packed = np.frombuffer(base64.b64decode(meta["bits"]), np.uint8)
            bits = np.unpackbits(packed, count=meta["codewords"] * code.codeword_bits)
            rows = (np.array([meta["allocation"][field.name]]) for field in fields(Allocation))
            return cls(
                np.array(file.read_samples()),
                meta["sample_rate"],
                bits.reshape(-1, code.codeword_bits),
                Allocation(*rows),
                np.array(meta["taps"]) @ [1, 1j],
                code,
                meta["blocks"],
                meta["link"] | {"constellation": _constellation(meta)},
                tuple(meta.get("own_parts", ())),
                meta.get("stages"),
            )
        except (OSError, KeyError, TypeError, ValueError, sigmf.error.SigMFError) as error:
            raise FmgscError(f"{path}: not a recording that can be read ({error!r})") from None

    def decode(
        self,
        samples: npt.ArrayLike | None = None,
        taps: npt.ArrayLike | None = None,
        snr_db: float = 60.0,
    ) -> Array:
        """The bits that the receiver recovers, from the recording or from a capture of it.

        A capture must be aligned in time and frequency, and as long as the recording. `taps` is
        its channel at the symbol rate, flat by default; with pilots, the receiver estimates it.
        """
        from fmgsc_link import layers, models
        from fmgsc_link._compute.framework import keras

        if self._own_parts:
            raise FmgscError(
                f"this recording was made with {', '.join(self._own_parts)}, which it does not "
                "hold; decode it with a models.Receiver of your own"
            )
        waveform = self.samples if samples is None else np.asarray(samples)
        if waveform.shape != self.samples.shape:
            raise FmgscError(f"a capture needs {len(self.samples)} samples, not {waveform.shape}")
        stages = {
            stage: keras.saving.get_registered_object(f"fmgsc_link>{name}")(**settings)
            for stage, (name, settings) in (self._stages or {}).items()
        }
        receiver = models.Receiver(self._code, **self._link, layers=stages)
        if taps is not None and "estimator" in receiver.stages:
            raise FmgscError("this recording has pilots, so the receiver takes no taps")
        matched = layers.MatchedFilter(receiver.rolloff, receiver.oversampling, receiver.rrc_span)
        channel = (1.0,) if taps is None else taps
        inputs = receiver.make_inputs(self.allocation, channel, snr_db, blocks=self._blocks)
        signals = receiver(inputs | {"received": matched(waveform[None])}, outputs=["decoded"])
        return np.asarray(signals["decoded"].numpy()[inputs["frame"].is_data])
