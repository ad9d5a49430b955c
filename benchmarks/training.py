"""A training step of the tutorial's neural receiver, on our data and on Sionna's.

Both sides have the same network, loss, optimiser, code, pilots and channel model, and the step
runs under XLA.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import channel, mapping, utils
from sionna.phy.fec import ldpc
from studies import spread, take_turns

import fmgsc_link as fl
from fmgsc_link import layers

SIZE, SPACING, TAPS, BITS, SNR_DB = 64, 4, 8, 96, (6.0, 12.0)
DATA = np.flatnonzero(np.arange(SIZE) % SPACING)
SHAPES = (256, 48), (256, 2)  # Draws and blocks: as long as the workload's, and the tutorial's.
STEPS, ROUNDS = 40, 7
SCENARIO = fl.Scenario(
    snr_db=10,
    measure=["link"],
    estimation={"method": "ls", "pilot_spacing": SPACING},
    code={"type": "ldpc", "codeword_bits": BITS, "rates": ["1/2"]},
    adaptation={"rule": "fixed", "bits_per_symbol": 2},
    scheme={"type": "ofdm"},
)


def parts(values: Any) -> Any:
    return tf.concat([tf.math.real(values), tf.math.imag(values)], axis=-1)


def joined(values: Any) -> Any:
    return tf.complex(*tf.split(values, 2, axis=-1))


class Receiver(keras.Model):
    """From the received grid to LLRs, which `lay_out` puts in the order of the coded bits."""

    def __init__(self, lay_out: Callable[[Any, dict], Any]) -> None:
        super().__init__()
        self.first = keras.layers.Dense(2 * SIZE, use_bias=False, kernel_initializer="zeros")
        self.second = keras.layers.Dense(2 * SIZE, use_bias=False, kernel_initializer="zeros")
        self.lay_out = lay_out

    def call(self, x: dict) -> Any:
        grid, noise = x["received_grid"], x["noise_variance"][:, None, None]
        pilots = parts(tf.reduce_mean(grid[..., ::SPACING], axis=1, keepdims=True))
        guess = joined(tf.tanh(parts(grid * tf.math.conj(joined(self.first(pilots)))) / noise))
        raw = parts(tf.reduce_mean(grid * tf.math.conj(guess), axis=1, keepdims=True))
        response = joined(self.first(pilots) + self.second(tf.concat([pilots, raw], axis=-1)) / 8)
        llr = -2 * parts(grid * tf.math.conj(response)) / noise
        return self.lay_out(tf.stack(tf.split(llr, 2, axis=-1), axis=-1), x)


def sionna_batch(draws: int, blocks: int) -> Callable[[], Any]:
    """It applies the channel on the grid, which is Sionna's fastest way."""
    source, encoder = mapping.BinarySource(), ldpc.LDPC5GEncoder(BITS, 2 * BITS, 2)
    mapper, apply_channel = mapping.Mapper("qam", 2), channel.ApplyOFDMChannel()
    profile = np.exp(-np.arange(TAPS)) / np.exp(-np.arange(TAPS)).sum()

    def batch() -> Any:
        coded = encoder(source([draws * blocks * len(DATA) // BITS, BITS]))
        symbols = tf.reshape(mapper(coded), [draws, blocks, -1, SPACING - 1])
        grid = tf.concat([tf.ones_like(symbols[..., :1]), symbols], axis=-1)
        taps = utils.complex_normal([draws, TAPS]) * np.sqrt(profile).astype(np.complex64)
        response = tf.signal.fft(tf.pad(taps, [[0, 0], [0, SIZE - TAPS]]))
        variance = 10 ** (-tf.random.uniform([], *SNR_DB) / 10)
        received = apply_channel(
            tf.reshape(grid, [draws, 1, 1, blocks, SIZE]),
            tf.reshape(response, [draws, 1, 1, 1, 1, 1, SIZE]),
            variance,
        )
        x = {"received_grid": received[:, 0, 0], "noise_variance": tf.fill([draws], variance)}
        return x, coded, None

    return batch


def stepper(receiver: Receiver, example: Any) -> Callable[..., Any]:
    optimizer = keras.optimizers.Adam(1e-3)
    loss_of = keras.losses.BinaryCrossentropy(from_logits=True, axis=())
    receiver(example[0])
    optimizer.build(receiver.trainable_variables)

    def step(x: dict, bits: Any, mask: Any) -> Any:
        with tf.GradientTape() as tape:
            loss = loss_of(bits, receiver(x), mask)
        optimizer.apply(tape.gradient(loss, receiver.trainable_variables))
        return loss

    return step


def milliseconds(step: Callable[[], Any]) -> float:
    started = time.perf_counter()
    losses = [float(step()) for _ in range(STEPS)]
    assert losses[-1] < np.log(2), "it has learnt nothing"
    return (time.perf_counter() - started) / STEPS * 1e3


def on_ours(draws: int, blocks: int) -> Callable[[], Any]:
    names, to_codewords = ["received_grid", "noise_variance", "frame"], layers.SymbolsToCodewords()
    scenario = SCENARIO.replace({"waveform.blocks": blocks})
    data = iter(fl.training_data(scenario, SNR_DB, names, batch_draws=draws))
    step = stepper(Receiver(lambda llr, x: to_codewords(llr, x["frame"])), next(data))
    compiled = tf.function(step, jit_compile=True)
    return lambda: compiled(*next(data))


def on_sionnas(draws: int, blocks: int) -> Callable[[], Any]:
    """XLA compiles the link together with the step."""
    batch = sionna_batch(draws, blocks)
    receiver = Receiver(lambda llr, _: tf.reshape(tf.gather(llr, DATA, axis=2), [-1, 2 * BITS]))
    step = stepper(receiver, batch())
    return tf.function(lambda: step(*batch()), jit_compile=True)


def main() -> None:
    print("\n| draws × blocks | ms a step | with Sionna's data | faster by |\n|---|---|---|---|")
    for shape in SHAPES:
        contenders = {side: partial(milliseconds, side(*shape)) for side in (on_ours, on_sionnas)}
        take_turns(contenders, 1)
        ours, theirs = take_turns(contenders, ROUNDS).values()
        times = f"{np.median(ours):.1f} | {np.median(theirs):.1f} | {spread(theirs / ours, 2)}"
        print(f"| {shape[0]} × {shape[1]} | {times} |", flush=True)


if __name__ == "__main__":
    main()
