"""From a point's counts to its row. The manual's table of columns is generated from here."""

import math
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._results.counts import EBNO, IN_DB, PAPR_BIN_DB, UNWEIGHTED, WEIGHT, Counts
from fmgsc_link._results.intervals import (
    FEW_DRAWS,
    RESIDUAL,
    interval_of,
    mean_interval,
)
from fmgsc_link._results.tally import Record

ENDS = ("", "_low", "_high")  # Of the names of a value and of its interval.

# Names that share a description are joined by spaces.
COLUMN_GROUPS = {
    "scheme": "The scheme's label. A column for each swept key follows `snr_db`.",
    "snr_db": "The SNR.",
    "rate_gap rate_gap_low rate_gap_high": "The Γ-gap formula, continuous; water-filling for OFDM. "
    "It assumes the ideal link, whatever the rule, amplifier or estimation.",
    "rate_quantized rate_quantized_low rate_quantized_high": "The same at the code's granularity, "
    "with no cap on the order: the paper's rate figure.",
    "rate_sent rate_sent_low rate_sent_high": "What the link was loaded with. Padding, CRCs and a "
    "transport block's rounded size keep `throughput` a little lower.",
    "throughput throughput_low throughput_high": "Information bits in correct codewords for each "
    "subcarrier use. Tail and padding count as uses; the prefix does not. Side information "
    "is taken off.",
    "throughput_net": "The same with prefix, pilots and guards counted.",
    "throughput_bps": "That in bit/s, at the rate of N × `subcarrier_spacing_hz` samples a second.",
    "ber ber_low ber_high": "After decoding. Without errors, `ber_high` is the upper bound.",
    "bler bler_low bler_high": "The share of wrong codewords.",
    "target_ber": "The scenario's target, for comparison.",
    "bits bit_errors codewords codeword_errors realizations": "The counts behind the row. With "
    "importance sampling they are unweighted, so their ratios are not the error rates.",
    "error_draws": "Draws with any error. If they are few, the interval is less reliable.",
    "stop_reason": "`realizations`, `min_errors`, `precision`, `max_bits`, `silent` (next to "
    "nothing is sent) or `unfinished`.",
    "sinr_predicted_db": "The SINR γ by formula on the true channel. It is averaged over draws "
    "and used subcarriers as the mean squared error 1/(1 + γ).",
    "sinr_measured_db": "The same mean, from the errors of the equalised symbols.",
    "papr_mean_db": "The mean of the blocks' PAPR in dB, before any amplifier.",
    "papr_tail_db": "The PAPR that one block in 1,000 exceeds; it needs 10,000 blocks.",
    "evm_db": "The amplifier's error power over the signal's, after the matched filter.",
    "aclr_db": "Power in the channel over that in the worse neighbour; see `channel_spacing_hz`.",
    "used": "The share of subcarriers that carry data.",
    "capped": "The share of those that `max_bits_per_symbol` held back.",
    "padding": "The share of the load that filled no whole codeword. More `blocks` lower it.",
    "feedback_bits": "Bits to feed back the mapping and the rates of one draw; powers not counted.",
    "ebno_db": "At a fixed order or rate, the energy sent over the information bits sent.",
    "target_bler": "The scenario's target, if it is on the BLER.",
    "margin_db": 'What `margin_db = "auto"` has found; empty if no margin holds the target.',
}
COLUMNS = [name for group in COLUMN_GROUPS for name in group.split()]
WHOLE_COLUMNS = [
    "bits",
    "bit_errors",
    "codewords",
    "codeword_errors",
    "realizations",
    "error_draws",
]

# The ratios behind those columns. Any other is a user's metric, and is a column as it stands.
RATIOS = ["rate_gap", "rate_quantized", "rate_sent", "throughput", "ber", "bler", "used", "capped"]
RATIOS += ["padding", "papr_db", "evm", "codeword_ber", "predicted_error", "measured_error", EBNO]


def own_ratios(counts: Counts) -> list[str]:
    """The names of the metrics that are columns as they stand."""
    return [
        x
        for x in counts.ratios
        if x not in (*RATIOS, WEIGHT) and not x.startswith((UNWEIGHTED, IN_DB))
    ]


def weight_column(counts: Counts) -> str:
    """The name of the draws' importance weights, which gives way to that of a user's metric."""
    return WEIGHT if "weight" in counts.ratios else "weight"


def draw_columns(counts: Counts) -> dict[str, Array]:
    """A value for each draw that was kept."""
    columns: dict[str, Array] = {}
    for name, pieces in counts.kept.items():
        x, y = np.concatenate([pairs for _, pairs in pieces], axis=1)
        columns["draw"] = np.concatenate(
            [first + np.arange(pairs.shape[1]) for first, pairs in pieces]
        )
        column = {"papr_db": "papr_mean_db", WEIGHT: weight_column(counts)}.get(name, name)
        columns[column] = x / np.where(y > 0, y, np.nan)
        if name in ("ber", "bler"):
            unit = "bit" if name == "ber" else "codeword"
            columns[f"{unit}s"], columns[f"{unit}_errors"] = y.astype(np.int64), x.astype(np.int64)
    return columns


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


def _sinr_db(error: float) -> float:
    return _db(1 / error - 1) if error > 0 else math.nan


