"""From one value for each key to a checked `Setup`, with the parts that the keys choose."""

import difflib
import inspect
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError, create_model

from fmgsc_link._common import FmgscError
from fmgsc_link._link.stages import check_place
from fmgsc_link._scenario import rules, stopping
from fmgsc_link._scenario.catalog import BadKeyError, Catalog, catalog, dotted_name
from fmgsc_link._scenario.schema import LAYOUT, AdaptationKeys, WaveformKeys
from fmgsc_link.parts._keys import Keys, word
from fmgsc_link.parts._mcs import mcs_table
from fmgsc_link.parts._part import Feature, Given, Part, keys_of
from fmgsc_link.parts._registry import KINDS, WITH_TABLES, is_class
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import ChannelSource

Sources = dict[object, ChannelSource]

_PLUGIN = "A part of your own must be registered first, as by --plugin FILE"
_NOUNS = {"loading": "allocation"}


@dataclass(frozen=True)
class Resolver:
    """Makes the points of one scenario, which share their channels and the user's things."""

    folder: Path
    keys: Catalog = field(default_factory=catalog)
    _sources: Sources = field(default_factory=dict)
    _given: dict[tuple[str, int, str | None], Given] = field(default_factory=dict)

    def resolve(self, flat: Mapping[str, Any], swept: Collection[str] = ()) -> Setup:
        """Idle keys go back to their defaults, except swept ones, whose value labels the row."""
        if "waveform.lowest_frequency_hz" in flat:
            flat = {**flat, "channel.carrier_frequency_hz": self._carrier(flat)}
        if "adaptation.mcs" in flat and word(flat.get("adaptation.rule")) == "fixed":
            flat = {**flat, "adaptation.bits_per_symbol": self._order_of_mcs(flat)}
        if "ebno_db" in flat:
            flat = {**flat, "snr_db": self._snr_db(flat)}
        setup = self._build(flat, {})
        idle = {k: needs for k, needs in self.keys.needs.items() if k not in _declared(setup)}
        for name, part in setup.chosen.items():
            idle |= dict(part.idle(setup))
            if name not in setup.parts:  # A feature that is off.
                names = (f"{section_of(name)}.{inner}" for inner in keys_of(type(part)))
                idle |= {k: "its part turned on" for k in names if k not in flat and k not in idle}
        idle |= dict(stopping.idle(setup)) | dict(rules.idle(setup))
        if setup["scheme.allocation"] is not None:
            idle["adaptation.rule"] = "a scheme that has no allocation of its own"
        if setup["adaptation.target_bler"] is not None:
            idle["adaptation.target_ber"] = "a scheme that has no adaptation.target_bler"
        if idle.keys() & flat.keys() - set(swept):
            return self._build({k: x for k, x in flat.items() if k not in idle or k in swept}, idle)
        return replace(setup, idle=idle)

    def _order_of_mcs(self, flat: Mapping[str, Any]) -> int:
        keys = _validate(AdaptationKeys, "adaptation", _select(AdaptationKeys, "adaptation", flat))
        if others := sorted({"adaptation.bits_per_symbol", "code.rates"} & flat.keys()):
            raise BadKeyError("adaptation.mcs", f"stands in place of {others[0]}, so give only one")
        # The table depends on the scheme and on whether it has π/2-BPSK, but on no order.
        chosen = {k: x for k, x in flat.items() if k != "modulation.shaping"}
        table = mcs_table(self._build(chosen | {"adaptation.bits_per_symbol": 2, "snr_db": 0}, {}))
        if keys.mcs >= len(table):
            raise BadKeyError("adaptation.mcs", f"table {keys.mcs_table} ends at {len(table) - 1}")
        return table[int(keys.mcs)][1]

    def _carrier(self, flat: Mapping[str, Any]) -> float:
        if "channel.carrier_frequency_hz" in flat:
            raise BadKeyError(
                "waveform.lowest_frequency_hz",
                "stands in place of channel.carrier_frequency_hz, so give only one of them",
            )
        keys = _validate(WaveformKeys, "waveform", _select(WaveformKeys, "waveform", flat))
        below = ((keys.used_subcarriers or keys.subcarriers - keys.dc_null) + keys.dc_null) // 2
        return float(max(keys.lowest_frequency_hz + below * keys.subcarrier_spacing_hz, 1))

    def _snr_db(self, flat: Mapping[str, Any]) -> float:
        if "snr_db" in flat:
            raise BadKeyError("ebno_db", "stands in place of snr_db, so give only one of them")
        setup = self._build({**flat, "snr_db": 0}, {})
        rules.check(setup)
        bits = setup.rule.fixed_rate(setup)
        if bits is None and "bits_per_symbol" in keys_of(type(setup.rule)):
            bits = float(setup["adaptation.bits_per_symbol"] * setup.code.code_rates[0])
        if bits is None:
            raise BadKeyError(
                "ebno_db",
                'needs adaptation.rule = "fixed" or "fixed-rate", so that the rate is known',
            )
        return float(setup["ebno_db"] + 10 * math.log10(bits))

    def value(self, name: str, written: Any) -> Any:
        """One key's value as it is understood, apart from all others."""
        section, _, inner = name.rpartition(".")
        return getattr(
            _validate(_optional(self.keys.keys[name][0].owner), section, {inner: written}), inner
        )

    def part(
        self,
        kind_name: str,
        key: str,
        choice: Any,
        flat: Mapping[str, Any],
        name: str | None = None,
    ) -> tuple[Any, Part]:
        """The part for a selector's value, and the name or thing that the value stands for."""
        kind = KINDS[kind_name]
        section = key.rpartition(".")[0]
        if isinstance(choice, str):
            name = kind.find(choice)
            if name is None:
                raise BadKeyError(key, not_a_choice(choice, list(kind.named)))
            choice = kind.named[name]
        if kind.base and isinstance(choice, kind.base):
            return Given(choice, "", name), choice
        extra = {}
        if not is_class(choice, kind):
            if (adapter := kind.adapter_for(choice)) is None:
                raise BadKeyError(key, not_a_choice(choice, list(kind.named)))
            role = f"the {_NOUNS.get(kind_name, kind_name)}"
            given = self._given.setdefault((kind_name, id(choice), name), Given(choice, role, name))
            choice = adapter
            extra = {"given": given}
        elif inspect.isabstract(choice):
            raise BadKeyError(
                key,
                f"{choice.__name__} must define {', '.join(sorted(choice.__abstractmethods__))}",
            )
        section = "adaptation" if kind_name == "loading" else section
        needs = f' with {key.rpartition(".")[2]} = "{name}"'
        part = _validate(choice, section, _select(choice, section, flat) | extra, needs)
        return extra.get("given") or name or Given(choice, ""), part

    def _with_defaults_of_features(self, flat: Mapping[str, Any]) -> Mapping[str, Any]:
        """See `Feature.sets`."""
        for name, part in (x for kind in WITH_TABLES for x in KINDS[kind].named.items()):
            table = name.partition(".")[0]
            if part.sets is not Feature.sets and (written := _select(part, table, flat)):
                known = {k: self.value(k, x) for k, x in flat.items() if k in self.keys.numeric}
                feature = _validate(part, table, written)
                flat = {**feature.sets(self.keys.defaults | known), **flat}
        return flat

    def _build(self, flat: Mapping[str, Any], idle: Mapping[str, str]) -> Setup:
        given, flat = frozenset(flat), self._with_defaults_of_features(flat)
        values = dict(self.keys.defaults)
        chosen: dict[str, Part] = {f"stock.{k}": part() for k, part in KINDS["stock"].named.items()}

        def note(section: str, keys: Keys) -> None:
            for inner in keys_of(type(keys)):
                values[dotted_name(section, inner)] = getattr(keys, inner)

        for section, source in LAYOUT:
            if not isinstance(source, str):
                note(section, _validate(source, section, _select(source, section, flat)))
        for section, source in LAYOUT:
            if source in WITH_TABLES:
                for name, part in KINDS[source].named.items():
                    table = name.partition(".")[0]
                    if (written := _select(part, table, flat)) or not _is_demanding(part):
                        chosen[f"{source}.{name}"] = _validate(part, table, written)
                        note(table, chosen[f"{source}.{name}"])
            elif isinstance(source, str) and (key := self._selector(source, values, chosen)):
                values[key], chosen[source] = self.part(source, key, values[key], flat)
                note(section, chosen[source])
        metrics = [self.part("metric", "measure", choice, {}) for choice in values["measure"]]
        order = list(KINDS["metric"].named)
        metrics.sort(
            key=lambda pair: order.index(str(pair[0])) if str(pair[0]) in order else len(order)
        )
        chosen |= {f"metric.{name}": part for name, part in metrics}
        values["measure"] = tuple(dict.fromkeys(str(name) for name, _ in metrics))
        layers = _layers(values["scheme.layers"] or {})
        values["scheme.layers"] = (
            " ".join(f"{place}={name}" for place, (name, _) in layers.items()) or None
        )
        own = {place: layer for place, (_, layer) in layers.items()}
        setup = Setup(values, chosen, idle, self._sources, given, self.folder, own)
        for name in flat.keys() & self.keys.needs.keys() - _declared(setup):
            if name in self.keys.numeric and isinstance(flat[name], int | float):
                values[name] = self.value(name, flat[name])
        return setup

    @staticmethod
    def _selector(kind: str, values: dict[str, Any], chosen: Mapping[str, Part]) -> str | None:
        if kind == "loading" and values["scheme.allocation"] is not None:
            values["adaptation.rule"] = None
            return "scheme.allocation"
        if kind == "grouping" and kind not in keys_of(type(chosen["waveform"])):
            return None
        return KINDS[kind].selector


