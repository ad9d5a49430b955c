"""The result columns of an amplifier and its limits."""

from fmgsc_link.parts import Column

COLUMNS = {
    "output_power_dbm": Column(
        "With NR's limits, or with `saturation_dbm`: the mean output power. It is not capped.",
        "Output power (dBm)",
        "power dBm",
        figure="curve",
    ),
    "mpr_db": Column(
        "The power reduction: what the output power lacks of 23 dBm, or 0 if it has more.",
        "Power reduction (dB)",
        "MPR dB",
        figure="map",
    ),
    "limited_by": Column(
        "The limit that sets the back-off, or that a given one breaks most: `aclr`, `evm`, "
        "`in-band` or `mask`. It is `saturation` if more drive would give no more power.",
        heading="limited by",
        form="",
        has_interval=False,
    ),
    "backoff_db": Column(
        'The input back-off that `"auto"` has found.',
        "Input back-off (dB)",
        "back-off dB",
        has_interval=False,
        best="a back-off of {:g} dB",
    ),
    "output_backoff_db": Column(
        "The amplifier's saturation power over its mean output power. The interval needs limits.",
        "Output back-off (dB)",
    ),
    "within_limits": Column(
        "The share of the allocations that keep all limits.", has_interval=False
    ),
    "meets_limits": Column("Whether that share is enough.", has_interval=False),
    "evm_percent": Column(
        "With limits: the EVM by 3GPP's procedure, over all allocations. `aclr_db` then has an "
        "interval too.",
        "EVM (%)",
    ),
    "in_band_margin_db": Column(
        "How far the mean in-band emission is under NR's limit.",
        "Margin of the in-band emission (dB)",
    ),
    "mask_margin_db": Column("How far the mean emission is under NR's mask."),
}
