"""Net gain: a waveform's extra transmit power, less the extra SNR that it needs.

That is how 3GPP's study of 6G waveforms judges a low PAPR. The SNR is that of the power which
leaves the amplifier, so the compression counts once.
"""

import math
from typing import TYPE_CHECKING

import pandas as pd

from fmgsc_link._common import FmgscError, dotted
from fmgsc_link._report.required import Crossing, paired, required, snr_gain
from fmgsc_link._report.tables import GAINS
from fmgsc_link._results.columns import ENDS
from fmgsc_link._results.intervals import ERROR_RATES, difference_interval

if TYPE_CHECKING:
    from fmgsc_link._report.results import Results


def has_powers(results: "Results") -> bool:
    """Whether every row says how much power leaves its amplifier, and refers its SNR to that."""
    keys = (item for record in results.record.records for item in dotted(record.settings).items())
    references = {value for name, value in keys if name.endswith(".snr_reference")}
    backoff_db = results.table.get("output_backoff_db", pd.Series())
    return bool(backoff_db.notna().any() and "saturation" not in references)


def net_gains(results: "Results", y: str, level: float, baseline: str) -> pd.DataFrame:
    """See `Results.net_gain`. `attrs` is as for `required`."""
    if not has_powers(results):
        raise FmgscError(
            'a net gain needs an [amplifier] whose snr_reference is "mean". With "saturation", the '
            "gain of required_snr already holds the back-off"
        )
    of_snr, rows = required(results, y, level, baseline), []
    caveats = list(of_snr.attrs["caveats"])
    for row, other, place, one, base in paired(results, y, level, baseline)[1]:
        name = results.table["scheme"][row]
        if not math.isclose(*(widths := [_bandwidth_hz(results, i) for i in (row, other)])):
            raise FmgscError(
                f"{name} occupies {widths[0]:g} Hz and {baseline} {widths[1]:g} Hz, but a net gain "
                "compares at the same bandwidth"
            )
        own, theirs = _power(results, one), _power(results, base)
        gain = own[0] - theirs[0]
        low, high = (gain, gain) if one is base else difference_interval(own, theirs, 0)
        power = gain, low, high
        snr = snr_gain(results, y, base, one)
        loss = -snr[0], -snr[2], -snr[1]
        net = power[0] + snr[0], *difference_interval(power, loss, 0)
        rows.append({"scheme": name, **place})
        for column, values in zip(GAINS, (power, snr, net), strict=True):
            rows[-1] |= {column + end: x for end, x in zip(ENDS, values, strict=True)}
    if "meets_limits" not in results.table or results.table["meets_limits"].isna().any():
        caveats.append(
            'the power gain rests on back-offs that no limit has set; see backoff_db = "auto"'
        )
    frame = pd.DataFrame(rows)
    what = y.upper() if y in ERROR_RATES else y
    title = f"Net gain over {baseline} at a {what} of {level:g}"
    frame.attrs = of_snr.attrs | {"title": title, "caveats": caveats}
    return frame


def _bandwidth_hz(results: "Results", row: int) -> float:
    record = results.record.records[row]
    waveform = record.settings["waveform"]
    return float((record.used or waveform["subcarriers"]) * waveform["subcarrier_spacing_hz"])


def _power(results: "Results", crossing: Crossing) -> tuple[float, float, float]:
    """The output power in dB at a crossing, and its interval. Without dBm, all saturate alike."""
    table = results.table
    if "output_power_dbm" in table and table["output_power_dbm"].notna().any():
        value, low, high = (crossing.between(table[f"output_power_dbm{end}"]) for end in ENDS)
    else:
        value, low, high = (
            -crossing.between(table.get(f"output_backoff_db{end}", table["output_backoff_db"]))
            for end in ("", "_high", "_low")
        )
    return value, low, high
