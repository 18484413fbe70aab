"""Series between NumPy and messages.

A packed field's payload is plain little-endian doubles, so it is copied whole. Going element by
element would take longer than a rule needs to dispatch the year.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridloop.v1.values_pb2 import Series

Array = NDArray[np.float64]
# One number for all steps, or an array with a number for each.
Value = float | Array
# A number that may also vary by step has a twin, named like it with this ending, for the series.
SERIES_SUFFIX = "_series"


def to_array(series: Series) -> Array:
    """Return the values, read-only."""
    count = len(series.values)
    header, packed = _header(8 * count), series.SerializeToString()
    if count and packed.startswith(header):
        return np.frombuffer(packed[len(header) :], dtype="<f8", count=count)
    return np.array(series.values, dtype=np.float64)


def sum_of(parts: Iterable[Series]) -> Array:
    """Step by step, of series that are equally long."""
    return np.asarray(np.sum([to_array(part) for part in parts], axis=0))


def fill(series: Series, values: ArrayLike) -> None:
    """Replace the values, in place because a copy of a message costs as much again."""
    payload = np.ascontiguousarray(values, dtype="<f8")
    series.ParseFromString(b"".join((_header(payload.nbytes), payload.data)))


@lru_cache(maxsize=32)
def _header(length: int) -> bytes:
    """The tag of field 1, then the payload's length as a varint."""
    header = bytearray(b"\x0a")
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length])
