"""The arrays that kernels work on."""

import math
import sys
import threading
import weakref
from collections import deque
from typing import Any

import numpy as np
import numpy.typing as npt

from fmgsc_link._common import Array

ALIGNMENT = 64  # A cache line, in bytes.
_SLACK = 1024  # Bytes behind an array, which a whole vector at its end may touch.
_POOL_BYTES, _POOL_BUFFERS = 384 << 20, 48
_Buffers = list[tuple[Array, int]]
# What the last threads to end have left, for the threads of the next run.
_LEFT_BY_ENDED_THREADS = deque[_Buffers](maxlen=2)


class _Pool(threading.local):
    """A thread's recent buffers. Fresh memory costs page faults, as slow as the kernels are."""

    def __init__(self) -> None:
        try:
            self.buffers = _LEFT_BY_ENDED_THREADS.pop()
        except IndexError:
            self.buffers = []
        self._life = set[None]()  # Anything that can be watched; it goes when the thread ends.
        weakref.finalize(self._life, _LEFT_BY_ENDED_THREADS.append, self.buffers)

    def take(self, size: int) -> tuple[Array, int]:
        """The smallest buffer that no array uses, and the offset of its first cache line."""
        buffers = self.buffers
        best = None
        smallest = 8 * size
        for i, entry in enumerate(buffers):
            # Every view refers to its buffer, so a free one has just the pool's and the call's.
            if size <= len(entry[0]) <= smallest and sys.getrefcount(entry[0]) == 2:
                best = i
                smallest = len(entry[0])
        if best is not None:
            buffers.append(buffers.pop(best))
            return buffers[-1]
        raw = np.empty(size + size // 4, np.uint8)
        entry = raw, -raw.__array_interface__["data"][0] % ALIGNMENT
        buffers.append(entry)
        while (
            len(buffers) > _POOL_BUFFERS or sum(len(buffer) for buffer, _ in buffers) > _POOL_BYTES
        ):
            del buffers[0]
        return entry


_POOL = _Pool()
# glibc keeps free memory of up to twice the largest block that it has had back. Without this one,
# it gives up NumPy's temporaries after each chunk, and page faults take 7% of a fast link's time.
np.empty(31 << 20, np.uint8)


def empty(shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """An array that starts on a cache line, with 16 vectors of slack behind it.

    TensorFlow can share its memory, and a kernel may let its last stores overhang.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize + ALIGNMENT + _SLACK
    return np.ndarray(shape, dtype, *_POOL.take(size))


SINGLE = {"f": np.float32, "c": np.complex64}  # By the kind of a dtype.


def plain(values: npt.ArrayLike, dtype: npt.DTypeLike | None) -> Array:
    """A contiguous, writable array: any other kind would compile the kernel once more."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def floats(values: Array) -> Array:
    """Complex values as real and imaginary parts in turn."""
    return values.view(np.float32)


def per_draw(values: Array, draws: int) -> Array:
    """One value for each draw, from that or from one for all."""
    return (
        values if values.shape == (draws,) else plain(np.broadcast_to(values.ravel(), draws), None)
    )


def squared(values: Array) -> Array:
    """|x|²."""
    return np.asarray(values.real**2 + values.imag**2)


def by_block(values: Any) -> Any:
    """An array or tensor `[draws, N]` with an axis for the blocks, unless it has that."""
    return values[:, None] if len(values.shape) == 2 else values
