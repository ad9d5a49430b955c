"""Holds a point's transmitter against its limits, and finds the least back-off that meets them.

A fixed allocation is judged on the mean of many slots. An adaptive scheme has another waveform on
each draw, so each of its allocations is judged on its own, and a stated share of them must pass.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.optimize import brentq

from fmgsc_link._common import MAX_BITS_PER_SYMBOL, Array, FmgscError
from fmgsc_link._compute.buffers import plain, squared
from fmgsc_link._hardware.amplifier import limits
from fmgsc_link._hardware.amplifier.device import AMPLIFIED
from fmgsc_link._hardware.amplifier.limits import Limits, Readings
from fmgsc_link._link.grid import signed
from fmgsc_link._link.pilots import SLOT
from fmgsc_link._link.sinr import db
from fmgsc_link._link.streams import by_stream
from fmgsc_link.parts import Chart, Draws, Setup
from fmgsc_link.parts._blocks import follows_channel
from fmgsc_link.parts._probing import data_blocks

_LEAST_DB, _MOST_DB, _STRIDE_DB, _STEP_DB = -10.0, 50.0, 3.0, 0.02
_FIXED_SYMBOLS, _FIXED_DRAWS = 1 << 18, (12, 64)  # For one allocation.
_ADAPTIVE_SYMBOLS, _MOST_PIECES = 1 << 14, 4  # For each of many.
_FEWEST_ALLOCATIONS, _MOST_ALLOCATIONS = 40, 400
_SATURATED_DB = 0.05  # No drive gives more than an output that is so near its saturation.
_PIECE_SYMBOLS, _BURST_SAMPLES = 1 << 12, 1 << 21
_FEWEST_BINS = 256  # Of the spectrum, within the symbol rate.
_PURPOSE = 16  # Pieces have this one and the following.
_RESAMPLES = 100
_SHOWN_HZ = 0.01  # Of the bandwidth: the chart's resolution.
_COLUMNS = {"in-band": "in_band_margin_db", "mask": "mask_margin_db"}


def _blocks(setup: Setup) -> int:
    """The blocks that are tested in one piece: a slot, or several where one has few symbols."""
    if setup.code.fills_streams:
        return setup.blocks
    slot = setup.pilots.data_in_slot or SLOT
    return slot * math.ceil(_PIECE_SYMBOLS / (slot * setup.subcarriers))


def draws_to_test(setup: Setup, share: float) -> int:
    """Of n allocations, the k-th worst leaves the share 1 − k / (n + 1) of all others better."""
    if follows_channel(setup):
        return max(min(round(4 / (1 - share)), _MOST_ALLOCATIONS), _FEWEST_ALLOCATIONS) - 1
    return int(np.clip(_FIXED_SYMBOLS // (_blocks(setup) * len(setup.band)), *_FIXED_DRAWS))


class _Burst(NamedTuple):
    """One piece of some draws. Each array is `[rows, transmit antennas, ...]`."""

    draws: Array
    waveform: Array
    grid: Array  # What was meant to be on the band, in each block of data.
    orders: Array


class TransmitterTest:
    """The transmitter on some draws, whose link saturates at an input of this `amplitude`."""

    def __init__(self, draws: Draws, amplitude: float, rules: Limits, share: float) -> None:
        self._draws = draws
        self._amplitude = amplitude
        self._rules = rules
        self._setup = setup = draws.setup
        self._blocks = _blocks(setup)
        self._sending = np.flatnonzero(draws.allocation.labels.any(axis=1))
        values = np.hstack([draws.allocation.labels, draws.allocation.power])[self._sending]
        orders = draws.allocation.bits_per_symbol[self._sending]
        self._is_fixed = not (np.ptp(values, axis=0).any() or np.ptp(orders, axis=0).any())
        pieces = math.ceil(_ADAPTIVE_SYMBOLS / (self._blocks * len(setup.band)))
        self._pieces = 1 if self._is_fixed else min(pieces, _MOST_PIECES)
        self._may_fail = max(math.floor((1 - share) * (len(self._sending) + 1) + 1e-6) - 1, 0)
        self._oversampling = setup["waveform.oversampling"]
        self._samples = (
            len(setup.pilots.is_pilot(self._blocks)) * setup.grid.period * self._oversampling
        )
        self._rows = max(_BURST_SAMPLES // (self._samples * setup.transmit_antennas), 1)
        self._some = cache(lambda first, stop: draws.later(slice(first, stop), 0))

    def _bursts(self, wanted: Array) -> Iterator[_Burst]:
        grid = self._setup.grid
        has_grid = grid.transmit_antennas == 1 and "grid" in self._draws.signals
        for first in np.unique(wanted // self._rows) * self._rows:
            some = self._some(first, first + self._rows)
            orders = by_stream(some.allocation.bits_per_symbol, grid.streams).max(axis=1)[:, None]
            orders = orders * some.sending[..., None]
            for piece in range(_PURPOSE, _PURPOSE + self._pieces):
                names = ["waveform", "grid" if has_grid else "signal"]
                for span, signals in some.send(self._blocks, names, piece):
                    meant = signals["grid"][:, None] if has_grid else self._grid(signals["signal"])
                    rows = np.arange(len(some))[span] + first
                    arrays = rows, signals["waveform"], meant[..., grid.band], orders[span]
                    if (kept := np.isin(rows, wanted)).any():
                        yield _Burst(*(np.asarray(x)[kept] for x in arrays))

    def _grid(self, samples: Array) -> Array:
        """The DFT of each block of data, behind its prefix, at either rate."""
        blocks = data_blocks(samples, self._setup, self._blocks)
        prefix = blocks.shape[-1] // self._setup.grid.period * self._setup.grid.cyclic_prefix
        return np.asarray(scipy.fft.fft(blocks[..., prefix:], norm="ortho"))

    def _read(self, burst: _Burst, backoff_db: float) -> Readings:
        grid, rows = self._setup.grid, len(burst.draws)
        drive = np.float32(self._amplitude * 10 ** (-backoff_db / 20))
        given = {"waveform": plain(burst.waveform * drive, np.complex64)}
        names = [AMPLIFIED] if grid.carrier else [AMPLIFIED, "sent"]
        _, signals = next(self._some(0, rows).send(self._blocks, names, given=given))
        output = np.asarray(signals[AMPLIFIED]).reshape(rows, grid.transmit_antennas, -1)
        bins = max(grid.subcarriers, _FEWEST_BINS) * self._oversampling
        spectrum = limits.spectrum_of(output, bins, self._samples) / self._amplitude**2
        received, places, blocks = self._grid(signals[names[-1]]), grid.band, np.zeros((rows, 0))
        if grid.carrier:
            places = signed(places, grid.subcarriers) + self._setup["waveform.offset_subcarriers"]
            blocks = limits.by_resource_block(squared(received).sum(axis=(1, 2)), grid.carrier)
        received = received[..., places] * self._mixer
        errors = limits.equalised_errors(burst.grid, received) * (burst.orders > 0)
        errors /= np.maximum(squared(burst.grid).mean(axis=2), 1e-30)
        is_of_order = burst.orders[..., None] == np.arange(MAX_BITS_PER_SYMBOL + 1)
        is_of_order[..., 0] = False
        by_order = np.einsum("dtn,dtno->do", errors, is_of_order), is_of_order.sum(axis=(1, 2))
        return Readings(spectrum, blocks, *by_order)

    @cached_property
    def _mixer(self) -> Array:
        """`[blocks, 1]`: undoes the phase that the allocation's offset has given each block."""
        grid, offset = self._setup.grid, self._setup["waveform.offset_subcarriers"]
        starts = grid.period * np.flatnonzero(~grid.pilots.is_pilot(self._blocks))[:, None]
        return np.asarray(np.exp(-2j * np.pi * offset * starts / grid.subcarriers), np.complex64)

    def _readings(self, bursts: Iterable[_Burst], backoff_db: float) -> Readings:
        """A row for each of their draws, in the mean over its pieces."""
        draws, found = zip(*((x.draws, self._read(x, backoff_db)) for x in bursts), strict=True)
        owners = np.concatenate(draws)
        weights = np.unique(owners)[:, None] == owners
        return _mixed(weights, Readings(*map(np.concatenate, zip(*found, strict=True))))

    def _margins(self, found: Readings, may_fail: int) -> dict[str, float]:
        """The margins in dB of the worst allocation, once the `may_fail` worst are left out."""
        if self._is_fixed:
            found, may_fail = _mixed(np.ones((1, len(found.errors))), found), 0
        margins = self._rules.margins(found)
        deciding = np.argsort(np.min(list(margins.values()), axis=0))[may_fail]
        return {name: float(values[deciding]) for name, values in margins.items()}

    def _search(
        self, bursts: list[_Burst], may_fail: int, start_db: float, step_db: float
    ) -> tuple[float, float]:
        """The least back-off; and the output power's change there, over that of the margin."""

        @cache
        def tried(backoff_db: float) -> tuple[dict[str, float], float]:
            found = self._readings(bursts, backoff_db)
            return self._margins(found, may_fail), float(db(found.spectrum.sum()))

        def margin(backoff_db: float) -> float:
            return min(tried(backoff_db)[0].values())

        if (ends := _bracket(margin, start_db)) is None:
            if margin(start_db) >= 0:
                return _LEAST_DB, 0.0
            name, short = min(tried(_MOST_DB)[0].items(), key=lambda item: item[1])
            raise FmgscError(
                f"amplifier.backoff_db: no back-off meets the limits; even {_MOST_DB:g} dB misses "
                f"the one on {name} by {-short:.1f} dB. The waveform itself needs a longer window, "
                "wider guards or less clipping"
            )
        low, high = ends
        slope = (tried(low)[1] - tried(high)[1]) / (margin(high) - margin(low))
        root = brentq(margin, low, high, xtol=step_db / 2)
        return round(math.ceil(root / step_db + 0.5) * step_db, 6), slope

    def least_backoff(self, start_db: float) -> dict[str, Any]:
        """The findings at the least back-off that meets the limits."""
        wanted = self._sending
        if not self._is_fixed:  # Only the allocations that are worst near it can decide.
            start_db, _ = self._search([next(self._bursts(wanted))], 0, start_db, 1.0)
            each = self._rules.margins(self._readings(self._bursts(wanted), start_db - 0.5))
            worst = np.argsort(np.min(list(each.values()), axis=0))
            wanted = np.sort(wanted[worst[: 4 * (self._may_fail + 1)]])
        bursts = list(self._bursts(wanted))
        backoff_db, slope = self._search(bursts, self._may_fail, start_db, _STEP_DB)
        found = self._readings(
            bursts if self._is_fixed else self._bursts(self._sending), backoff_db
        )
        margins = self._margins(found, self._may_fail)
        findings = self._findings(found, slope)
        is_saturated = findings.get("output_backoff_db", math.inf) < _SATURATED_DB
        binding = min(margins, key=margins.__getitem__)
        binding = "saturation" if is_saturated or backoff_db == _LEAST_DB else binding
        return findings | {"backoff_db": backoff_db, "limited_by": binding, "meets_limits": True}

    def at_backoff(self, backoff_db: float) -> dict[str, Any]:
        """The findings at a given back-off."""
        found = self._readings(self._bursts(self._sending), backoff_db)
        name, margin = min(self._margins(found, self._may_fail).items(), key=lambda item: item[1])
        verdict = {"meets_limits": margin >= 0} | ({} if margin >= 0 else {"limited_by": name})
        return self._findings(found, 0.0) | verdict

    def _findings(self, found: Readings, slope: float) -> dict[str, Any]:
        """The columns, with 95% intervals by Efron's bootstrap over the draws."""
        rules, count = self._rules, len(found.errors)
        picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES + 1, count))
        picks[0] = np.arange(count)
        pooled = _mixed((picks[..., None] == np.arange(count)).sum(axis=1), found)
        margins = rules.margins(pooled)
        least = np.min(list(rules.margins(found).values()), axis=0)
        deciding = np.sort(least[picks])[:, self._may_fail]
        if self._is_fixed:
            deciding = np.min(list(margins.values()), axis=0)
            least = deciding[:1]
        values = {_COLUMNS[name]: x for name, x in margins.items() if name in _COLUMNS}
        values["aclr_db"] = limits.aclr_db(pooled.spectrum, *rules.channel)
        values["evm_percent"] = 100 * np.sqrt(pooled.errors.sum(1) / pooled.symbols.sum(1))
        power_db = db(pooled.spectrum.sum(axis=1)) + slope * (deciding - deciding[0])
        columns: dict[str, Any] = {"within_limits": float(np.mean(least >= 0))}
        if rules.scale_db is not None:
            values["output_power_dbm"] = power_db + rules.scale_db
        if saturation := self._setup.findings["saturation"]:
            values["output_backoff_db"] = (
                db(*saturation) - power_db + db(self._setup.transmit_antennas)
            )
        if rules.carrier:
            values["mpr_db"] = limits.NOMINAL_DBM - values["output_power_dbm"]
            columns |= _charts(Readings(*(x[0] for x in pooled)), rules)
        for name, (value, *others) in values.items():
            ends = value + 1.96 * np.std(others) * np.array([0, -1, 1])
            ends = ends.clip(0) if name == "mpr_db" else ends
            columns |= zip((name, f"{name}_low", f"{name}_high"), ends.tolist(), strict=True)
        return columns


