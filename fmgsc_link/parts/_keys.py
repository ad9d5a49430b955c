"""Scenario keys as the fields of a class."""

import re
from collections.abc import Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from fmgsc_link._files.content import Layout


def key(
    default: Any,
    description: str,
    low: float | None = None,
    high: float | None = None,
    *,
    counts: bool = True,
) -> Any:
    """Declare a scenario key, with `...` as its default if it is required.

    The limits are inclusive. `counts=False` says that stored counts stay valid when it changes.
    """
    extra: Any = None if counts else {"counts": False}
    return Field(default, description=description, ge=low, le=high, json_schema_extra=extra)


def word(value: Any) -> Any:
    """A choice as people type it: "SC_FDE" is "sc-fde"."""
    return re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else value


def listed(value: Any) -> tuple[Any, ...]:
    """A list that has entries, as a tuple."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list in square brackets")
    if not value:
        raise ValueError("the list is empty")
    return tuple(value)


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types and the words that an annotation allows."""
    if get_origin(annotation) in (tuple, dict):
        return (get_origin(annotation),)
    inner = get_args(annotation)
    if get_origin(annotation) is Literal or not inner:
        return inner or (annotation,)
    return tuple(option for part in inner for option in alternatives(part))


def _as_meant(value: Any, annotation: Any) -> Any:
    options = alternatives(annotation)
    if isinstance(value, str):
        return next((option for option in options if word(option) == word(value)), value)
    if isinstance(value, float) and int in options and float not in options and value.is_integer():
        return int(value)
    return tuple(value) if isinstance(value, list) and tuple in options else value


class Keys(BaseModel):
    """Each field is a key. Types are strict, but 1e3 is a whole number and words have no case."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    @model_validator(mode="before")
    @classmethod
    def _lenient(cls, given: Any) -> Any:
        known = cls.model_fields
        return {k: _as_meant(v, known[k].annotation) if k in known else v for k, v in given.items()}

    def __hash__(self) -> int:
        values = (getattr(self, name) for name in type(self).model_fields)
        return hash((type(self), *(value for value in values if not isinstance(value, dict))))


Table = TypeVar("Table", bound=Keys)


def inner_table(owner: type[Table], written: Mapping[str, Any]) -> Table:
    """A table that is the value of a key. A fault is a ValueError, for that key's validator."""
    try:
        return owner.model_validate(written)
    except ValidationError as failure:
        error = failure.errors()[0]
    cause = error["msg"].replace("Input should", "must")
    if error["type"] == "extra_forbidden":
        cause = f"unknown key; the keys here are {', '.join(owner.model_fields)}"
    raise ValueError(f"{error['loc'][0]}: {cause}")


CODEWORD_BITS = key(1024, "Information bits in a codeword.", 1, 1 << 17)


class FileKeys(Keys):
    """The keys that every user's file has, whatever it holds."""

    path: str = key(..., "The file, relative to the scenario.", counts=False)
    variable: str | None = key(None, "The array, struct field, sheet or S-parameter, such as S21.")
    select: tuple[Any, ...] | None = key(None, "The columns to use, by name or by number from 1.")
    decimal: Literal["point", "comma"] | None = key(None, "The decimal mark. Default: detected.")

    @field_validator("select", mode="before")
    @classmethod
    def _names_or_numbers(cls, value: Any) -> tuple[Any, ...]:
        if not all(type(entry) in (str, int) for entry in listed(value)):
            raise ValueError("must list names or whole numbers")
        return listed(value)

    def layout(self, table: str) -> Layout:
        """The keys that were given, for a reader to take. They stand in this dotted `table`."""
        return Layout(self.model_dump(exclude={"path"}, exclude_defaults=True), table)
