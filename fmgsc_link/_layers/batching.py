"""Lets the frame of one draw serve a whole batch, on any leading axes, as Sionna's blocks have."""

from collections.abc import Callable, Mapping
from typing import Any

from fmgsc_link._common import FmgscError
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import Tensor
from fmgsc_link._layers.arguments import as_tensor
from fmgsc_link._link import framing
from fmgsc_link._link.frame import Frame


def _rank(value: Any) -> int | None:
    shape = getattr(value, "shape", None)
    return None if shape is None or getattr(shape, "rank", 0) is None else len(shape)


def batch_rank(axes: Mapping[str, str], arguments: Mapping[str, Any]) -> int:
    """The number of leading batch axes, as Sionna has them, on a layer's first argument."""
    name, value = next(iter(arguments.items()))
    names = axes.get(name, "?").split()
    rank = _rank(value)
    frame = arguments.get("frame")
    if rank is None or "?" in "".join(names):
        return 0
    if frame is None:
        return max(rank - len(names), 0) * (names[0] == "codewords")
    if not isinstance(frame, Frame) or _rank(frame.labels) != 2 or frame.labels.shape[0] != 1:
        return 0
    if names[0] == "codewords" or rank < len(names):
        return max(rank - len(names), 0)
    return rank - len(names) + 1 if rank > len(names) or value.shape[0] not in (1, None) else 0


def _repeated(frame: Frame, count: Tensor) -> Frame:
    """The frame of so many such draws."""
    rows, numbers = tf.shape(frame.codewords)[0], tf.range(count)[:, None, None]
    labels, power, bits = (tf.repeat(x, count, axis=0) for x in frame[:3])
    is_row = tf.one_hot(framing.ROW, framing.LAYOUT_FIELDS, dtype=tf.int32)[:, None]
    layout = frame.layout + numbers * rows * is_row * tf.cast(frame.bits_per_symbol > 0, tf.int32)
    is_draw = tf.one_hot(framing.DRAW, framing.CODEWORD_FIELDS, dtype=tf.int32)
    codewords = tf.reshape(frame.codewords + numbers * is_draw, [-1, framing.CODEWORD_FIELDS])
    return Frame(labels, power, bits, layout, codewords, frame.extent)


def over_batch(
    run: Callable[..., Any],
    arguments: Mapping[str, Any],
    rank: int,
    axes: Mapping[str, str],
    gives: tuple[str, ...],
) -> Any:
    """`run` on the batch as draws. Other arguments have its axes too, or serve all of it."""
    tensors = {name: as_tensor(name, value) for name, value in arguments.items()}
    first = next(iter(tensors.values()))
    batch = tf.shape(first)[:rank]
    count = tf.reduce_prod(batch)

    def as_draws(name: str, value: Tensor) -> Any:
        if name == "frame":
            return _repeated(value, count)
        names = axes.get(name, "draws").split()
        inner = sum(x[-1] != "?" for x in names) - (names[0] == "draws")
        if value.shape.rank > rank + inner and any(x[-1] == "?" for x in names):
            inner += 1
        if value.shape.rank < inner:
            raise FmgscError(f"{name} must be [{', '.join(names)}], not {list(value.shape)}")
        own = value.shape.rank - inner
        whole = tf.broadcast_to(value, tf.concat([batch, tf.shape(value)[own:]], 0))
        kept = own + (names[0] == "codewords")
        flat = tf.reshape(whole, tf.concat([[-1], tf.shape(value)[kept:]], 0))
        return tf.ensure_shape(flat, [None, *value.shape[kept:]])

    def as_batch(value: Tensor, has_rows: bool) -> Tensor:
        shape = tf.concat([batch, *[[-1]] * has_rows, tf.shape(value)[1:]], 0)
        known = [*first.shape[:rank], *[None] * has_rows, *value.shape[1:]]
        return tf.ensure_shape(tf.reshape(value, shape), known)

    results = run(**{name: as_draws(name, value) for name, value in tensors.items()})
    if isinstance(results, tuple):
        return tuple(as_batch(x, False) for x in results)
    return as_batch(results, bool(gives) and gives[0].split()[1] == "codewords")