def make_row(record: Record, counts: Counts, stop_reason: str | None) -> dict[str, Any]:
    """The columns that the point measured."""
    settings = record.settings
    row: dict[str, Any] = {"scheme": record.label, "snr_db": settings["snr_db"], **record.swept}
    row |= {"realizations": counts.draws, "stop_reason": stop_reason or "unfinished"}
    row |= {"feedback_bits": record.feedback_bits}
    if record.margin_db is not None:
        row["margin_db"] = record.margin_db
    if (record.is_fixed or record.ebno_db is not None) and counts["used"].value > 0:
        row["ebno_db"] = _ebno_db(record, counts)
    for name in ("rate_gap", "rate_quantized", "rate_sent", "throughput"):
        if name in counts.ratios:
            row[name] = counts[name].value
            row[f"{name}_low"], row[f"{name}_high"] = mean_interval(counts[name], record.static)
    row |= {name: counts[name].value for name in ("used", "capped", "padding")}
    row |= {
        f"sinr_{kind}_db": _sinr_db(counts[f"{kind}_error"].value)
        for kind in ("predicted", "measured")
    }
    row |= {"papr_mean_db": counts["papr_db"].value, "evm_db": _db(counts["evm"].value)}
    if counts["papr_db"].y >= (100 if has_sample_powers(counts) else 10_000):
        levels, exceeding = papr_ccdf(counts)
        row["papr_tail_db"] = float(levels[np.argmax(exceeding <= 1e-3)])
    if "spectrum" in counts.histograms:
        below, inside, above = counts.histograms["channels"]
        row["aclr_db"] = _db(inside / max(below, above)) if inside else math.nan
    if "ber" in counts.ratios:
        row |= _link_columns(record, counts, row["throughput_low"], row["throughput_high"])
    for name in own_ratios(counts):
        row[name] = counts[name].value
        row[f"{name}_low"], row[f"{name}_high"] = interval_of(name, counts, False, record.outage, 1)
    for name in (x for x in counts.ratios if x.startswith(IN_DB)):
        values = counts[name].value, *mean_interval(counts[name], False)
        row |= {name.removeprefix(IN_DB) + end: _db(x) for end, x in zip(ENDS, values, strict=True)}
    return row | (record.findings or {})


def has_sample_powers(counts: Counts) -> bool:
    """Whether the PAPR's histogram holds every sample's power, and not just each block's peak."""
    return bool(np.sum(counts.histograms.get("papr", 0)) > 1.5 * counts["papr_db"].y)


def _lost(counts: Counts) -> str:
    """The name of the share of codewords that are not delivered."""
    return RESIDUAL if RESIDUAL in counts.ratios else "bler"


def _side_rate(counts: Counts) -> float:
    """What side information has taken off the throughput."""
    if not counts["ber"].y:
        return 0.0
    right = counts["ber"].y * (1 - counts[_lost(counts)].value) / counts["throughput"].y
    return max(right - counts["throughput"].value, 0.0)


def _ebno_db(record: Record, counts: Counts) -> float:
    """The energy that was sent over the information bits that were sent."""
    if record.ebno_db is not None:
        return record.ebno_db
    if counts[EBNO].units == counts.draws:
        return round(_db(counts[EBNO].value), 9)
    # Earlier formats did not count it.
    rate = counts["rate_sent"].value - _side_rate(counts)
    amplifier = record.settings["amplifier"]
    loss_db = amplifier["backoff_db"] * (amplifier["snr_reference"] == "saturation")
    return float(round(record.settings["snr_db"] - loss_db - _db(rate), 9))


def _link_columns(record: Record, counts: Counts, low: float, high: float) -> dict[str, Any]:
    ber = counts["ber"]
    bler = counts["bler"]
    wave = record.settings["waveform"]
    row = {"ber": ber.value, "bler": bler.value, "error_draws": ber.hits}
    for name, unit in ("ber", "bit"), ("bler", "codeword"):
        row |= {f"{unit}s": counts.counted(name).y, f"{unit}_errors": counts.counted(name).x}
    target = "target_bler" if record.settings["adaptation"].get("target_bler") else "target_ber"
    row[target] = record.settings["adaptation"][target]
    # The gap formula promises no error rate, so a few clean draws say little of the next one.
    untried = record.by_formula and not (record.static or bler.x) and bler.units < 3 * FEW_DRAWS
    for name, outage in ("ber", record.outage), ("bler", record.outage or untried):
        ends = interval_of(name, counts, record.static, outage, record.burst)
        row[f"{name}_low"], row[f"{name}_high"] = ends
    if ber.y:  # Draws that all came out alike show no spread, but the BLER is still uncertain.
        offered = ber.y / counts["throughput"].y - _side_rate(counts)
        if RESIDUAL in counts.ratios and (lost := counts[RESIDUAL].value) < 1:
            offered = counts["throughput"].value / (1 - lost)  # Retransmissions take their time.
        least, most = interval_of(_lost(counts), counts, record.static, record.outage or untried, 1)
        row["throughput_low"] = min(offered * (1 - most), low)
        row["throughput_high"] = max(offered * (1 - least), high)
    samples = (record.blocks + record.pilot_blocks) * (wave["subcarriers"] + wave["cyclic_prefix"])
    row["throughput_net"] = (
        counts["throughput"].value * record.blocks * (record.used or wave["subcarriers"]) / samples
    )
    row["throughput_bps"] = (
        row["throughput_net"] * wave["subcarriers"] * wave["subcarrier_spacing_hz"]
    )
    return row


def papr_ccdf(counts: Counts) -> tuple[Array, Array]:
    """PAPR levels in dB, and the share of blocks above each."""
    histogram = counts.histograms["papr"]
    levels = np.arange(1, len(histogram) + 1) * PAPR_BIN_DB
    return levels.round(2), 1 - histogram.cumsum() / max(histogram.sum(), 1)


def spectrum(record: Record, counts: Counts) -> tuple[Array, Array]:
    """Frequencies in units of the symbol rate, and the power that is sent in each bin."""
    density = counts.histograms["spectrum"]
    width = record.settings["waveform"]["oversampling"]
    return ((np.arange(len(density)) + 0.5) / len(density) - 0.5) * width, density
