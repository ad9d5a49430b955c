"""The loading rules against their definitions and brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import fmgsc_link
from fmgsc_link import Scenario, theory
from fmgsc_link.parts._modes import Modes

THIRD, HALF = Fraction(1, 3), Fraction(1, 2)
# Not convex, as measured thresholds are not.
NEEDS = {THIRD: np.array([0, 1.6, 3.1, 8.2, 12.8]), HALF: np.array([0, 2.0, 4.9, 15, 20])}


def allocate(snr, groups, needs=NEEDS, **keys):
    scheme = {"type": "fmg-sc", "groups": groups, **keys} if groups else {"type": "ofdm"}
    waveform = {"subcarriers": snr.shape[1], "cyclic_prefix": 0}
    setup = Scenario(snr_db=0, waveform=waveform, scheme=scheme).points[0].setup
    return setup.waveform.load(snr, setup, Modes(needs, measured=True))


def assert_feasible(allocation, snr):
    assert (allocation.power.mean(axis=1) < 1 + 1e-9).all()
    for draw, labels in enumerate(allocation.labels):
        for group in set(labels) - {0}:
            members = labels == group
            rate = Fraction(allocation.code_rate[draw, members][0]).limit_denominator(9)
            need = NEEDS[rate][allocation.bits_per_symbol[draw, members][0]]
            assert theory.mmse_sinr((snr * allocation.power)[draw, members]) >= need * (1 - 1e-8)


def test_gap_rule_is_the_papers():
    scenario = Scenario(
        snr_db=[0, 25], stop={"realizations": 50}, measure=["rate"], scheme={"type": "fmg-sc"}
    )
    for result in fmgsc_link.run(scenario).table.itertuples():
        drawn = fmgsc_link.sample(scenario, 50, snr_db=result.snr_db)
        groups = fmgsc_link.group_subcarriers(np.abs(drawn.response) ** 2, result.snr_db, 2)
        wanted = np.floor(3 * np.log2(1 + groups.sinr / 10**0.454))
        bits = np.take_along_axis(np.pad(wanted, ((0, 0), (1, 0))), groups.labels, 1)
        assert (drawn.allocation.bits_per_symbol == np.minimum(bits, 12)).all()
        assert not drawn.allocation.power[bits == 0].any()
        assert result.rate_quantized == pytest.approx(bits.mean() / 3)
        assert result.rate_sent == pytest.approx(np.minimum(bits, 12).mean() / 3)
        assert result.capped == pytest.approx((bits > 12).sum() / (bits > 0).sum())


def most_bits(snr, need):
    loads = np.array(list(itertools.product(range(len(need)), repeat=len(snr))))
    return loads[(need[loads] / snr).sum(axis=1) <= len(snr)].sum(axis=1).max()


def test_levin_campello_is_optimal():
    snr, needs = (
        np.random.default_rng(0).exponential(5, (40, 5)),
        Modes.by_gap([THIRD], 4.54, 5).needs,
    )
    loaded = allocate(snr, None, needs)
    assert loaded.bits_per_symbol.sum(axis=1).tolist() == [most_bits(s, needs[THIRD]) for s in snr]
    np.testing.assert_allclose(loaded.power.mean(axis=1), 1)


def test_ofdm_on_a_staircase_is_within_a_bit_of_the_optimum():
    snr = np.random.default_rng(1).exponential(8, (60, 5))
    loaded = allocate(snr, None)
    best = np.array([max(most_bits(s, need) * float(r) for r, need in NEEDS.items()) for s in snr])
    assert_feasible(loaded, snr)
    assert (5 * loaded.rate > best - 0.51).all()
    assert 5 * loaded.rate.mean() > 0.99 * best.mean()
    assert all(len(set(rates[rates > 0])) <= 1 for rates in loaded.code_rate)


@pytest.mark.parametrize("groups", [1, 2, 4])
@pytest.mark.parametrize("allow_unused", [True, False])
def test_staircase_finds_the_best_sorted_partition(groups, allow_unused):
    def stair(sinr):
        return max(
            b * float(r) for r, row in NEEDS.items() for b, need in enumerate(row) if need <= sinr
        )

    snr = np.sort(
        np.random.default_rng(groups).exponential(1, (24, 8)) * np.geomspace(0.1, 40, 24)[:, None]
    )
    loaded = allocate(snr, groups, allow_unused=allow_unused)
    assert_feasible(loaded, snr)
    for values, rate in zip(snr, loaded.rate, strict=True):
        best = 0
        for bars in itertools.combinations_with_replacement(range(8), groups):
            if allow_unused or bars[0] == 0:
                runs = np.split(values * 8 / (8 - bars[0]), bars)[1:]
                best = max(best, sum(len(r) * stair(theory.mmse_sinr(r)) for r in runs if len(r)))
        assert 8 * rate == pytest.approx(best)


@pytest.mark.parametrize("method", ["optimal", "spgs", "ep-us"])
def test_spending_slack_gains_and_holds_the_thresholds(method):
    snr = np.random.default_rng(2).exponential(1, (200, 32)) * np.geomspace(0.01, 40, 200)[:, None]
    snr[::7, 3] = 0
    equal, spent = (
        allocate(snr, 3, grouping=method, power=power) for power in ("equal", "optimal")
    )
    assert_feasible(spent, snr)
    assert (spent.rate >= equal.rate - 1e-12).all()
    assert spent.rate.mean() > equal.rate.mean()
