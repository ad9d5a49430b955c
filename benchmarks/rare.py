"""Importance sampling beside plain draws: `python benchmarks/rare.py`.

Plain draws would take hours, so their time is projected from their variance and their speed.
"""

import time

import numpy as np

import fmgsc_link as fl

PRECISION = 0.2
PLAIN = fl.Scenario(
    snr_db=20,
    measure=["link"],
    adaptation={"rule": "fixed", "bits_per_symbol": 2},
    stop={"realizations": 10_000, "max_bits": 0},
    scheme={"type": "sc-fde"},
)
WEIGHTED = PLAIN.replace({"channel.sampling": "importance", "stop": {"precision": PRECISION}})


def timed(scenario: fl.Scenario) -> tuple[fl.Results, float]:
    started = time.perf_counter()
    return fl.run(scenario, progress=False), time.perf_counter() - started


def plain_draws_needed() -> float:
    """From the variance of a plain draw's BER, which weighted draws of its length measure."""
    keys = {"channel.sampling": "importance", "waveform.blocks": PLAIN.points[0].setup.blocks}
    draws = fl.run(PLAIN.replace(keys), progress=False).draws
    mean, square = (np.average(draws["ber"] ** k, weights=draws["weight"]) for k in (1, 2))
    return (1.96 / PRECISION) ** 2 * (square / mean**2 - 1)


if __name__ == "__main__":
    needed = plain_draws_needed()
    timed(WEIGHTED)  # It compiles.
    plain = needed * timed(PLAIN)[1] / 10_000
    runs = [timed(WEIGHTED.replace({"seed": seed})) for seed in range(5)]
    seconds = np.median([took for _, took in runs])
    draws = np.median([results.table["realizations"][0] for results, _ in runs])
    print(f"BER {runs[0][0].table['ber'][0]:.1e} to ±{PRECISION:.0%}:")
    print(f"  importance sampling, its fit included: {draws:.0f} draws, {seconds:.2f} s")
    print(f"  plain, projected: {needed:.2g} draws, {plain:.0f} s, or {plain / seconds:.0f} times")
    results, took = timed(WEIGHTED.replace({"snr_db": list(range(6, 26, 2))}))
    first, *_, last = results.table["ber"]
    print(f"A curve of {len(results.table)} points from {first:.0e} to {last:.0e}: {took:.1f} s")
