"""What only earlier formats need. Each reader calls it once, and nothing else knows of it.

Fields that a format lacks are not migrated here: they have defaults where they are read.
"""

from fractions import Fraction
from typing import Any

from fmgsc_link._codes.convolutional.code import ConvolutionalCode
from fmgsc_link._codes.convolutional.puncturing import safe_patterns
from fmgsc_link._common import Array
from fmgsc_link._results.store import Run
from fmgsc_link._results.tally import Record


class Format1Code(ConvolutionalCode):
    """The code in recordings of format 1, which took the first order of rows that was safe."""

    def puncturing(self, rate: Fraction) -> Array:
        return safe_patterns(self.generators, rate)[0]


def content_of_format_1(run: Run, record: Record) -> dict[str, Any]:
    """What cannot be told from the record stands in as the point's key, so it pools with none."""
    unknown = record.settings["channel"]["model"] == "file" or run.layers
    return {
        "channel": f"of {run.name} with seed {record.settings['seed']}, {record.plan.key}"
        if unknown
        else None
    }
