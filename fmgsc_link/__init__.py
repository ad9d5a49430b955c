"""Link-level simulation of flexible multi-group single-carrier modulation (FMG-SC).

Names load when they are first used, so that importing the package is quick and changes nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmgsc_link import layers, models, plots, theory
    from fmgsc_link._allocation.allocation import Allocation, Frame
    from fmgsc_link._allocation.grouping import Grouping, group_subcarriers
    from fmgsc_link._api.recording import Recording, export
    from fmgsc_link._api.run import calibrate, run
    from fmgsc_link._api.sample import Sample, sample
    from fmgsc_link._coding.code import Code, Uncoded
    from fmgsc_link._coding.convolutional import ConvolutionalCode
    from fmgsc_link._common import FmgscError, FmgscWarning
    from fmgsc_link._report.results import Results
    from fmgsc_link._scenario.scenario import Scenario

__version__ = "0.1.0"

__all__ = [
    "Allocation",
    "Code",
    "ConvolutionalCode",
    "FmgscError",
    "FmgscWarning",
    "Frame",
    "Grouping",
    "Recording",
    "Results",
    "Sample",
    "Scenario",
    "Uncoded",
    "calibrate",
    "export",
    "group_subcarriers",
    "layers",
    "models",
    "plots",
    "run",
    "sample",
    "theory",
]

_HOMES = {
    "_allocation.allocation": ("Allocation", "Frame"),
    "_allocation.grouping": ("Grouping", "group_subcarriers"),
    "_api.recording": ("Recording", "export"),
    "_api.run": ("calibrate", "run"),
    "_api.sample": ("Sample", "sample"),
    "_coding.code": ("Code", "Uncoded"),
    "_coding.convolutional": ("ConvolutionalCode",),
    "_common": ("FmgscError", "FmgscWarning"),
    "_report.results": ("Results",),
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
