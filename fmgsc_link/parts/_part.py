"""What every kind of part can do."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic.fields import FieldInfo

from fmgsc_link._common import USERS_CODE, Array, FmgscError
from fmgsc_link._link.grid import ResourceGrid, signed
from fmgsc_link._results.charts import Column
from fmgsc_link.parts._keys import Keys

if TYPE_CHECKING:
    from fmgsc_link._results.counts import Counts
    from fmgsc_link.parts._bench import Bench
    from fmgsc_link.parts._draws import Draws
    from fmgsc_link.parts._setup import Setup

Remarks = Iterable[tuple[str, str]]  # Each is a dotted key, and a text about it.

NEEDS_AGEING = "only a built-in fading model with speed_kmh or doppler_hz changes meanwhile"
NEEDS_SIGNAL = 'needs a waveform: add "link" or "papr" to measure'


class Part(Keys):
    """The base of all kinds. Its fields, declared with `key`, are its keys in a scenario.

    A part is frozen, and many threads use it at once. Each method has a default that does nothing.

    Attributes:
        random: Whether its layers make one draw fare worse than another on the same channel.
        result_columns: A `Column` for each result that it reports, by name, to label and show it.
    """

    random: ClassVar[bool] = False
    result_columns: ClassVar[Mapping[str, Column]] = {}

    def faults(self, setup: "Setup") -> Remarks:
        """A dotted key and a cause for each setting that the part cannot work with."""
        return ()

    def cautions(self, setup: "Setup") -> Remarks:
        """The same for settings that work, but may not mean what the user expects."""
        return ()

    def idle(self, setup: "Setup") -> Remarks:
        """Each dotted key that has no effect here, and what it would need to have one."""
        return ()

    def readings(self, setup: "Setup") -> Remarks:
        """Each key that names a file, and what that was read as, for `fmgsc check`."""
        return ()

    def revisions(self, setup: "Setup") -> dict[str, Any]:
        """JSON values, besides its keys, that the part's counts depend on."""
        return {}

    def keeps_thresholds(self, setup: "Setup") -> bool:
        """Whether thresholds that were measured on a flat channel in white noise hold with it.

        If any part says no, the rule `calibrated` measures the margin that the whole link needs.
        So it does for a user's layer, unless the thresholds were measured with it.
        """
        return True

    def lay_out(self, grid: ResourceGrid, setup: "Setup") -> ResourceGrid:
        """The resource grid, with whatever the part reserves, limits or spends on it."""
        return grid

    def default_blocks(self, setup: "Setup") -> int | None:
        """The blocks of data that a draw is to have if `waveform.blocks` is not given."""
        return None

    def draw_bytes(self, setup: "Setup", blocks: int) -> int:
        """The size of its largest array for one draw of so many blocks, if that limits a batch."""
        return 0

    def counts_in_samples(self, setup: "Setup") -> bool:
        """Whether a smaller DFT around the same subcarriers would change what it does."""
        return is_users(self)

    def prepared(self, setup: "Setup", bench: "Bench") -> "Setup":
        """The point with what the part must first find out, such as a setting that is "auto".

        It is asked before any draw is counted. `setup.changed` sets keys, and `setup.finding`
        keeps a result for the other hooks and for the table.
        """
        return setup

    def tuned(self, setup: "Setup", trial: Callable[["Setup"], "Counts"]) -> "Setup":
        """The point as it is to run, made by `setup.changed`, for a part that must try the link.

        `trial` runs the link of any such variant until its stop keys are met, and gives its counts.
        Those are stored but not reported, so a trial should have a seed of its own.
        """
        return setup

    def layers(self, setup: "Setup") -> Mapping[str, Any]:
        """Keras layers by place, as `models.Link` takes them. All SNRs and seeds share them."""
        return {}

    def inputs(self, draws: "Draws", span: slice, blocks: int) -> Mapping[str, Array]:
        """Inputs of the link by name, for sending so many blocks on this span of the draws."""
        return {}

    def before_allocation(self, draws: "Draws") -> None:
        """Change what the transmitter knows of the channel."""

    def after_allocation(self, draws: "Draws") -> None:
        """Change the allocation, or what is known of the hardware."""

    def measure(self, draws: "Draws") -> None:
        """Measure something, and report it with `draws.count`."""


