"""Closed forms that the measurements can be held against. Nothing here needs TensorFlow."""

from fmgsc_link._allocation.power import water_filling
from fmgsc_link._channels.fading import jakes_correlation
from fmgsc_link._link.sinr import dfe_sinr, gap_rate, mmse_sinr, zf_sinr
from fmgsc_link.theory._error_rates import qam_ber, rayleigh_qam_ber, union_bound
from fmgsc_link.theory._impairments import estimation_error, soft_limiter

__all__ = [
    "dfe_sinr",
    "estimation_error",
    "gap_rate",
    "jakes_correlation",
    "mmse_sinr",
    "qam_ber",
    "rayleigh_qam_ber",
    "soft_limiter",
    "union_bound",
    "water_filling",
    "zf_sinr",
]
