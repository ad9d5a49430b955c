"""A curve that a part has measured for one point, as plain values that are stored."""

from collections.abc import Sequence
from typing import NamedTuple


class Chart(NamedTuple):
    """A curve with its limit. The report draws it, and so does `Results.plot_chart`.

    Attributes:
        caption: How to read it.
        limit: The most that `y` may be at each `x`; NaN where nothing limits it.
        edges: Places on the x axis to mark.
    """

    title: str
    caption: str
    x_label: str
    y_label: str
    x: Sequence[float]
    y: Sequence[float]
    limit: Sequence[float] = ()
    edges: Sequence[float] = ()
