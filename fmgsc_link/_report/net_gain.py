"""Net gain: a waveform's extra transmit power, less the extra SNR that it needs.

That is how 3GPP's study of 6G waveforms judges a low PAPR. The SNR is that of the power which
leaves the amplifier, so the compression counts once.
"""

import math
from typing import TYPE_CHECKING

import pandas as pd

from fmgsc_link._common import FmgscError
from fmgsc_link._report.required import Crossing, level_in_words, paired, required, snr_gain
from fmgsc_link._report.tables import GAINS
from fmgsc_link._results.columns import ENDS
from fmgsc_link._results.intervals import difference_interval

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results


def has_powers(results: "Results") -> bool:
    """Whether any row says how much power leaves its transmitter, and refers its SNR to that."""
    return any(record.output.power_db for record in results.record.records)


def net_gains(results: "Results", y: str, level: float, baseline: str) -> pd.DataFrame:
    """See `Results.net_gain`. `attrs` is as for `required`."""
    if not has_powers(results):
        raise FmgscError(
            "a net gain needs an amplifier whose mean output power the SNR refers to. If the SNR "
            "refers to its saturation power, the gain of required_snr is the net gain already"
        )
    of_snr, rows = required(results, y, level, baseline), []
    caveats, records = list(of_snr.attrs["caveats"]), results.record.records
    for row, other, place, one, base in paired(results, y, level, baseline)[1]:
        name = results.table["scheme"][row]
        if not math.isclose(*(widths := [_bandwidth_hz(results, i) for i in (row, other)])):
            raise FmgscError(
                f"{name} occupies {widths[0]:g} Hz and {baseline} {widths[1]:g} Hz, but a net gain "
                "compares at the same bandwidth"
            )
        own, theirs = _power(results, one), _power(results, base)
        outputs = [records[i].output for i in (row, other)]
        if not all(x.power_db and x.reference == outputs[0].reference for x in outputs):
            own = math.nan, math.nan, math.nan
            caveats.append(f"{name} and {baseline} have no output powers on one scale")
        gain = own[0] - theirs[0]
        low, high = (gain, gain) if one is base else difference_interval(own, theirs, 0)
        power = gain, low, high
        snr = snr_gain(results, y, base, one)
        loss = -snr[0], -snr[2], -snr[1]
        net = power[0] + snr[0], *difference_interval(power, loss, 0)
        rows.append({"scheme": name, **place})
        for column, values in zip(GAINS, (power, snr, net), strict=True):
            rows[-1] |= {column + end: x for end, x in zip(ENDS, values, strict=True)}
    if any(record.output.meets_limits is None for record in records):
        caveats.append("the power gain rests on output powers that no limit has set")
    frame = pd.DataFrame(rows)
    title = f"Net gain over {baseline} at {level_in_words(y, level)}"
    frame.attrs = of_snr.attrs | {"title": title, "caveats": list(dict.fromkeys(caveats))}
    return frame


def _bandwidth_hz(results: "Results", row: int) -> float:
    record = results.record.records[row]
    waveform = record.settings["waveform"]
    return float((record.used or waveform["subcarriers"]) * waveform["subcarrier_spacing_hz"])


def _power(results: "Results", crossing: Crossing) -> tuple[float, float, float]:
    """The output power in dB at a crossing, and its interval."""
    powers = pd.DataFrame([x.output.power_db or [math.nan] * 3 for x in results.record.records])
    value, low, high = (crossing.between(powers[end]) for end in powers)
    return value, low, high
