"""Which closed form, if any, holds for the BER of a stored point."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._common import Array
from fmgsc_link.parts._registry import KINDS
from fmgsc_link.theory._error_rates import qam_ber, rayleigh_qam_ber, union_bound

# Keys that leave the closed forms as they are. Any other that is set may not.
_HARMLESS = r"version|description|seed|snr_db|ebno_db|measure|backend|stop\..*|code\..*|"
_HARMLESS += r"adaptation\.(rule|bits_per_symbol|max_bits_per_symbol|target_.*|gap_db)|"
_HARMLESS += r"waveform\.(subcarriers|cyclic_prefix|.*blocks|used_subcarriers|dc_null)|"
_HARMLESS += r"scheme\.(type|label|groups)|"
_HARMLESS += r"channel\.(model|taps|decay|sampling|receive_antennas)|receiver\.equalizer"


def closed_form(
    values: Mapping[str, Any], changed: Iterable[str]
) -> tuple[str, Callable[[Array], Array]] | None:
    """Its name, and the BER by the SNR in dB. `changed` are the keys not at their default."""
    if values["adaptation.rule"] != "fixed" or not all(
        re.fullmatch(_HARMLESS, name) for name in changed
    ):
        return None
    b = values["adaptation.bits_per_symbol"]
    model = values["channel.model"]
    scheme = values["scheme.type"]
    is_linear = values.get("receiver.equalizer") in (None, "mmse", "zf")
    waveforms = KINDS["waveform"].named
    kinds = getattr(waveforms.get(scheme), "__mro__", ())  # SC-FDE also counts under other names.
    if not is_linear or not (scheme == "ofdm" or waveforms["sc-fde"] in kinds):
        return None
    covered = (
        model == "exponential" and values["channel.taps"] <= values["waveform.cyclic_prefix"] + 1
    )
    antennas = values.get("channel.receive_antennas") or 1
    if model == "awgn" and antennas > 1:
        return None
    if values["code.type"] == "none" and model == "awgn":
        return "closed form", partial(qam_ber, b)
    if values["code.type"] == "none" and (model == "rayleigh" or (covered and scheme == "ofdm")):
        return "closed form", partial(rayleigh_qam_ber, b, antennas=antennas)
    if values["code.type"] == "convolutional" and model == "awgn" and b <= 2:
        code = ConvolutionalCode(values["code.generators"], values["code.rates"])
        return "union bound", partial(union_bound, code, bits_per_symbol=b)
    return None
