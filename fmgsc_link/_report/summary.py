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


def _caveats(table: pd.DataFrame, swept: list[str], thin: "pd.Series[bool]") -> Iterator[str]:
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
    if thin.any():
        yield (
            f"At {thin.sum()} of the points, fewer than {FEW_DRAWS} draws hold nearly all errors "
            f"({labels(table[thin])}). Rarer, worse channels may be missing, so the BER's upper "
            "bound is wide: raise stop.realizations."
        )


def _unequal_rates(
    table: pd.DataFrame, swept: list[str], fixed: "pd.Series[bool]"
) -> Iterator[str]:
    """One order for all suggests one rate for all, but a scheme may leave subcarriers out."""
    sent = table.assign(fixed=fixed)[(table["bits"] > 0).fillna(False)]
    shared = [name for name in swept if name != "groups"] or ["snr_db"]
    pairs = [
        rows.loc[[rows["rate_sent"].idxmin(), rows["rate_sent"].idxmax()]]
        for _, rows in sent.groupby(shared, dropna=False)
        if rows["fixed"].any() and rows["rate_sent"].min() < 0.95 * rows["rate_sent"].max()
    ]
    if pairs:
        pair = min(pairs, key=lambda rows: rows["rate_sent"].min() / rows["rate_sent"].max())
        (low, high), (slow, fast) = pair["rate_sent"], pair["scheme"]
        yield (
            f"These BERs are at unequal rates: at {_places(pair[:1], shared)}, {slow} sends "
            f"{low:.2f} bit/s/Hz and {fast} sends {high:.2f}. A lower rate lowers the BER, so "
            "compare the throughput too."
        )


def summarize(
    table: pd.DataFrame, swept: list[str], thin: "pd.Series[bool]", fixed: "pd.Series[bool]"
) -> list[str]:
    """Sentences on the target BER, and on what limits the figures.

    `swept` are the coordinates. `thin` marks the rows whose errors come from few draws, and
    `fixed` those under the rule of that name.
    """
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
    return [*lines, *_unequal_rates(table, swept, fixed), *_caveats(table, swept, thin)]
