"""From an array as a file has it to `[draws, antennas, values]`.

Where the layout is ambiguous, the error names the key that settles it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.content import SECONDS, Content, Layout

_ALONG = ("taps", "paths", "subcarriers")
PAIRS: dict[str, Callable[[Array, Array], Array]] = {
    "re-im": lambda a, b: a + 1j * b,
    "magnitude-degrees": lambda a, b: a * np.exp(1j * np.deg2rad(b)),
    "magnitude-radians": lambda a, b: a * np.exp(1j * b),
    "db-degrees": lambda a, b: from_db(a / 2) * np.exp(1j * np.deg2rad(b)),
    "db-radians": lambda a, b: from_db(a / 2) * np.exp(1j * b),
}
PROFILES = ("profile-db", "profile-power")
POWERS = ("db", "power", *PROFILES)


def from_db(values: Array) -> Array:
    """Powers from decibels."""
    if values.max() > 1000:
        raise FmgscError(f"{values.max():g} cannot be in decibels")
    return np.asarray(10 ** (values / 10))


def arrange(content: Content, layout: Layout, subcarriers: float) -> Content:
    """Complex gains, or the powers of a profile, on the three axes."""
    if content.is_arranged:
        return content
    values = content.values
    form = layout.take("columns")
    if form is None and np.isrealobj(values) and values.max() <= 0 and values.min() < -1:
        question = layout.choices("columns", ["values", *POWERS])
        raise FmgscError(f"its values are all negative, as decibels are; {question}")
    if layout.keys.get("axes"):
        values = _by_axes(values, layout, form)
    else:
        matrix = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
        if matrix.ndim > 2:
            raise FmgscError(
                f"it holds an array of shape {values.shape}; say what each axis is, as in "
                'channel.axes = ["draws", "antennas", "taps"]. A number in place of a name '
                "picks one entry, from 0"
            )
        is_profile = form in PROFILES
        if not (is_profile and layout.keys.get("unit") and matrix.shape[1] == 2) or layout.keys.get(
            "select"
        ):
            matrix = _selected(matrix, layout)  # Else its first column is known to be delays.
        if form is None:
            _warn_if_real(matrix, layout)
        if is_profile and matrix.shape[1] == 2 < len(matrix) and content.delays is None:
            matrix = matrix[~(np.isnan(matrix) | np.isneginf(matrix)).any(axis=1)]  # Missing paths.
            if layout.take("unit") not in SECONDS:
                raise FmgscError(
                    f"the first column would be delays; {layout.choices('unit', SECONDS)}"
                )
            content.delays = matrix[:, 0].real * SECONDS[layout.take("unit")]
            matrix = matrix[:, 1:]
        if not (matrix.size and np.isfinite(matrix).all()):
            raise FmgscError("it holds NaN or infinity")
        if matrix.shape[1] == 1 and form in (*PAIRS, "re-then-im"):
            matrix = matrix.T
        values = _as_draws(_complex(matrix, form or "values"), layout, subcarriers)[:, None]
    return replace(content, values=values, is_arranged=True, is_profile=form in PROFILES)


def _by_axes(values: Array, layout: Layout, form: str | None) -> Array:
    axes = layout.take("axes")
    values = values if len(axes) == values.ndim else values.squeeze()
    along = [name for name in axes if name in _ALONG]
    if (
        len(axes) != values.ndim
        or len(along) != 1
        or max(map(axes.count, ("antennas", "transmit", "parts"))) > 1
    ):
        raise FmgscError(
            f"channel.axes needs an entry for each axis of {values.shape}, and exactly one of "
            '"taps", "subcarriers" and "paths"'
        )
    for name, size in zip(axes, values.shape, strict=True):
        if (name == "parts" and (size != 2 or np.iscomplexobj(values))) or (
            isinstance(name, int) and not 0 <= name < size
        ):
            raise FmgscError(
                f"channel.axes: {name!r} does not fit an axis of {size} {values.dtype} values"
            )
    if along == ["taps"]:
        layout.suggest(domain="time")
    domain = layout.keys.get("domain")
    if (along == ["taps"] and domain != "time") or (
        along == ["subcarriers"] and domain in (None, "time")
    ):
        raise FmgscError(
            f"for {along[0]}, {layout.choices('domain', ['frequency', 'frequency-centered'])}"
            if along != ["taps"]
            else "channel.axes names taps, so channel.domain cannot be a frequency"
        )
    values = values[tuple(name if isinstance(name, int) else slice(None) for name in axes)]
    named = [name for name in axes if not isinstance(name, int)]
    for name, kept in (layout.take("pick") or {}).items():
        size = values.shape[named.index(name)] if named.count(name) == 1 else 0
        if not (kept and all(0 <= entry < size for entry in kept)):
            raise FmgscError(
                f"channel.pick: {name} needs one axis of that name, and its entries from 0"
            )
        values = values.take(kept, named.index(name))
    sizes = dict(zip(named, values.shape, strict=True))
    layout.transmit_antennas = sizes.get("transmit", 1)
    rank = {"draws": 0, "antennas": 1, "transmit": 2, along[0]: 3, "parts": 4}
    values = values.transpose(np.argsort([rank[name] for name in named], kind="stable"))
    if "parts" in named:
        values = _complex(values, form if form in PAIRS else "re-im")[..., 0]
    else:
        values = _complex(values, form or "values")
    return np.asarray(
        values.reshape(-1, sizes.get("antennas", 1) * layout.transmit_antennas, values.shape[-1])
    )


def _selected(matrix: Array, layout: Layout) -> Array:
    """The columns that `select` numbers. Without it, one that only counts is asked about."""
    if (wanted := layout.take("select")) is not None:
        if not all(isinstance(i, int) and 0 < i <= matrix.shape[1] for i in wanted):
            raise FmgscError(
                "its columns have no names, so channel.select takes numbers from 1 to "
                f"{matrix.shape[1]}"
            )
        return matrix[:, [i - 1 for i in wanted]] if wanted else matrix
    if len(matrix) > 3 and matrix.shape[1] > 1:
        first = matrix[:, 0].real.astype(float)
        steps = np.diff(matrix[:, 0].real.astype(float))
        is_even = np.ptp(steps) <= 1e-3 * steps[0] and (steps[0] >= 1 or first[0] == 0)
        if (
            (steps > 0).all()
            and not matrix[:, 0].imag.any()
            and (is_even or first[0] > 1e4 * np.abs(matrix[:, 1:]).max())
        ):
            raise FmgscError(
                "its first column looks like a counter, a time or a frequency; list the "
                "columns of gains in channel.select, as in [2, 3]"
            )
    return matrix


def _warn_if_real(matrix: Array, layout: Layout) -> None:
    if np.iscomplexobj(matrix):
        return
    if matrix.shape[1] % 2 == 0 and (len(matrix) > 1 or matrix.size == 2):
        raise FmgscError(
            f"its {matrix.shape[1]} real columns may pair up, as real and imaginary parts do; "
            f"{layout.choices('columns', ['values', 're-then-im', *PAIRS])} (or channel.decimal to "
            '"comma", if the commas are decimal marks)'
        )
    if min(matrix.shape) == 1 and matrix.size % 2 == 0:
        layout.notes.append(
            f"its {matrix.size} real values are taken as one each, but may be pairs; "
            f"{layout.choices('columns', ['values', 're-im', 're-then-im'])}"
        )


def _complex(values: Array, form: str) -> Array:
    if form == "values":
        return values.astype(complex)
    if np.iscomplexobj(values) or (values.shape[-1] % 2 and form not in POWERS):
        raise FmgscError(
            f'channel.columns = "{form}" needs '
            f"{'' if form in POWERS else 'an even number of '}real columns"
        )
    values = values.astype(float)
    if form == "re-then-im":
        return PAIRS["re-im"](*np.split(values, 2, axis=-1))
    if form in PAIRS:
        return PAIRS[form](values[..., 0::2], values[..., 1::2])
    powers = from_db(values) if form.endswith("db") else values
    if powers.min() < 0:
        raise FmgscError(f'channel.columns = "{form}" needs powers, which cannot be negative')
    return powers if form in PROFILES else np.sqrt(powers).astype(complex)


def concentration(powers: Array) -> float:
    """The largest share that a quarter of the entries, in a row, holds."""
    sums = np.r_[0, powers, powers].cumsum()
    width = -(-len(powers) // 4)
    return float((sums[width:] - sums[:-width]).max() / max(powers.sum(), 1e-300))


def _as_draws(values: Array, layout: Layout, subcarriers: float) -> Array:
    rows, columns = values.shape
    draws = layout.take("draws")
    if draws is None:
        if min(rows, columns) == 1:
            return values.reshape(1, -1)
        question = (
            f"it holds {rows} × {columns} values, and either side may count the draws; "
            f"{layout.choices('draws', ['rows', 'columns'])}"
        )
        if (rows > subcarriers) == (columns > subcarriers):
            raise FmgscError(question)
        draws = "rows" if rows > columns else "columns"
        # Draws are alike in power, where the taps of a long response die away.
        powers = np.abs(values if draws == "rows" else values.T) ** 2
        if concentration(powers.sum(axis=1)) > 0.9:
            if np.ptp(np.log10(powers.sum(axis=0) + 1e-300)) < 1.5 and layout.keys.get(
                "domain"
            ) in (None, "time"):
                raise FmgscError(question)
            layout.notes.append(f"its {draws} are taken as the draws, but {question}")
    return np.ascontiguousarray(values if draws == "rows" else values.T)