def _declared(setup: Setup) -> set[str]:
    """The keys of the chosen parts."""
    return {
        dotted_name(section_of(name), inner)
        for name, part in setup.chosen.items()
        for inner in keys_of(type(part))
    }


def section_of(name: str) -> str:
    """The table that holds the keys of an entry of `Setup.parts`."""
    return (name.partition(".")[2] or KINDS[name].selector or "").partition(".")[0]


def _layers(written: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """For each place, a name and the layer."""
    kind = KINDS["layer"]
    layers = {}
    for place, layer in written.items():
        try:
            check_place(place)
        except FmgscError as error:
            raise BadKeyError("scheme.layers", str(error)) from None
        name = (
            kind.find(layer)
            if isinstance(layer, str)
            else getattr(layer, "__name__", type(layer).__name__)
        )
        if name is None:
            raise BadKeyError("scheme.layers", not_a_choice(layer, list(kind.named)))
        layers[place] = name, kind.named[name] if isinstance(layer, str) else layer
    return layers


def not_a_choice(value: Any, choices: Sequence[str]) -> str:
    """The cause for a value that is none of a key's choices."""
    quoted = [f"'{choice}'" for choice in choices] or ["a registered name"]
    allowed = " or ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
    cause = f"must be {allowed}, not {value!r:.60}"
    if isinstance(value, list) and "qam" in choices and not {*map(str, value)} & {*choices}:
        return f"must be {allowed}; give points of your own as fl.Constellation(points)"
    if isinstance(value, list):
        return f"{cause}. Only numbers can be swept, so give each choice a scheme of its own"
    if not isinstance(value, str):
        return cause
    near = difflib.get_close_matches(word(value), choices, 1)
    if near:
        return f"{cause}; did you mean '{near[0]}'?"
    for key in catalog().keys:
        if word(value) in map(word, catalog().choices(key)):
            return f"{cause}; that is a value of {key}{catalog().needs_for(key, word(value))}"
    return f"{cause}. {_PLUGIN}"


def _select(owner: type[Keys], section: str, flat: Mapping[str, Any]) -> dict[str, Any]:
    names = {dotted_name(section, name): name for name in keys_of(owner)}
    return {name: flat[key] for key, name in names.items() if key in flat}


def _is_demanding(owner: type[Keys]) -> bool:
    return any(info.is_required() for info in owner.model_fields.values())


@cache
def _optional(owner: type[Keys]) -> type[Keys]:
    """The class with no key required."""
    spare: Any = {
        name: (Any, None) for name, info in owner.model_fields.items() if info.is_required()
    }
    return create_model(owner.__name__, __base__=owner, **spare) if spare else owner


def _validate(owner: Any, section: str, written: Mapping[str, Any], needs: str = "") -> Any:
    try:
        return owner.model_validate(written)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = dotted_name(section, str(error["loc"][0])) if error["loc"] else section
    if error["type"] == "missing":
        raise BadKeyError(key, f"is required{needs}")
    if error["type"] == "value_error":
        raise BadKeyError(key, str(error["ctx"]["error"]))
    if error["type"] == "literal_error":
        cause = not_a_choice(error["input"], re.findall("'(.*?)'", error["msg"]))
        raise BadKeyError(key, cause.removesuffix(f". {_PLUGIN}"))
    cause = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
    if re.fullmatch(r"(-?[\d.]+ *[,:] *)+-?[\d.]+", str(error["input"])):
        cause += "; a sweep is written [0, 10] or {start = 0, stop = 30, step = 5}"
    raise BadKeyError(key, cause)
