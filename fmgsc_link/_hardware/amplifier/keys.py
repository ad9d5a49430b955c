"""The keys of `[amplifier]`, and the model and the limits that they describe."""

import cmath
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from fmgsc_link._common import FmgscError
from fmgsc_link._files.formats import opened
from fmgsc_link._hardware.amplifier import curves
from fmgsc_link._hardware.amplifier.limits import NR_ACLR_DB, NR_EVM, Limits
from fmgsc_link._hardware.amplifier.measured import Form, read_amplifier
from fmgsc_link._text import naming, parse_complex
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._keys import FileKeys, listed, word
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._spectrum import channel_geometry

_OF_A_FILE = ("variable", "select", "decimal", "columns", "order", "memory", "sample_rate_hz")
_MOST_TAPS = 64


class AmplifierKeys(FileKeys):
    model: Literal[
        "none",
        "rapp",
        "soft-limiter",
        "saleh",
        "gaas-2ghz",
        "gan-2ghz",
        "cmos-28ghz",
        "gan-28ghz",
        "polynomial",
        "file",
    ] = key("none", "The curve.")
    backoff_db: float | Literal["auto"] = key(
        6.0,
        "Input back-off, −20 to 100: the input's saturation power over its mean power. `auto` "
        "finds the least at which every limit holds.",
    )
    smoothness: float = key(2.0, "rapp: the exponent p.", 0.1, 100)
    am_pm_degrees: float = key(0.0, "rapp: the phase shift far beyond saturation.", -360, 360)
    am_pm_knee: float = key(
        1.0, "rapp: the input amplitude at which half of it is reached.", 0.01, 10
    )
    am_pm_exponent: float = key(4.0, "rapp: how steeply it sets in.", 1, 20)
    coefficients: tuple[Any, ...] | None = key(
        None,
        "polynomial: those of the orders 1, 3, 5 and so on, or a list of them for each tap of "
        "memory. saleh: α and β of the amplitude, and of the phase.",
    )
    path: str | None = key(None, "file: the file, relative to the scenario.", counts=False)  # type: ignore[assignment]
    columns: Form | None = key(
        None, "file: the unit of a table's levels, or that it has samples. Default: by its header."
    )
    order: int | None = key(None, "file: of the polynomial fitted to samples. Default: 7.", 1, 15)
    memory: int | None = key(None, "file: its taps after the first. Default: 3.", 0, 16)
    sample_rate_hz: float | None = key(
        None, "The rate of the taps of memory. Default for a polynomial: the waveform's.", 1, 1e15
    )
    saturation_dbm: float | None = key(
        None,
        "Its saturated output. Default with NR's limits: as 3GPP calibrates it.",
        -100,
        200,
        counts=False,
    )
    limits: Literal["nr"] | None = key(
        None,
        "NR's limits on ACLR, EVM, in-band emission and the mask. It is the default for `auto` in "
        "a `[carrier]`, unless one of the next two is given.",
        counts=False,
    )
    aclr_limit_db: float | None = key(None, "The least ACLR.", 0, 200, counts=False)
    evm_limit_percent: float | None = key(None, "The most EVM.", 1e-3, 100, counts=False)
    allocation_share: float = key(
        0.95,
        "The share of a scheme's allocations that must keep the limits.",
        0.5,
        0.995,
        counts=False,
    )
    snr_reference: Literal["mean", "saturation"] = key(
        "mean",
        "Which output power `snr_db` refers to. With saturation, backing off costs SNR.",
    )
    distortion_margin_db: float = key(
        3.0,
        "Adaptive rules count distortion as this much more noise, as it comes in bursts.",
        0,
        30,
    )

    @field_validator("backoff_db", mode="before")
    @classmethod
    def _backoff(cls, value: Any) -> Any:
        if word(value) != "auto" and not (type(value) in (int, float) and -20 <= value <= 100):
            raise ValueError(f'must be a number from -20 to 100, or "auto", not {value!r:.60}')
        return value

    @field_validator("coefficients", mode="before")
    @classmethod
    def _rows(cls, value: Any) -> tuple[tuple[str, ...], ...]:
        rows = listed(value)
        rows = rows if isinstance(rows[0], list | tuple) else (rows,)
        numbers = [[parse_complex(str(x)) for x in listed(row)] for row in rows]
        if len(rows) > _MOST_TAPS or not all(
            x is not None and cmath.isfinite(x) for row in numbers for x in row
        ):
            raise ValueError(
                f'must be numbers such as 1 or "0.3-0.5j", in at most {_MOST_TAPS} rows'
            )
        return tuple(tuple(str(x).strip("()") for x in row) for row in numbers)

    @property
    def is_plain_rapp(self) -> bool:
        """Whether it is one of the two curves that have a kernel of their own."""
        return self.model == "soft-limiter" or (self.model == "rapp" and not self.am_pm_degrees)

    @property
    def has_limits(self) -> bool:
        own = self.aclr_limit_db, self.evm_limit_percent
        return bool(self.limits) or self.backoff_db == "auto" or own != (None, None)

    def follows_nr(self, setup: Setup) -> bool:
        has_none = self.aclr_limit_db is None and self.evm_limit_percent is None
        return bool(
            setup.grid.carrier and (self.limits or (self.backoff_db == "auto" and has_none))
        )

    def curves(self, setup: Setup) -> curves.Curves:
        """For any built-in model."""
        if self.model == "file":
            keys = self.model_dump(include=set(_OF_A_FILE), exclude_defaults=True)
            with naming("amplifier.path"), opened(setup.folder, self.path or "") as (data, ending):
                return read_amplifier(data, ending, tuple(keys.items()))
        if self.model == "rapp":
            return curves.rapp(
                self.smoothness, self.am_pm_degrees, self.am_pm_knee, self.am_pm_exponent
            )
        written = self.coefficients or [curves.POLYNOMIALS.get(self.model, "").split()]
        rows = [list(map(complex, row)) for row in written]
        with naming("amplifier.coefficients"):
            if self.model != "saleh":
                return curves.polynomial(rows)
            given = np.array(rows[0] or curves.SALEH)
            if (
                rows[1:]
                or len(given) != 4
                or given.imag.any()
                or (given.real[[0, 1, 3]] <= 0).any()
            ):
                raise FmgscError("saleh needs four real numbers, all but the third above 0")
            return curves.saleh(*given.real)

    def rules(self, setup: Setup, scale_db: float | None) -> Limits:
        """The limits that apply."""
        oversampling, is_nr = setup["waveform.oversampling"], self.follows_nr(setup)
        width, spacing = (x / oversampling for x in channel_geometry(setup))
        aclr_db = NR_ACLR_DB if is_nr and self.aclr_limit_db is None else self.aclr_limit_db
        evm = NR_EVM if is_nr else None
        evm = np.full(len(NR_EVM), self.evm_limit_percent / 100) if self.evm_limit_percent else evm
        carrier = setup.grid.carrier if is_nr else None
        return Limits(
            setup.sample_rate_hz * oversampling, (width, spacing), aclr_db, evm, carrier, scale_db
        )

    def without_effect(self, setup: Setup) -> Remarks:
        """Each key that the others leave idle, and what it needs."""
        has_taps = self.model == "file" or len(self.coefficients or ()) > 1
        needs = {
            "smoothness am_pm_degrees": (self.model == "rapp", 'amplifier.model = "rapp"'),
            "am_pm_knee am_pm_exponent": (self.am_pm_degrees, "amplifier.am_pm_degrees"),
            "coefficients": (self.model in ("polynomial", "saleh"), "a polynomial, or saleh"),
            " ".join(("path", *_OF_A_FILE[:-1])): (
                self.model == "file",
                'amplifier.model = "file"',
            ),
            "sample_rate_hz": (has_taps, "an amplifier with memory"),
            "allocation_share saturation_dbm": (self.has_limits, "a limit"),
            "distortion_margin_db": (setup.rule.adaptive, "an adaptive rule"),
        }
        for names, (has_effect, need) in needs.items():
            yield from ((f"amplifier.{name}", need) for name in names.split() if not has_effect)
