"""The power amplifier: its curve, its distortion, and the spectrum that it leaves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.stages import FINAL
from fmgsc_link.parts import Draws, Hardware, Impairment, Setup, key
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._spectrum import (
    geometry_faults,
    measure_spectrum,
    spectrum_cautions,
    spectrum_revisions,
)


class AmplifierKeys(Hardware):
    """It is also on for a user's layer in the stage "amplifier", which it then measures."""

    model: Literal["none", "rapp", "soft-limiter"] = key("none", "The curve.")
    backoff_db: float = key(6.0, "Input back-off: saturation power over mean power.", -20, 100)
    smoothness: float = key(2.0, "rapp: the exponent p.", 0.1, 100)
    snr_reference: Literal["mean", "saturation"] = key(
        "mean",
        "Which output power `snr_db` refers to. With saturation, backing off costs SNR.",
    )
    aclr_limit_db: float | None = key(
        None, "The least ACLR that `Results.best` accepts.", 0, 200, counts=False
    )
    distortion_margin_db: float = key(
        3.0,
        "Adaptive rules count distortion as this much more noise, as it comes in bursts.",
        0,
        30,
    )

    def is_on(self, setup: Setup) -> bool:
        return self.model != "none" or "amplifier" in setup.own_layers

    def oversamples(self, setup: Setup) -> bool:
        return True

    def keeps_thresholds(self, setup: Setup) -> bool:
        return False  # Its distortion comes in bursts.

    def snr_loss_db(self, setup: Setup) -> float:
        return self.backoff_db if self.snr_reference == "saturation" else 0.0

    def idle(self, setup: Setup) -> Remarks:
        if not setup.rule.adaptive:
            yield "amplifier.distortion_margin_db", "an adaptive rule"
        if self.model != "rapp":
            yield "amplifier.smoothness", 'amplifier.model = "rapp"'
        idle = ["backoff_db", "snr_reference"] * (self.model == "none")
        idle += ["aclr_limit_db", "distortion_margin_db"] * (not self.is_on(setup))
        yield from ((f"amplifier.{name}", "an amplifier.model") for name in idle)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_moved = self.snr_reference == "mean" or not setup.rule.adaptive
        return spectrum_revisions(setup) | ({"power": "at the output"} if is_moved else {})

    def cautions(self, setup: Setup) -> Remarks:
        return spectrum_cautions(setup)

    def faults(self, setup: Setup) -> Remarks:
        yield from geometry_faults(setup)
        if self.model == "none":
            return
        if setup["waveform.oversampling"] < 3 * (1 + setup["waveform.rolloff"]):
            cause = "an amplifier needs at least 3 × (1 + rolloff), to hold the adjacent channels"
            yield "waveform.oversampling", cause
        if not setup.has_signal:
            yield "amplifier.model", NEEDS_SIGNAL

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._hardware.amplifier.layers import Amplifier, OutputGain

        made: dict[str, Any] = {}
        if self.snr_reference == "mean":
            made["after:sent"] = OutputGain(backend=setup["backend"])
        if self.model == "none":
            return made
        curve = self.backoff_db, self.smoothness if self.model == "rapp" else None
        return made | {"amplifier": Amplifier(*curve, backend=setup["backend"], name="amplifier")}

    def inputs(self, draws: Draws, span: slice, blocks: int) -> Mapping[str, Array]:
        """A gain of 1, until `after_allocation` has measured the compression."""
        ones = np.ones(len(draws), np.float32)[span]
        return {"output_gain": ones} if self.snr_reference == "mean" else {}

    def after_allocation(self, draws: Draws) -> None:
        """With the reference "mean", a gain behind the amplifier makes up for its compression."""
        setup = draws.setup
        if not setup.has_signal:
            return
        makes_up = self.snr_reference == "mean"
        known = draws.knowledge
        if makes_up and setup.rule.adaptive:  # For the loading, that is a gain of the channel.
            draws.knowledge = known.scaled(1 / draws.probe_power("signal", "sent")[:, None])
        draws.probe("signal", "sent", self.distortion_margin_db)
        draws.knowledge = replace(known, impairment=draws.loaded_for)
        if {"waveform", "amplified"} <= {*draws.signals}:
            compression = draws.probe_power("waveform", f"{FINAL}amplified")
        else:  # A layer spans them, and only what the matched filter passes can be seen.
            compression = draws.probe_power("signal", "sent")
        if not makes_up:
            draws.output_power = compression
        else:
            gain = compression**-0.5
            draws.inputs["output_gain"] = gain.astype(np.float32)
            ones = np.ones(len(gain))
            on_pilots = gain if setup.pilots.any else ones
            draws.impairment = Impairment(gain, on_pilots, 0 * ones).after(draws.impairment)
            draws.loaded_for = Impairment(gain, ones, 0 * ones).after(draws.loaded_for)

    def measure(self, draws: Draws) -> None:
        if draws.setup.has_signal:
            measure_spectrum(draws)


enter("hardware", "amplifier", AmplifierKeys)
