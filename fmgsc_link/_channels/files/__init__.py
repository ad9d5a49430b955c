"""Channels from the user's files."""

from typing import Literal, cast

from fmgsc_link._channels.files.arrays import Layout
from fmgsc_link._channels.files.reading import read_channel
from fmgsc_link._channels.in_turn import turn_cautions
from fmgsc_link._common import FmgscError
from fmgsc_link.parts._keys import key
from fmgsc_link.parts._kinds import Channel
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter
from fmgsc_link.parts._setup import Setup
from fmgsc_link.parts._sources import MAX_TAPS, Responses


class File(Channel):
    path: str = key(..., "CSV, `.npy`, `.npz` or `.mat`, relative to the scenario.", counts=False)
    domain: Literal["time", "frequency", "frequency-centered"] | None = key(
        None, "Taps, or N subcarriers with DC first or in the middle. Default: detected."
    )
    draws: Literal["rows", "columns"] | None = key(
        None, "Whether each row or each column is a draw. Default: detected."
    )
    columns: Literal["values", "re-im"] | None = key(
        None, "Each column is a value, or columns pair up. Default: detected."
    )
    decimal: Literal["point", "comma"] | None = key(
        None, "The decimal mark of a CSV. Default: detected."
    )
    variable: str | None = key(None, "The array to take from a `.npz` or `.mat`.")
    normalize: Literal["none", "mean", "each"] = key(
        "none", "Use as given, or scale to unit power on average or in each draw."
    )

    def source(self, setup: Setup) -> Responses:
        layout = Layout(**self.model_dump(include=set(Layout._fields)))
        path = setup.folder / self.path.replace("\\", "/")
        try:
            responses = read_channel(
                path, layout, setup.subcarriers, setup["waveform.cyclic_prefix"]
            )
            if responses.shape[1] > MAX_TAPS:
                raise FmgscError(f"{path}: more than the limit of {MAX_TAPS} taps")
        except FmgscError as error:
            raise FmgscError(f"channel.path: {error}") from None
        return Responses(responses)

    def cautions(self, setup: Setup) -> Remarks:
        return turn_cautions(setup, cast(Responses, setup.channel), "channel.path", "file")


enter("channel", "file", File)
