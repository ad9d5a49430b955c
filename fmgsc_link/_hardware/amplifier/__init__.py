"""The power amplifier: its curve, its distortion, and the spectrum that it leaves."""

from collections.abc import Mapping
from typing import Any, Literal

from fmgsc_link._hardware.amplifier.evm import count_evm
from fmgsc_link.parts import Draws, Hardware, Setup, key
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
        "mean", "Which power `snr_db` refers to. With saturation, backing off costs SNR."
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
        return spectrum_revisions(setup)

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
        from fmgsc_link._hardware.amplifier.layers import Amplifier

        if self.model == "none":
            return {}
        curve = self.backoff_db, self.smoothness if self.model == "rapp" else None
        return {"amplifier": Amplifier(*curve, backend=setup["backend"], name="amplifier")}

    def after_allocation(self, draws: Draws) -> None:
        if draws.setup.has_signal:
            count_evm(draws, draws.probe("signal", "sent", self.distortion_margin_db))

    def measure(self, draws: Draws) -> None:
        if draws.setup.has_signal:
            measure_spectrum(draws)


enter("hardware", "amplifier", AmplifierKeys)
