"""What a table of results says, in plain words."""

from collections.abc import Iterator

import pandas as pd

from fmgsc_link._results.intervals import FEW_DRAWS


def _places(rows: pd.DataFrame, swept: list[str]) -> str:
    if len(rows) > 8:
        return f"{len(rows)} points"
    if swept == ["snr_db"]:
        return ", ".join(f"{snr:g}" for snr in rows["snr_db"]) + " dB"
    return "; ".join(
        " ".join(f"{name}={row[name]:g}" for name in swept) for _, row in rows.iterrows()
    )


def _worst(rows: pd.DataFrame, column: str, swept: list[str]) -> tuple[float, str]:
    worst = rows.nlargest(1, column)
    return float(worst[column].iloc[0]), _places(worst, swept)


def _verdicts(label: str, rows: pd.DataFrame, swept: list[str]) -> Iterator[str]:
    target = rows["target_ber"]
    named = f"the target BER of {target.iloc[0]:g}" if target.nunique() == 1 else "the target BER"
    missed = rows[rows["ber_low"] > target]
    unsure = rows[(rows["ber_low"] <= target) & (rows["ber_high"] > target)]
    over = unsure[unsure["ber"] > unsure["target_ber"]]
    if len(missed):
        ber, place = _worst(missed, "ber", swept)
        where = "every point" if len(missed) == len(rows) > 1 else _places(missed, swept)
        yield f"{label} misses {named} at {where}. Its worst BER is {ber:.1e}, at {place}."
    if len(over):
        yield f"{label} is above {named} at {_places(over, swept)}, but within the interval."
    if len(missed) + len(over):
        return
    if len(unsure) == len(rows):
        yield f"{label} shows no miss of {named}, but the sample is too small to prove it."
    else:
        proof = f"; at {_places(unsure, swept)} the sample is too small to prove it"
        yield f"{label} stays at or under {named}{proof * bool(len(unsure))}."


def _caveats(table: pd.DataFrame, swept: list[str], outage: "pd.Series[bool]") -> Iterator[str]:
    def labels(rows: pd.DataFrame) -> str:
        return "; ".join(rows["scheme"].unique())

    capped, padded = table[table["capped"] > 0.05], table[table["padding"] > 0.05]
    if len(capped):
        share, place = _worst(capped, "capped", swept)
        yield (
            f"max_bits_per_symbol holds back up to {share:.0%} of the subcarriers, at {place} "
            f"({labels(capped)})."
        )
    if len(padded):
        share, place = _worst(padded, "padding", swept)
        yield (
            f"Padding takes up to {share:.0%} of the throughput, at {place} ({labels(padded)}). "
            "Raise waveform.blocks to lower it."
        )
    if (table["evm_db"].notna() & (table["ber_low"] > table["target_ber"])).any():
        yield (
            "Clipping does more harm than noise of the same power. Under an adaptive rule, raise "
            "amplifier.distortion_margin_db where the target is missed."
        )
    thin = table[
        outage & (table["bits"] > 0) & table["error_draws"].between(0, FEW_DRAWS - 1).fillna(False)
    ]
    if len(thin):
        yield (
            f"At {len(thin)} of the points, fewer than {FEW_DRAWS} draws had errors "
            f"({labels(thin)}). Rarer, worse channels may be missing, so the BER's upper bound is "
            "wide: raise stop.realizations."
        )


def summarize(table: pd.DataFrame, swept: list[str], outage: "pd.Series[bool]") -> list[str]:
    """Sentences on the target BER, and on what limits the figures. `swept` are the coordinates."""
    lines = []
    unfinished = (table["stop_reason"] == "unfinished").sum()
    if unfinished:
        lines.append(f"{unfinished} of {len(table)} points are unfinished. Run again to resume.")
    for label, rows in table[table["bits"].notna()].groupby("scheme", sort=False):
        sent, silent = rows[rows["bits"] > 0], rows[rows["bits"] == 0]
        if len(sent):
            lines += _verdicts(str(label), sent, swept)
        if len(silent):
            lines.append(f"{label} sends no whole codeword at {_places(silent, swept)}.")
    return lines + list(_caveats(table, swept, outage))
