"""The built-in parts, one line each. Importing a part's package registers it.

`fmgsc_link.layers` gathers the layers in each package's module `layers`, if it has one.
"""

import importlib

PACKAGES = (
    "_channels.propagation",
    "_channels.exponential",
    "_channels.fixed",
    "_channels.tdl",
    "_channels.profile",
    "_channels.cable",
    "_channels.files",
    "_channels.own",
    "_channels.sionna",
    "_codes.interleaver",
    "_codes.convolutional",
    "_codes.ldpc",
    "_codes.nr",
    "_codes.uncoded",
    "_codes.own",
    "_modulation",
    "_modulation.source",
    "_modulation.trainable",
    "_allocation.grouping",
    "_allocation.loading",
    "_allocation.fixed_rate",
    "_allocation.own",
    "_waveforms.modem",
    "_hardware.carrier",  # Before the pulse, whose window it gives a default.
    "_waveforms.pulse",
    "_waveforms.fmg_sc",
    "_waveforms.ofdm",
    "_waveforms.gfdm",
    "_hardware.papr_reduction",
    "_hardware.amplifier",
    "_hardware.oscillator",
    "_hardware.mask",
    "_hardware.noise",
    "_channels.motion",
    "_channels.prediction",
    "_channels.importance",
    "_receivers.antennas",
    "_receivers.streams",
    "_receivers.estimators",
    "_receivers.linear",
    "_receivers.iterative",
    "_protocols.harq",
    "_protocols.outer_loop",
    "_metrics.rate",
    "_metrics.papr",
    "_metrics.errors",
    "_metrics.gmi",
    "_metrics.cubic",
    "_metrics.spectrum",
    "_metrics.own",
)

for _package in PACKAGES:
    importlib.import_module(f"fmgsc_link.{_package}")