class Feature(Part):
    """A part that a scenario turns on by its keys, beside any number of others.

    Its keys stand in the table that starts its registered name. `Hardware` and `Protocol` are
    features with further hooks.
    """

    def is_on(self, setup: "Setup") -> bool:
        """Whether it is in the link; by default, if any of its keys is written."""
        return bool(self.model_fields_set)

    def sets(self, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        """Defaults for other dotted keys, if any of its own is written. `keys` has their values."""
        return {}


class NoSuchPointError(FmgscError):
    """Values of two keys that cannot go together. A sweep over both leaves such a point out."""

    def __init__(self, keys: tuple[str, str], cause: str) -> None:
        super().__init__(f"{keys[0]}: {cause}")
        self.keys = keys


class Given:
    """A user's function or object, as the value of a key."""

    def __init__(self, thing: Any, role: str, name: str | None = None) -> None:
        self.thing = thing
        self.name: str = name or getattr(thing, "__name__", type(thing).__name__)
        self.__name__ = self.name
        self.role = f"{role} '{self.name}'"
        self.notes: list[Any] = []  # What its part has learnt of it, to save work.

    def __repr__(self) -> str:
        return self.name

    def names(self, parameter: str) -> bool:
        """Whether the function has a parameter of this name."""
        with suppress(TypeError, ValueError):
            return parameter in inspect.signature(self.thing).parameters
        return False

    def __call__(self, *arguments: Any, **offered: Any) -> Any:
        """Call the function, with those of the `offered` values that it names."""
        try:
            with USERS_CODE:
                return self.thing(*arguments, **{k: v for k, v in offered.items() if self.names(k)})
        except Exception as error:
            raise self.fault(f"failed with {type(error).__name__}: {error}") from error

    def fault(self, cause: str) -> FmgscError:
        """An error that names the thing."""
        return FmgscError(f"{self.role} {cause}")


def numbers(values: Any, role: str, shape: tuple[int, ...] | None, kinds: str, what: str) -> Array:
    """What a user's part returned, as a finite array of this shape and of one of NumPy's kinds."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in kinds or shape not in (None, array.shape):
        got = f"{array.dtype} {list(array.shape)}" if array.dtype != object else f"{values!r:.60}"
        size = f", here {list(shape)}" if shape else ""
        raise FmgscError(f"{role} must return {what}{size}, not {got}")
    if not np.isfinite(array).all():
        raise FmgscError(f"{role} returned NaN or infinity")
    return array


def powers_from(part: Part, values: Any, size: int) -> Array:
    """What a part returned as a power for each of so many subcarriers."""
    what = "a power from 0 for each subcarrier"
    powers = numbers(values, role_of(part), (size,), "biuf", what)
    if powers.min() < 0 or not powers.any():
        raise FmgscError(f"{role_of(part)} must return {what}, and not only zeros")
    return powers


class Adapter(Part):
    """Makes a part of a plain function or object. Mix it into the class of its kind."""

    given: Given

    @classmethod
    def accepts(cls, thing: Any) -> bool:
        """Whether this adapter is the one for the thing."""
        return callable(thing) and not isinstance(thing, type)


def keys_of(part: type[Keys]) -> dict[str, FieldInfo]:
    """The keys that a class declares."""
    fields = part.model_fields
    return {k: v for k, v in fields.items() if k != "given" or not issubclass(part, Adapter)}


def is_built_in(part: type) -> bool:
    """Whether a class comes with the package."""
    return part.__module__.startswith("fmgsc_link.")


def is_users(part: Part) -> bool:
    """Whether the part runs code or holds data that no key and no release number stand for."""
    return isinstance(part, Adapter) or not is_built_in(type(part))


def role_of(part: Part) -> str:
    """The part, as a message names it."""
    return part.given.role if isinstance(part, Adapter) else f"the part {type(part).__name__}"


def other_unit(setup: "Setup", name: str, least: float, example: str) -> Remarks:
    """A caution, if a key's value is under the least that is plausible for a radio link."""
    if 0 < setup[name] < least:
        yield name, f"{setup[name]:g} looks like another unit; {example}"


def thing_of(part: Part) -> Any:
    """What the user has written of a part."""
    return part.given.thing if isinstance(part, Adapter) else part


def taken_columns(setup: "Setup", key: str, *columns: str) -> Remarks:
    """Refuse a user's metric that has the name of a column which this key adds."""
    for name in columns:
        if f"metric.{name}" in setup.parts:
            yield key, f"it adds the column '{name}', so your metric needs another name"


def kernels_only(setup: "Setup", name: str) -> Remarks:
    """A fault, if the part behind this key would have to run on the other back end."""
    if setup["backend"] != "numba" and setup.has_signal:
        yield name, 'this choice needs backend = "numba"'


def offsets_hz(setup: "Setup", band: Array) -> Array:
    """From the carrier to each subcarrier of a band."""
    places = signed(band, setup.subcarriers) + setup["waveform.offset_subcarriers"]
    return np.asarray(places * setup["waveform.subcarrier_spacing_hz"])
