"""What a part gives the report: curves, descriptions of its columns, and a transmitter's output."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

SPECTRUM = "spectrum"


class Chart(NamedTuple):
    """A curve with its limit. The report draws it, and so does `Results.plot_chart`.

    One that is found under the name "spectrum", in dB over MHz, is the point's `Results.spectrum`.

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
        best: For a key that trades against throughput: words for one value, such as "a gain of
            {:g} dB". The summary of a sweep then names each curve's best.
    """

    text: str
    label: str = ""
    heading: str = ""
    form: str = ".2f"
    has_interval: bool = True
    figure: Literal["curve", "map"] | None = None
    best: str = ""


class Output(NamedTuple):
    """What a part has found to leave the transmitter. Results rank and compare curves by it.

    Attributes:
        power_db: The mean power, and the two ends of its 95% interval, for `Results.net_gain`.
            Leave it empty unless `snr_db` refers to this power.
        reference: What 0 dB stands for. Only powers with the same reference are compared.
        meets_limits: Whether the transmitter keeps its limits; None if it has none.
    """

    power_db: Sequence[float] = ()
    reference: str = "1 mW"
    meets_limits: bool | None = None

    def stored(self) -> "Output":
        """The same in Python's own types, which a result folder can hold, and not in NumPy's."""
        verdict = None if self.meets_limits is None else bool(self.meets_limits)
        return Output([float(x) for x in self.power_db], self.reference, verdict)