def _mixed(weights: Array, found: Readings) -> Readings:
    """Weighted means of the rows, one for each row of `weights`."""
    return Readings(*(weights / weights.sum(axis=1, keepdims=True) @ x for x in found))


def _bracket(margin: Callable[[float], float], start_db: float) -> tuple[float, float] | None:
    """Two back-offs between which the margin turns positive, if there are any."""
    holds = margin(start_db) >= 0
    while start_db != (_LEAST_DB if holds else _MOST_DB):
        next_db = min(max(start_db + (-_STRIDE_DB if holds else _STRIDE_DB), _LEAST_DB), _MOST_DB)
        if (margin(next_db) >= 0) != holds:
            return min(start_db, next_db), max(start_db, next_db)
        start_db = next_db
    return None


def _charts(found: Readings, rules: Limits) -> dict[str, Chart]:
    carrier = rules.carrier
    assert carrier
    edge, step = carrier.bandwidth_hz / 2, _SHOWN_HZ * carrier.bandwidth_hz
    steps = round((3 * edge + 5e6) / step)
    hertz = step * (np.arange(-steps, steps) + 0.5)
    power = limits.power_between(
        found.spectrum, *((hertz + x * step) / rules.rate_hz for x in (-0.5, 0.5))
    )
    mask = np.full(len(hertz), np.nan)
    for first, last, dbm, width in limits.emission_mask(carrier.bandwidth_hz):
        mask[(first <= abs(hertz) - edge) & (abs(hertz) - edge < last)] = dbm - db(width / 1e6)

    def shown(*arrays: Array) -> Iterator[list[float]]:
        return (values.round(2).tolist() for values in arrays)

    spectrum = Chart(
        "Spectrum behind the amplifier",
        "NR's emission mask limits its mean over up to 1 MHz, so a narrower peak may cross the "
        "line. Vertical lines are the channel's edges.",
        "Frequency from the carrier (MHz)",
        "Power density (dBm/MHz)",
        *shown(
            hertz / 1e6,
            db(power / (step / 1e6)) + rules.scale_db,
            mask,
            np.array([-edge, edge]) / 1e6,
        ),
    )
    emission = Chart(
        "Emission within the channel",
        "Outside the allocation, each resource block must stay under the limit.",
        "Resource block",
        "Power over the mean allocated block (dB)",
        *shown(
            np.arange(carrier.resource_blocks),
            limits.in_band_db(found.blocks, carrier),
            rules.in_band_limit_db(found),
        ),
    )
    return {"spectrum": spectrum} | (
        {"in-band": emission} if carrier.width < carrier.resource_blocks else {}
    )
