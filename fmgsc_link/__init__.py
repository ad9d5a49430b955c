"""Link-level simulation of flexible multi-group single-carrier modulation (FMG-SC).

Names load when they are first used, so that importing the package is quick and changes nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmgsc_link import layers, models, parts, plots, theory
    from fmgsc_link._allocation.grouping.standalone import Grouping, group_subcarriers
    from fmgsc_link._api.conformance import check_part
    from fmgsc_link._api.recording import Recording, export
    from fmgsc_link._api.run import calibrate, run
    from fmgsc_link._api.sample import Sample, sample
    from fmgsc_link._api.spreading import despread, spread
    from fmgsc_link._api.training import training_data
    from fmgsc_link._codes.convolutional.code import ConvolutionalCode
    from fmgsc_link._codes.ldpc.code import LdpcCode
    from fmgsc_link._codes.sionna import SionnaCode
    from fmgsc_link._codes.uncoded import Uncoded
    from fmgsc_link._common import FmgscError, FmgscWarning
    from fmgsc_link._link.allocation import Allocation
    from fmgsc_link._link.code import Code
    from fmgsc_link._link.constellation import Constellation
    from fmgsc_link._link.frame import Frame
    from fmgsc_link._report.results import Results
    from fmgsc_link._scenario.plugins import register
    from fmgsc_link._scenario.scenario import Scenario

__version__ = "0.2.0"

__all__ = [
    "Allocation",
    "Code",
    "Constellation",
    "ConvolutionalCode",
    "FmgscError",
    "FmgscWarning",
    "Frame",
    "Grouping",
    "LdpcCode",
    "Recording",
    "Results",
    "Sample",
    "Scenario",
    "SionnaCode",
    "Uncoded",
    "calibrate",
    "check_part",
    "despread",
    "export",
    "group_subcarriers",
    "layers",
    "models",
    "parts",
    "plots",
    "register",
    "run",
    "sample",
    "spread",
    "theory",
    "training_data",
]

_HOMES = {
    "_allocation.grouping.standalone": ("Grouping", "group_subcarriers"),
    "_api.conformance": ("check_part",),
    "_api.recording": ("Recording", "export"),
    "_api.run": ("calibrate", "run"),
    "_api.sample": ("Sample", "sample"),
    "_api.spreading": ("despread", "spread"),
    "_api.training": ("training_data",),
    "_link.constellation": ("Constellation",),
    "_codes.convolutional.code": ("ConvolutionalCode",),
    "_codes.ldpc.code": ("LdpcCode",),
    "_codes.sionna": ("SionnaCode",),
    "_codes.uncoded": ("Uncoded",),
    "_common": ("FmgscError", "FmgscWarning"),
    "_link.allocation": ("Allocation",),
    "_link.code": ("Code",),
    "_link.frame": ("Frame",),
    "_report.results": ("Results",),
    "_scenario.plugins": ("register",),
    "_scenario.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
