"""What the blocks of data add to the mean PAPR and to its histogram."""

from typing import Literal

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.sinr import db
from fmgsc_link._results.counts import PAPR_BIN_DB
from fmgsc_link._waveforms.pulse.windowed import oversampled
from fmgsc_link.parts import Draws, Feature, Metric, Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._probing import data_blocks
from fmgsc_link.parts._registry import enter


class PaprDefinition(Feature):
    papr_of: Literal["blocks", "symbols", "samples"] = key(
        "blocks",
        "What has a PAPR: each block as it is sent; each OFDM symbol alone, without pulse or "
        "prefix; or, for the distribution, each sample.",
    )

    def idle(self, setup: Setup) -> Remarks:
        if "papr" not in setup["measure"]:
            yield "waveform.papr_of", '"papr" in measure'


class Papr(Metric):
    def measure(self, draws: Draws) -> None:
        setup = draws.setup
        papr_db = (
            _of_symbols(draws) if setup["waveform.papr_of"] == "symbols" else _of_blocks(draws)
        )
        if papr_db is None:
            return
        papr_db = np.where(draws.sending[..., None], papr_db, np.nan).reshape(len(draws), -1)
        sent = np.isfinite(papr_db)
        draws.count("papr_db", np.where(sent, papr_db, 0).sum(axis=1), sent.sum(axis=1))
        if setup["waveform.papr_of"] != "samples":
            _add_to_histogram(draws, slice(None), papr_db)
            return
        for span, signals in draws.send(setup.papr_blocks, ["waveform"]):
            power = squared(data_blocks(signals["waveform"], setup))
            power = np.where(draws.sending[span, :, None, None], power, np.nan)
            _add_to_histogram(draws, span, _db(power, power.mean(axis=(2, 3), keepdims=True)))

    def cautions(self, setup: Setup) -> Remarks:
        if setup["waveform.oversampling"] < 4:
            yield "waveform.oversampling", "below 4, peaks between samples are missed"


def _of_blocks(draws: Draws) -> Array | None:
    """`[draws, transmit antennas, blocks]`, from the link's meter unless a layer spans it."""
    setup = draws.setup
    batches = draws.send(setup.papr_blocks, ["papr_db"])
    if not (found := [signals["papr_db"] for _, signals in batches if "papr_db" in signals]):
        return None
    is_data = ~setup.pilots.is_pilot(setup.papr_blocks)[setup.pilot_blocks :]
    return np.concatenate(found).astype(float)[..., is_data].reshape(*draws.sending.shape, -1)


def _of_symbols(draws: Draws) -> Array:
    """The same for each block's own oversampled IDFT."""
    setup, found = draws.setup, []
    for _, signals in draws.send(setup.papr_blocks, ["signal"]):
        for blocks in data_blocks(signals["signal"], setup)[..., setup.grid.cyclic_prefix :]:
            power = squared(oversampled(blocks, setup["waveform.oversampling"]))
            found.append(_db(power.max(axis=-1), power.mean(axis=-1)))
    return np.array(found, float)


def _db(power: Array, mean: Array) -> Array:
    return db(power / np.where(mean > 0, mean, np.nan))


def _add_to_histogram(draws: Draws, span: slice, levels_db: Array) -> None:
    levels_db = levels_db.reshape(len(levels_db), -1)
    sent = np.isfinite(levels_db)
    bins = np.maximum(levels_db[sent] / PAPR_BIN_DB, 0).astype(int)
    weights = None if draws.weights is None else draws.weights[span].repeat(sent.sum(axis=1))
    draws.add_histogram("papr", np.bincount(bins, weights, minlength=1))


enter("feature", "waveform.papr", PaprDefinition)
enter("metric", "papr", Papr)
