"""A user's link protocol, against the closed forms of ARQ."""

import runpy

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT, fixed_link, row
from scipy import stats

import fmgsc_link as fl

UNCODED = {"code": {"type": "none", "codeword_bits": 64}}


@pytest.fixture
def arq(registry, monkeypatch):
    """The example's protocol, without the example's run."""
    with monkeypatch.context() as patch:
        patch.setattr(fl, "run", lambda _: type("Nothing", (), {"plot_throughput": list}))
        patch.setattr(plt, "show", list)
        return runpy.run_path(str(ROOT / "examples" / "own_protocol.py"))["Arq"]


def test_plain_arq_loses_what_fails_every_time_and_gains_no_throughput(arq):
    result = row(fixed_link(7, 2, 100, arq__tries=3, **UNCODED))
    wrong = 1 - stats.norm.cdf(10**0.35) ** 64
    assert result.bler_residual == pytest.approx(wrong**3, rel=0.1)
    assert result.transmissions == pytest.approx(1 + wrong + wrong**2, rel=0.02)
    assert result.throughput == pytest.approx(2 * (1 - wrong), rel=0.03)


def test_a_link_has_one_protocol_that_retransmits(arq):
    with pytest.raises(fl.FmgscError, match="arq: another protocol retransmits"):
        fixed_link(7, 2, 1, arq__tries=2, harq__transmissions=2)


def test_a_delivery_of_the_wrong_shape_names_the_part(arq, monkeypatch):
    monkeypatch.setattr(arq, "retransmit", lambda *_: fl.parts.Delivery([True], [1]))
    with pytest.raises(fl.FmgscError, match="the part Arq must return for each codeword"):
        fl.run(fixed_link(7, 2, 1, arq__tries=2))


def test_a_protocol_steers_the_next_frames_margin(registry):
    class Stop(fl.parts.Protocol):
        def is_on(self, setup):
            return True

        def schedule(self, setup):
            return fl.parts.Schedule(frames=4)

        def acknowledge(self, draws, wrong, sent):
            draws.margin_db = draws.margin_db + 50

    scenario = fixed_link(20, 2, 2, adaptation={"rule": "gap"}, waveform__blocks=64)
    once = row(scenario)
    fl.register("protocol", "silencer", Stop)
    assert row(scenario.replace({})).rate_sent == pytest.approx(once.rate_sent / 4)
