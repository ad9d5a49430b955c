"""What a part gives the report: curves to draw, and descriptions of its columns."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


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


class Column(NamedTuple):
    """How the report shows a result column that a part gives. See `Part.result_columns`.

    Attributes:
        text: What the column means. It is also the caption of its figure.
        label: Its name on an axis, with the unit in brackets.
        heading: Its name in the printed table, which leaves out a column without one.
        form: The format of its values there.
        has_interval: Whether `_low` and `_high` columns go with it.
        figure: "curve" draws it against a swept key, and makes it the answer of a run that sends
            no bits. "map" draws it over two swept keys.
    """

    text: str
    label: str = ""
    heading: str = ""
    form: str = ".2f"
    has_interval: bool = True
    figure: Literal["curve", "map"] | None = None
