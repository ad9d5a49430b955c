"""The layers that a model has where it is given none, and how given ones must agree with them."""

from collections.abc import Mapping
from typing import Any

from fmgsc_link import layers as built_in
from fmgsc_link._common import FmgscError, warn
from fmgsc_link._layers.estimation import GridEstimator
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.code import Code
from fmgsc_link._link.constellation import Qam
from fmgsc_link._link.stages import stages_of
from fmgsc_link._modulation.layers import PointDemapper, PointMapper
from fmgsc_link._receivers.linear.layers import GridEqualizer
from fmgsc_link._waveforms.modem.layers import BlockDft, BlockIdft, GroupDespreader, GroupSpreader
from fmgsc_link.models._assembly import stages_beside


def _recipes(link: Any) -> dict[str, tuple[Any, ...]]:
    """For each stage, its layer's class and arguments."""
    code, size, prefix = link.code, link.subcarriers, link.cyclic_prefix
    pulse = link.rolloff, link.oversampling, link.rrc_span
    recipes: dict[str, tuple[Any, ...]] = {
        "source": (built_in.BitSource, code.codeword_bits),
        "interleaver": (built_in.Interleaver, code, link.interleaver),
        "mapper": (built_in.QamMapper,),
        "spreader": (GroupSpreader,),
        "idft": (BlockIdft, prefix),
        "shaper": (built_in.PulseShaper, *pulse),
        "papr_meter": (built_in.PaprMeter, size, prefix, *pulse[1:], link.pilot_blocks),
        "channel": (built_in.MultipathChannel,),
        "noise": (built_in.AWGN,),
        "dft": (BlockDft, size, prefix),
        "equalizer": (GridEqualizer,),
        "despreader": (GroupDespreader,),
        "symbol_error_meter": (built_in.SymbolErrorMeter,),
        "demapper": (built_in.QamDemapper,),
        "deinterleaver": (built_in.Deinterleaver, code, link.interleaver),
        "error_counter": (built_in.ErrorCounter,),
    }
    if link.constellation != Qam():
        recipes["mapper"] = PointMapper, link.constellation
        recipes["demapper"] = PointDemapper, link.constellation
    if link.pulse_shaping:
        recipes["matched_filter"] = built_in.MatchedFilter, *pulse
    if link.pilot_blocks:
        recipes["pilots"] = built_in.PilotInserter, size, prefix, link.pilot_blocks
        recipes["estimator"] = GridEstimator, size, prefix, link.pilot_blocks
    return recipes


def stock_layers(link: Any, own: Mapping[str, Any]) -> dict[str, Any]:
    """The layers for the stages of a model that its `own` leave open."""
    code, recipes = link.code, _recipes(link)
    taken = {x for place in own for x in stages_of(place) if x not in stages_beside(place)}
    wanted = [stage for stage in link.holds if stage not in taken]
    coding = code.make_layers(link.backend)
    if bool(code.amplitudes) != link.constellation.is_shaped and {"mapper", "demapper"} & {*wanted}:
        raise FmgscError("a code that shapes needs its constellation, as `sample` gives them")
    if missing := sorted({"encoder", "decoder"} & {*wanted} - {*coding}):
        raise FmgscError(
            f"{type(code).__name__} needs its own layers: {missing}; define make_layers"
        )
    if coding.get("interleaver") is not None and link.interleaver != "designed":
        raise FmgscError(f"{type(code).__name__} has its own interleaver, so it takes no other")

    def make(stage: str) -> Any:
        if stage in coding or stage not in recipes:
            return coding.get(stage)
        kind, *arguments = recipes[stage]
        return kind(*arguments, backend=link.backend, name=stage)

    for place, layer in own.items():
        for stock in make(place), *_in_time(link, place):
            _check_settings(place, layer, stock)
        is_qam = any(
            isinstance(x, built_in.QamMapper | built_in.QamDemapper)
            for x in layer._flatten_layers()
        )
        if is_qam and link.constellation != Qam():
            raise FmgscError(
                f"the layer for '{place}' is for QAM, but the link has another constellation"
            )
    return {stage: layer for stage in wanted if (layer := make(stage)) is not None}


def _in_time(link: Any, place: str) -> list[Stage]:
    """The public layer that does the work of a place on samples."""
    if place == "estimator" and link.pilot_blocks:
        return [built_in.ChannelEstimator(link.subcarriers, link.cyclic_prefix, link.pilot_blocks)]
    kinds = {"modulator": built_in.Modulator, "demodulator": built_in.Demodulator}
    return [kinds[place](link.cyclic_prefix)] if place in kinds else []


def _check_settings(stage: str, own: Any, stock: Any) -> None:
    """Refuse a default that was left in place. Another value was chosen, so it gets a warning."""
    if not isinstance(stock, Stage) or isinstance(
        stock, GridEqualizer | GridEstimator | PointMapper | PointDemapper
    ):
        return  # Parts choose other settings for these.
    for layer in (inner for inner in own._flatten_layers() if isinstance(inner, type(stock))):
        for name, wanted in stock.settings.items():
            if wanted is None or _alike(value := getattr(layer, name), wanted):
                continue
            text = f"the layer for '{stage}' has {name}={value!r}, but the link has {wanted!r}"
            if _alike(value, getattr(type(stock)(), name)):
                raise FmgscError(f"{text}; pass that to {type(layer).__name__}")
            warn(f"{text}, which the other layers and the result columns go by")


def _alike(a: Any, b: Any) -> bool:
    if a is not b and isinstance(a, Code) and type(a) is type(b):
        return bool(a.get_config() == b.get_config())
    return bool(a == b)
