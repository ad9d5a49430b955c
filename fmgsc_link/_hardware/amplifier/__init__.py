"""The power amplifier: its distortion in the link, and the limits that set its back-off."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fmgsc_link._common import Array, short_hash
from fmgsc_link._compute.buffers import floats
from fmgsc_link._hardware.amplifier import device
from fmgsc_link._hardware.amplifier.backoff import TransmitterTest, draws_to_test
from fmgsc_link._hardware.amplifier.columns import COLUMNS
from fmgsc_link._hardware.amplifier.keys import AmplifierKeys
from fmgsc_link._hardware.amplifier.limits import excess_ripple
from fmgsc_link._results.columns import ENDS
from fmgsc_link._waveforms.pulse.windowed import with_less_oversampling
from fmgsc_link.parts import Bench, Draws, Hardware, Impairment, Output, Setup
from fmgsc_link.parts._blocks import follows_channel
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks, kernels_only
from fmgsc_link.parts._probing import Probe, adapt, note_probe
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._spectrum import (
    geometry_faults,
    measure_spectrum,
    spectrum_cautions,
    spectrum_revisions,
)

_BACKOFF, _AROUND = "amplifier.backoff_db", ("signal", "sent")
_FIRST_GUESS_DB = 6.0
_PROBED_DRAWS, _VARIED_DRAWS = 16, 64  # The second for the spectrum of an adaptive scheme.
_WIDTHS = 4  # Times the band's width: at this rate, no product under the ninth order aliases.
# An adaptive rule loads for the distortion, which the back-off sets.
_ROUNDS, _SETTLED_DB = 3, 0.25
_SNR_STEP_DB = 5  # At a fixed rate, the allocation hardly changes over so many dB.


class PowerAmplifier(Hardware, AmplifierKeys):
    """It is also on for a user's layer in the stage "amplifier", which it treats as its own.

    It keeps these `findings` for its other hooks:

    - `curves`: those of a file.
    - `saturation`: the output's saturation power over the input's, if it has one.
    - `colouring`: that of an amplifier with memory.
    - `spill`: all the output's power over that within the symbol rate.
    - `probe`: the one that serves all draws, if their allocation is fixed.
    - `histograms`: those of a spectrum that need not be measured on every draw.
    """

    result_columns: ClassVar = COLUMNS

    def is_on(self, setup: Setup) -> bool:
        return self.model != "none" or "amplifier" in setup.own_layers

    def oversamples(self, setup: Setup) -> bool:
        return True

    def counts_in_samples(self, setup: Setup) -> bool:
        return False  # It works at the oversampled rate, which stays.

    def keeps_thresholds(self, setup: Setup) -> bool:
        return False  # Its distortion comes in bursts.

    def _backoff_db(self, setup: Setup) -> float:
        """A user's layer is driven as it is, unless the key is given."""
        if self.model == "none" and _BACKOFF not in setup.given:
            return 0.0
        return _FIRST_GUESS_DB if setup[_BACKOFF] == "auto" else float(setup[_BACKOFF])

    def snr_loss_db(self, setup: Setup) -> float:
        if self.snr_reference == "mean":
            return 0.0
        (saturation,) = setup.findings.get("saturation") or [1]
        return self._backoff_db(setup) + 10 * math.log10(saturation)

    def idle(self, setup: Setup) -> Remarks:
        if not self.is_on(setup):
            names = type(self).model_fields.keys() - {"model"}
            yield from ((f"amplifier.{name}", "an amplifier.model") for name in names)
        yield from self.without_effect(setup)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        is_moved = self.snr_reference == "mean" or not setup.rule.adaptive
        found = spectrum_revisions(setup) | ({"power": "at the output"} if is_moved else {})
        found |= {"memory": "by subcarrier"} if setup.findings.get("colouring") else {}
        if self.model == "file":
            found["curves"] = short_hash(self._tables(setup).tobytes())
        return found | ({"drive": self._backoff_db(setup)} if self._scales_layer(setup) else {})

    def _scales_layer(self, setup: Setup) -> bool:
        return self.model == "none" and _BACKOFF in setup.given

    def _tables(self, setup: Setup) -> Array:
        """Once found, they travel with the point to workers that do not have its file."""
        return np.asarray((setup.findings.get("curves") or self.curves(setup)).tables)

    def readings(self, setup: Setup) -> Remarks:
        if self.model == "file":
            yield "amplifier.path", f"{self.path} is read as {self.curves(setup).reading}"

    def cautions(self, setup: Setup) -> Remarks:
        yield from spectrum_cautions(setup)
        if self.model == "file" and (doubt := self.curves(setup).doubt):
            yield "amplifier.path", f"{self.path}: {doubt}"
        is_calibrated = self.follows_nr(setup) and self.saturation_dbm is None
        if self.model == "file" and is_calibrated and (top := self.curves(setup).top_dbm):
            yield (
                "amplifier.path",
                f"{self.path}: as in 3GPP's studies, its levels are shifted until DFT-s-OFDM with "
                f"QPSK gives 22 dBm. For the device's own dBm, set saturation_dbm = {top:.1f}",
            )
        order = setup.get("adaptation.bits_per_symbol")
        if self.follows_nr(setup) and (ripple := excess_ripple(setup.grid, order)):
            yield "amplifier.limits", f"{ripple}. That limits no back-off"

    def faults(self, setup: Setup) -> Remarks:
        yield from geometry_faults(setup, self.has_limits)
        if self.limits and not setup.grid.carrier:
            yield "amplifier.limits", "NR's limits need a [carrier]"
        has_own_limit = (self.aclr_limit_db, self.evm_limit_percent) != (None, None)
        if self.backoff_db == "auto" and not (self.follows_nr(setup) or has_own_limit):
            yield _BACKOFF, '"auto" needs a [carrier], aclr_limit_db or evm_limit_percent'
        if self.has_limits and setup.code.fills_streams and setup.blocks < 2:
            yield "waveform.blocks", "the EVM's equaliser needs at least 2"
        if (carrier := setup.grid.carrier) and self.follows_nr(setup):
            needed = (3 * carrier.bandwidth_hz + 10e6) / setup.sample_rate_hz
            if setup["waveform.oversampling"] < needed:
                yield "waveform.oversampling", f"NR's emission mask needs {needed:.1f} or more"
        if self.model == "none":
            return
        for model, name in ("file", "path"), ("polynomial", "coefficients"):
            if self.model == model and getattr(self, name) is None:
                yield f"amplifier.{name}", f'is required with model = "{model}"'
        if not self.is_plain_rapp and len(self._tables(setup)) > 1:
            yield from kernels_only(setup, "amplifier.model")
        if setup["waveform.oversampling"] < 3 * (1 + setup["waveform.rolloff"]):
            cause = "an amplifier needs at least 3 × (1 + rolloff), to hold the adjacent channels"
            yield "waveform.oversampling", cause
        if not setup.has_signal:
            yield "amplifier.model", NEEDS_SIGNAL

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        from fmgsc_link._hardware.amplifier import layers

        backoff_db, named = self._backoff_db(setup), {"backend": setup["backend"]}
        made: dict[str, Any] = {}
        if self.snr_reference == "mean":
            made["after:sent"] = layers.OutputGain(**named)
        if self._scales_layer(setup):
            made["after:waveform"] = layers.Gain(10 ** (-backoff_db / 20), **named)
            made["after:amplified"] = layers.Gain(10 ** (backoff_db / 20), **named)
        named["name"] = "amplifier"
        if self.is_plain_rapp:
            smoothness = self.smoothness if self.model == "rapp" else None
            made["amplifier"] = layers.Amplifier(backoff_db, smoothness, **named)
        elif self.model != "none":
            rate_hz = setup.oversampled_rate_hz
            tables, spacing = (
                floats(self._tables(setup)),
                rate_hz / (self.sample_rate_hz or rate_hz),
            )
            made["amplifier"] = layers.CurveAmplifier(tables.tolist(), backoff_db, spacing, **named)
        return made

    def prepared(self, setup: Setup, bench: Bench) -> Setup:
        if not setup.has_signal:
            return setup
        if self.model == "file":
            setup = setup.finding(curves=self.curves(setup))
        setup = self._with_saturation(setup, bench)
        if self.has_limits:
            tested = _at_shared_snr(setup)
            found = bench.once(lambda: self._tested(tested, bench), tested)
            setup = setup.changed({_BACKOFF: found.get("backoff_db", self._backoff_db(setup))})
            setup = setup.finding(**found)
        setup = self._probed(self._with_memory(setup, bench), bench)
        setup = setup.finding(output=self._output(setup.findings))
        is_measured = setup.findings.keys() & {"spectrum", "histograms"}
        if bench.may_approximate and is_measured and not self._may_have_memory(setup):
            return with_less_oversampling(
                setup, _WIDTHS
            )  # Its place in the carrier changes nothing then.
        return setup

    def _output(self, found: Mapping[str, Any]) -> Output:
        """Without a scale in dBm, all amplifiers are taken to saturate at the same power."""
        output = Output(meets_limits=found.get("meets_limits"))
        if self.snr_reference == "saturation":  # The SNR then holds the back-off already.
            return output
        if "output_power_dbm" in found:
            return output._replace(power_db=[found[f"output_power_dbm{end}"] for end in ENDS])
        if (backoff_db := found.get("output_backoff_db")) is None:
            return output
        value, high, low = (-found.get(f"output_backoff_db{end}", backoff_db) for end in ENDS)
        return output._replace(power_db=[value, low, high], reference="saturation")

    def _may_have_memory(self, setup: Setup) -> bool:
        return self.model == "none" or not (self.is_plain_rapp or len(self._tables(setup)) == 1)

    def _with_saturation(self, setup: Setup, bench: Bench) -> Setup:
        amplitude = 10 ** (self._backoff_db(setup) / 20)

        def measured() -> tuple[float, ...]:
            draws = bench.draws(setup, 1)
            is_there = {"waveform", "amplified"} <= {*draws.signals}
            power = device.saturation_power(draws, amplitude) if is_there else None
            return (power / amplitude**2,) if power else ()

        return setup.finding(
            saturation=(1,) if self.is_plain_rapp else bench.once(measured, setup, "amplifier.")
        )

    def _with_memory(self, setup: Setup, bench: Bench) -> Setup:
        if not self._may_have_memory(setup) or "link" not in setup["measure"]:
            return setup
        draws = bench.draws(setup, _PROBED_DRAWS)
        if (colouring := device.colouring(draws)) is None:
            return setup
        channel = device.behind_memory(draws, colouring.gain)
        return setup.changed(channel=channel).finding(colouring=colouring)

    def _tested(self, setup: Setup, bench: Bench) -> dict[str, Any]:
        """The findings on the limits."""
        count, backoff_db = draws_to_test(setup, self.allocation_share), self._backoff_db(setup)
        found: dict[str, Any] = {}
        for _ in range(_ROUNDS if setup.rule.adaptive and self.backoff_db == "auto" else 1):
            driven = self._with_memory(setup.changed({_BACKOFF: backoff_db}), bench)
            driven = driven if follows_channel(setup) else self._probed(driven, bench)
            draws, amplitude = bench.draws(driven, count), 10 ** (backoff_db / 20)
            if not draws.allocation.labels.any():
                return found
            rules = self.rules(setup, self._scale_db(draws, amplitude, bench))
            test = TransmitterTest(draws, amplitude, rules, self.allocation_share)
            if self.backoff_db != "auto":
                return test.at_backoff(backoff_db)
            found, before_db = test.least_backoff(backoff_db), backoff_db
            if abs((backoff_db := found["backoff_db"]) - before_db) < _SETTLED_DB:
                break
        return found

    def _scale_db(self, draws: Draws, amplitude: float, bench: Bench) -> float | None:
        """From the output's dB to dBm."""
        setup = draws.setup
        if self.saturation_dbm is not None and (saturation := setup.findings["saturation"]):
            return self.saturation_dbm - 10 * math.log10(*saturation)
        if not self.follows_nr(setup):
            return None
        rate = {"amplifier.rate": setup.oversampled_rate_hz}
        alike = setup.changed({_BACKOFF: None, **rate})
        return bench.once(lambda: device.calibration_db(draws, amplitude), alike, "amplifier.")

    def _probed(self, setup: Setup, bench: Bench) -> Setup:
        """Adds the output back-off to the findings, and what all draws share of the distortion."""
        is_fixed = not follows_channel(setup)
        alike = _at_shared_snr(setup)

        has_spectrum = (is_fixed or setup.grid.carrier) and not self.follows_nr(setup)
        has_spectrum = has_spectrum and "spectrum" not in setup["measure"]  # That takes all draws.

        def probed() -> dict[str, Any]:
            draws = bench.draws(
                alike, _VARIED_DRAWS if has_spectrum and not is_fixed else _PROBED_DRAWS
            )
            levels, compression = draws.probes[_AROUND]
            found, in_band = dict[str, Any](), compression.mean(keepdims=True)
            if {"waveform", "amplified"} <= {*draws.signals}:  # Else a layer spans them.
                compression = draws.probe_power("waveform", device.AMPLIFIED)
                found["spill"] = compression.mean() / in_band
            if has_spectrum:
                measure_spectrum(draws)
                found["histograms"] = draws.ledger.counts.histograms
            if is_fixed:
                found["probe"] = Probe(
                    Impairment(*(x.mean(keepdims=True) for x in levels)), in_band
                )
            is_sent = draws.allocation.labels.any(axis=1)
            if is_sent.any() and (saturation := setup.findings["saturation"]):
                mean = (compression * draws.input_power)[is_sent].mean() / saturation[0]
                found["output_backoff_db"] = self._backoff_db(setup) - 10 * math.log10(mean)
            return found

        # What the test of the limits has found is finer, so it stays.
        return setup.finding(**bench.once(probed, alike) | {**setup.findings})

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
        draws.colouring = setup.findings.get("colouring")
        if shared := setup.findings.get("probe"):
            levels = Impairment(*(x.repeat(len(draws)) for x in shared.levels))
            note_probe(draws, _AROUND, Probe(levels, shared.power.repeat(len(draws))))
        else:
            adapt(draws, _AROUND, self.distortion_margin_db, makes_up)
        compression = draws.probes[_AROUND].power * setup.findings.get("spill", [1])[0]
        if not makes_up:
            draws.output_power = compression
            return
        gain, ones = compression**-0.5, np.ones(len(draws))
        draws.inputs["output_gain"] = gain.astype(np.float32)
        on_pilots = gain if setup.pilots.any else ones
        draws.impairment = Impairment(gain, on_pilots, 0 * ones).after(draws.impairment)

    def measure(self, draws: Draws) -> None:
        findings = draws.setup.findings
        if "histograms" in findings:
            for name, values in findings["histograms"].items() if not draws.first else ():
                draws.add_histogram(name, values)
        elif draws.setup.has_signal and "spectrum" not in findings:
            measure_spectrum(draws)


def _at_shared_snr(setup: Setup) -> Setup:
    """The point at an SNR that its neighbours share, if they send much the same."""
    snr_db = setup["snr_db"]
    if not setup.rule.adaptive:
        snr_db = _SNR_STEP_DB * round(snr_db / _SNR_STEP_DB) if follows_channel(setup) else 0
    return setup.changed({"snr_db": snr_db, "ebno_db": None})


enter("hardware", "amplifier", PowerAmplifier)
