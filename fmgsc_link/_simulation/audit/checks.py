"""Measures, on a few draws, whether what one part believes is what another did.

Each check is a `Ratio` of what was seen to what was claimed. `verdicts` judges them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy.special import expit

from fmgsc_link._common import Array
from fmgsc_link._compute.buffers import by_block, floats, plain
from fmgsc_link._link.stages import FINAL
from fmgsc_link._link.streams import by_stream
from fmgsc_link._results.counts import Counts, Ledger, Ratio
from fmgsc_link._simulation.draws import LinkOf, drawn, loaded, spans
from fmgsc_link._simulation.task import Task
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._kinds import Equalizer, Hardware
from fmgsc_link.parts._part import is_users

LLR_SCALE = 3.0  # LLRs may be off by this factor. Max-log ones and those behind clipping are.
_LLRS = 1 << 14  # Of a batch, about so many are looked at.
_HARD_TO_GUESS = 64  # Bits. A shorter codeword may be right by luck, and so pass the capacity.
_CLEAN = 4  # Times 2^b: at this SINR, b bits a symbol have a BER under 1e-3 even without a code.
_MOSTLY = 0.9
_NEGLIGIBLE = 1e-5  # An error of less power than this changes no decision.


def audit(task: Task, start: int, stop: int) -> Counts:
    """The checks on draws `start` to `stop`, with the bits and the noise of the counts."""
    counts = Counts()
    for span in spans(task, start, stop):
        counts.add(_checked(task, loaded(drawn(task, *span))))
    return counts


def _checked(task: Task, draws: Draws) -> Counts:
    draws.ledger = Ledger(draws.first, len(draws), None)  # Without what the parts have counted.
    _check_power(draws)
    if "link" in task.setup["measure"]:
        _check_receiver(task, draws)
        _check_delivery(draws)
    for kind, part in task.setup.parts.items():
        if isinstance(part, Hardware) and part.lowers_papr and "papr_db" in draws.signals:
            peaks = (_papr_db(x) for x in (draws, _without(task, kind, draws)))
            _note(draws, "PAPR", *peaks)
    return draws.ledger.counts


def _note(draws: Draws, check: str, seen: npt.ArrayLike, claimed: npt.ArrayLike) -> None:
    """Each value is a unit of its own, and has no importance weight."""
    draws.ledger.counts.add_ratio(check, Ratio.of(seen, claimed))


def _without(task: Task, kind: str, draws: Draws) -> Draws:
    """The same draws, on a link that lacks the layers of one part."""
    part = task.setup.parts[kind]
    setup = task.setup.changed(chosen={**task.setup.chosen, kind: _bare(part)})
    places = part.layers(task.setup) if is_users(part) else {}
    layers = {place: x for place, x in task.own.layers.items() if place not in places}
    own = replace(task.own, layers=layers, token=f"{task.own.token} without {kind}" * bool(layers))
    return draws.sent_by(setup, LinkOf(replace(task, setup=setup, own=own)))


def _bare(part: Any) -> Any:
    return Hardware() if isinstance(part, Hardware) else Equalizer()


def _check_power(draws: Draws) -> None:
    setup = draws.setup
    blocks = setup.measured_blocks
    pilots = setup.pilots.is_pilot(blocks).mean()
    assumed = pilots * draws.grid.pilot_share + (1 - pilots) * draws.input_power
    names = {"power": f"{FINAL}signal", "radiated power": f"{FINAL}sent"}
    for span, signals in draws.send(blocks, list(names.values())):
        for check, name in (pair for pair in names.items() if pair[1] in signals):
            rows = floats(plain(signals[name], np.complex64)).reshape(len(signals[name]), -1)
            power = 2 * np.einsum("ds,ds->d", rows, rows) / rows.shape[1]
            _note(draws, check, power, assumed[span])
    _note(draws, "symbols", (draws.allocation.labels > 0).sum(axis=1) * blocks, 1)


def _check_receiver(task: Task, draws: Draws) -> None:
    blocks = draws.setup.blocks
    names = ["coded"] * ("coded" in draws.signals) + [f"{FINAL}deinterleaved"]
    claims = ["squared_error", f"{FINAL}variance"] * ("squared_error" in draws.signals)
    wrong = list[int]()
    for _, signals in draws.send(blocks, [*names, *claims]):
        if claims:
            variance = by_block(signals[f"{FINAL}variance"])
            used = signals["frame"].labels > 0
            claimed = (variance / (1 + variance)).mean(axis=1)  # The meter counts the bias in.
            excess = (signals["squared_error"] + _NEGLIGIBLE) / (claimed + _NEGLIGIBLE)
            _note(draws, "symbol error", (excess * used).sum(axis=1), used.sum(axis=1))
        margins = _margins(signals, every=draws.setup.equalizer.iterates)
        wrong.append(int((margins < 0).sum()))
        step = max(len(margins) // _LLRS, 1) | 1  # Odd, so as to meet all bit levels.
        margins = margins[::step]
        for check, scale in ("at most", 1 / LLR_SCALE), ("as claimed", 1), ("at least", LLR_SCALE):
            expected = expit(-scale * np.abs(margins)).sum(dtype=float)
            _note(draws, f"wrong bits {check}", [(margins < 0).sum()], expected)
    if draws.setup.equalizer.iterates:
        linear = _without(task, "equalizer", draws)
        batches = [_margins(signals, every=True) for _, signals in linear.send(blocks, names)]
        _note(draws, "first pass", [sum(wrong)], sum(np.count_nonzero(x < 0) for x in batches))


def _check_delivery(draws: Draws) -> None:
    """No more may arrive than the channel can carry, and a clean channel must deliver."""
    setup, allocation = draws.setup, draws.allocation
    wrong, sent, right = np.zeros((3, len(draws)))
    for span, signals in draws.send(setup.blocks, ["bit_errors", "squared_error"]):
        frame = signals["frame"]
        errors, sizes = (
            signals["bit_errors"] * frame.is_data,
            setup.code.payloads(frame) * frame.is_data,
        )
        for total, values in (wrong, errors), (sent, sizes), (right, sizes * (errors == 0)):
            np.add.at(total, frame.draw + span.start, values)
    if setup.code.codeword_bits >= _HARD_TO_GUESS and not setup.channel.doppler:
        # S streams that share the gain g of all antennas carry at most S log2(1 + g SNR / S).
        streams = setup.spatial_streams
        power = by_stream(allocation.power, streams).mean(axis=1)
        snr = power * draws.gains / (setup.white_noise + draws.coloured_noise)
        capacity = streams * np.log2(1 + snr / streams).sum(axis=1) * setup.blocks
        _note(draws, "capacity", right, capacity)
    sinr = setup.waveform.sinr(draws.snr, allocation.labels, allocation.power, setup)
    is_clean = (sinr >= _CLEAN * 2.0**allocation.bits_per_symbol) | (allocation.labels == 0)
    is_clean = is_clean.mean(axis=1) >= _MOSTLY
    _note(draws, "clean", wrong * is_clean, sent * is_clean)


def _margins(signals: dict[str, Any], every: bool) -> Array:
    """The decoder's LLRs, with the sign that makes those of the right bit positive."""
    coded, llr = signals.get("coded"), signals.get(f"{FINAL}deinterleaved")
    if coded is None or llr is None or coded.shape != llr.shape:
        return np.zeros(0)
    rows = np.flatnonzero(signals["frame"].is_data)
    rows = rows if every else rows[:: max(len(rows) * llr.shape[1] // _LLRS, 1)]
    margins = np.where(coded[rows] > 0, llr[rows], -llr[rows])
    is_sent = np.arange(llr.shape[1]) < signals["frame"].codewords[rows, -1:]
    return np.asarray(margins[is_sent & (margins != 0)])


def _papr_db(draws: Draws) -> Array:
    """`[draws]`: the sum over the blocks."""
    batches = draws.send(draws.setup.papr_blocks, ["papr_db"])
    return np.concatenate([np.nansum(signals["papr_db"], axis=1) for _, signals in batches])
