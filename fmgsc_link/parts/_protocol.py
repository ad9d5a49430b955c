"""The link protocol: what is sent in each frame, given the acknowledgements so far.

Without a protocol, a draw (a channel realisation) is one frame, whose codewords are sent once.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from fmgsc_link._common import Array
from fmgsc_link._results.charts import Column
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._part import Feature, Remarks, taken_columns

if TYPE_CHECKING:
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup

FRAMES_WITH_BACKLOG = 8  # Of a draw whose throughput under retransmissions one frame cannot tell.
_MANY_CODEWORDS = 16  # A stream has at least so many times a codeword's bits in symbols.


class Schedule(NamedTuple):
    """When the frames of a draw are sent. Each has a new allocation, on the channel of its time.

    Attributes:
        frames: How many of them count in the results.
        period_ms: From the start of one to that of the next; None if they follow without a gap.
        settling: How many are sent before those and do not count, so that a loop can settle.
    """

    frames: int = 1
    period_ms: float | None = None
    settling: int = 0

    @property
    def is_sequence(self) -> bool:
        """Whether a draw has several frames, counted or not."""
        return self.settling + self.frames > 1


class Delivery(NamedTuple):
    """What became of a batch's codewords. Each array has a value for each row of the `Frame`.

    Attributes:
        is_lost: Whether the codeword is still wrong after its last transmission.
        retransmissions: How often it was sent again.
    """

    is_lost: Array
    retransmissions: Array


class Protocol(Feature):
    """Reacts to acknowledgements. Its keys stand in the table that starts its registered name.

    Several may be on at once, but only one `Retransmission`.

    Attributes:
        steers_margin: Whether it sets `Draws.margin_db`, so that no margin is searched for.
    """

    steers_margin: ClassVar[bool] = False

    def schedule(self, setup: "Setup") -> Schedule:
        """The frames that it needs. The longest schedule holds, unless the keys give one."""
        return Schedule()

    def acknowledge(self, draws: "Draws", wrong: Array, sent: Array) -> None:
        """Learn, for each draw, how many of a frame's codewords were wrong at the first try.

        Changes to `draws.margin_db` and `draws.memory` hold for the next frame.
        """


class Retransmission(Protocol):
    """A protocol that sends wrong codewords again. Define `retransmit`.

    The results then have the columns `bler_residual` and `transmissions`. A retransmission takes
    its air time from the coded stream that it belongs to, and so lowers `throughput`.
    """

    result_columns: ClassVar = {
        "bler_residual": Column(
            "With retransmissions: the share of codewords that are wrong in the end. `ber` and "
            "`bler` are those of first transmissions.",
            "Residual codeword error rate",
        ),
        "transmissions": Column("Their mean number for a codeword."),
    }
    delay_ms: float = key(4.0, "From one transmission to the next.", 0, 1e6)

    def signals(self, draws: "Draws") -> Sequence[str]:
        """What `retransmit` needs of the first transmission, besides `bits` and `bit_errors`."""
        return ()

    @abstractmethod
    def retransmit(self, draws: "Draws", span: slice, first: Mapping[str, Any]) -> Delivery:
        """Send the wrong codewords of a batch again, by `draws.later(span, delay_ms).send`.

        `first` has the link's inputs and the `signals` of their first transmission.
        """

    def schedule(self, setup: "Setup") -> Schedule:
        """One frame tells a draw's throughput if it has many codewords and the channel stays."""
        symbols = setup.blocks * len(setup.band)
        are_many = symbols >= _MANY_CODEWORDS * setup.code.codeword_bits
        ages = setup.channel.later(self.delay_ms) is not setup.channel
        is_enough = are_many and not (ages or setup.code.fills_streams)
        if "link" not in setup["measure"] or (is_enough and setup["adaptation.period_ms"] is None):
            return Schedule()
        return Schedule(FRAMES_WITH_BACKLOG, self.delay_ms)

    def revisions(self, setup: "Setup") -> dict[str, Any]:
        return {"air_time": "the same for each draw", "frames": setup.schedule.frames}

    def faults(self, setup: "Setup") -> Remarks:
        table = next(name for name, part in setup.parts.items() if part is self).split(".")[1]
        if setup.retransmission is not self:
            yield table, "another protocol retransmits already, and a link can have only one"
        yield from taken_columns(setup, table, "bler_residual", "transmissions")
