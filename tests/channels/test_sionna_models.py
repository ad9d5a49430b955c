"""Sionna's models that have a topology, or a data set."""

import numpy as np
import pytest

from fmgsc_link import FmgscError, Scenario


def study(model):
    keys = {"snr_db": 10, "measure": ["rate"], "waveform": {"cyclic_prefix": 64}}
    return Scenario(**keys, channel=model, scheme={"type": "ofdm"})


@pytest.mark.parametrize(
    ("name", "batch"),
    [("UMi", 50), *(pytest.param(*x, marks=pytest.mark.long) for x in [("UMa", 200), ("RMa", 64)])],
)
@pytest.mark.long
def test_system_level_models_give_draws_of_unit_gain(name, batch):
    from sionna.phy import channel, config

    array = channel.tr38901.AntennaArray(1, 1, "single", "V", "omni", 3.5e9)
    keys = {"carrier_frequency": 3.5e9, "ut_array": array, "bs_array": array, "direction": "uplink"}
    model = getattr(channel.tr38901, name)(**keys, **{} if name == "RMa" else {"o2i_model": "low"})
    with pytest.raises(FmgscError, match="needs a topology"):
        study(model)
    config.seed = 1  # The topology is random too.
    model.set_topology(*channel.gen_single_sector_topology(batch, 1, name.lower()))
    taps = study(model).points[0].setup.channel.draw(1, 0, 256)[0]
    powers = (np.abs(taps) ** 2).sum(axis=1)
    assert taps.shape[1] < 100 and len(set(powers)) == 256
    assert powers.mean() == pytest.approx(1, abs=4 * (1 / 256 + 1 / 128) ** 0.5)
    assert np.median(powers) > 0.4  # Path loss would leave most draws far under the mean.
    assert np.mean(np.abs(np.asarray(model(1, 1e6)[0])) ** 2) < 1e-4  # The model still has it.


def test_a_data_set_is_refused_with_a_remedy():
    from sionna.phy.channel import CIRDataset

    def paths():
        yield np.ones((1, 1, 1, 1, 2, 1), np.complex64), np.zeros((1, 1, 2), np.float32)

    with pytest.raises(FmgscError, match=r"CIRDataset.*numpy.savez"):
        study(CIRDataset(paths, 4, 1, 1, 1, 1, 2, 1))
