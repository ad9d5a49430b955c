"""Opens saved models of format 1, whose modem and estimator worked on samples."""

from typing import Any

from fmgsc_link import layers as built_in


def from_format_1(
    config: dict[str, Any], own: dict[str, Any], stages: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Format 1 estimated from samples, and showed its antennas only by a combiner in time."""
    if config["pilot_blocks"] and "estimator" in stages and "estimator" not in own:
        sizes = config["subcarriers"], config["cyclic_prefix"], config["pilot_blocks"]
        own = own | {"estimator": built_in.ChannelEstimator(*sizes, backend=config["backend"])}
    kinds = {type(inner).__name__ for layer in own.values() for inner in layer._flatten_layers()}
    return config | {"antennas": 1 + ("Combiner" in kinds)}, own
