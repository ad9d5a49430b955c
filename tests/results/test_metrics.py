"""GMI, the cubic metric, and the spectrum without an amplifier."""

import numpy as np
import pytest
from helpers import Scale, fixed_link, row

import fmgsc_link as fl


@pytest.mark.parametrize(
    ("bits", "snr_db", "truth"), [(2, 3, 1.441), (4, 10, 3.164), (6, 15, 4.678)]
)
def test_gmi_meets_the_reference(bits, snr_db, truth):
    result = row(fixed_link(snr_db, bits, 40, measure=["link", "gmi"]))
    assert result.gmi == pytest.approx(truth, rel=0.005) and result.gmi_high < result.gmi + 0.02


@pytest.mark.filterwarnings("ignore:audit")
def test_gmi_does_not_depend_on_the_scale_of_the_llrs_nor_on_the_code():
    scenario = fixed_link(10, 4, 20, measure=["gmi"], stop={"realizations": 20})
    plain = row(scenario).gmi
    assert row(scenario, layers={"after:llr": Scale(8.0)}).gmi == pytest.approx(plain, rel=1e-3)
    assert row(scenario.replace({"code": {"type": "ldpc", "rates": ["1/2"]}})).gmi == pytest.approx(
        plain, rel=0.01
    )


def test_the_cubic_metric_of_ofdm_is_that_of_gaussian_noise():
    """There, mean |v|⁶ is 6. Spreading lowers it, and π/2-BPSK lowers it more."""
    keys = {"measure": ["cubic-metric"], "waveform__subcarriers": 512, "stop": {"realizations": 20}}
    ofdm, spread = (row(fixed_link(0, 2, 1, x, **keys)).cubic_metric_db for x in ("ofdm", "sc-fde"))
    assert ofdm == pytest.approx((10 * np.log10(6) - 1.52) / 1.56, abs=0.1)
    turned = row(fixed_link(0, 1, 1, modulation__constellation="pi/2-bpsk", **keys))
    assert turned.cubic_metric_db + 0.5 < spread < ofdm - 2


def test_the_spectrum_needs_no_amplifier():
    scenario = fixed_link(20, 2, 4, measure=["link", "spectrum"])
    bare = fl.run(scenario)
    linear = fl.run(scenario.replace({"amplifier": {"model": "soft-limiter", "backoff_db": 40}}))
    assert bare.table["aclr_db"][0] == pytest.approx(linear.table["aclr_db"][0], abs=0.01)
    density = bare.spectrum().set_index("frequency")["density_db"]
    assert density[abs(density.index) < 0.4].min() > -4 and density[density.index > 0.6].max() < -45


def test_a_metric_cannot_be_registered_under_a_built_in_name(registry):
    def power(signals):
        return (abs(signals["taps"]) ** 2).sum(axis=1)

    assert row(fixed_link(20, 2, 2), metrics={"gmi": power}).gmi == pytest.approx(1)
    with pytest.raises(fl.FmgscError, match="built-in"):
        fl.register("metric", "spectrum", power)
