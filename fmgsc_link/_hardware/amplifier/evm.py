"""The error vector's power: the distortion on the used subcarriers, over |g|² times their power."""

from fmgsc_link._compute.buffers import squared
from fmgsc_link._link.streams import by_stream
from fmgsc_link.parts import Draws, Impairment


def count_evm(draws: Draws, found: Impairment) -> None:
    """Both are added over the antennas, each of which has unit power at an equal share."""
    setup = draws.setup
    subcarriers = by_stream(draws.allocation.labels > 0, setup.spatial_streams).any(axis=1)
    used = subcarriers.sum(axis=1) * draws._sending.sum(axis=1)
    share = setup.transmit_antennas / setup.spatial_streams
    wanted = draws.allocation.power.sum(axis=1) * share
    draws.count("evm", found.distortion * used, squared(found.gain) * wanted, keep=False)
