"""Predicts the channel over the feedback delay, from past soundings.

A tap of unit power has the correlation r(τ) = J0(2π f_D τ). From soundings y at the ages τ_i, each
with noise of variance σ², Wiener's predictor of its present value and its error are

    ĥ = wᵀ y,   w = (R + σ² I)⁻¹ r,   ε = 1 − wᵀ r,   with R_ij = r(τ_i − τ_j) and r_i = r(τ_i).

See Duel-Hallen, "Fading channel prediction for mobile radio adaptive transmission systems", 2007.
"""

from dataclasses import replace
from typing import ClassVar, cast

import numpy as np
from scipy.special import j0, roots_hermitenorm

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.response import frequency_response
from fmgsc_link._link.state import ChannelState, by_subcarrier
from fmgsc_link._results.counts import IN_DB
from fmgsc_link.parts import Column, Draws, Feature, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._sources import Rayleigh

_SOUNDING_NOISE = 2  # Gives the soundings random numbers of their own.
_NODES = 7  # Of the quadrature over the predictor's error.


def wiener_predictor(ages: Array, noise: float) -> tuple[Array, float]:
    """w and ε, for ages in radians of the largest Doppler shift."""
    covariance = j0(np.subtract.outer(ages, ages)) + noise * np.eye(len(ages))
    weights = np.linalg.solve(covariance, j0(ages))
    return weights, max(1 - float(weights @ j0(ages)), 0.0)


def equivalent_gains(state: ChannelState, error: float, spreads: bool) -> Array:
    """`[draws, N]`: the |h|² to load for, where each of the state's responses has this error.

    The receiver will know the true channel, so the error is no noise, but a spread of the SNR γ
    around its prediction. A spread stream goes by the mean of 1 / (1 + γ), and OFDM by that of
    log(1 + γ). This is the gain that would give the same mean for certain. γ is taken as gamma
    distributed, and that as the cube of a Gaussian, by Wilson and Hilferty.
    """
    pairs = state.response.shape[1] * state.response.shape[2]
    noise = by_subcarrier(state.noise + state.interference) * state.response.shape[2]
    mean = state.gains + pairs * error
    spread = np.sqrt(error * (2 * state.gains + pairs * error)) / (3 * mean)
    nodes, weights = roots_hermitenorm(_NODES)
    snr = mean / noise * (1 - spread**2 + nodes[:, None, None] * spread).clip(0) ** 3
    if spreads:
        return np.asarray(noise * (1 / np.average(1 / (1 + snr), 0, weights) - 1))
    return np.asarray(noise * np.expm1(np.average(np.log1p(snr), 0, weights)))


class Prediction(Feature):
    """It is on wherever the feedback is stale, to count the error of what the transmitter knows."""

    result_columns: ClassVar = {
        "prediction_error_db": Column(
            "With stale feedback: the error of the channel that the allocation is made on, "
            "over its power."
        )
    }
    soundings: int | None = key(
        None, "Predict the channel over `feedback_delay_ms` from so many past ones.", 1, 256
    )
    sounding_period_ms: float = key(2.0, "From one sounding to the next.", 1e-3, 1e6)
    sounding_snr_db: float = key(20.0, "Of each tap in a sounding.", -20, 100)

    def is_on(self, setup: Setup) -> bool:
        if not setup["adaptation.feedback_delay_ms"]:
            return False
        return setup.channel.is_stale or bool(self.soundings and setup.channel.rayleigh)

    def idle(self, setup: Setup) -> Remarks:
        if not (self.soundings and self.is_on(setup) and setup.channel.rayleigh):
            needs = "adaptation.soundings, feedback_delay_ms and a built-in fading model"
            yield from ((f"adaptation.{name}", needs) for name in type(self).model_fields)

    def before_allocation(self, draws: Draws) -> None:
        known, error = draws.knowledge, 0.0
        if self.soundings:
            taps, error = self._predicted(draws, self.soundings)
            response = draws.state_of(frequency_response(taps, draws.setup.subcarriers)).response
            known = replace(known, response=response)
        true = draws.truth.response
        sums = (squared(x).sum(axis=(1, 2, 3, 4)) for x in (known.response - true, true))
        draws.count(f"{IN_DB}prediction_error_db", *sums, keep=False)
        if error:
            known = known.with_gains(equivalent_gains(known, error, draws.setup.waveform.spreads))
        draws.knowledge = known

    def _predicted(self, draws: Draws, count: int) -> tuple[Array, float]:
        """The taps, and the variance of the response's error. The last sounding is the feedback."""
        setup, process = draws.setup, draws.process
        model, profile = cast(Rayleigh, setup.channel.rayleigh), setup.channel.power_profile
        period = setup.samples_in(self.sounding_period_ms)
        noise = 10 ** (-self.sounding_snr_db / 10)
        ages = model.ageing * (model.delay + period * np.arange(count))
        weights, error = wiener_predictor(ages, noise)
        changes = process.later(-model.delay).drift(-period, count)
        taps = weights.sum() * process.known_taps + np.einsum("s,...sl->...l", weights, changes)
        for i, row in enumerate(taps):
            place = _SOUNDING_NOISE, process.first + i, draws.frame_number
            rng = np.random.default_rng(np.random.SeedSequence(process.seed, spawn_key=place))
            gaussian = rng.standard_normal((*row.shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)
            row += gaussian * np.sqrt(noise * (weights @ weights) * profile)
        return taps, error


enter("feature", "adaptation.prediction", Prediction)
