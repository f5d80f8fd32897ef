"""Arrays inside recipes."""

import base64
import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator

from svdspect.arrays import FloatArray, finite_array, read_only
from svdspect.errors import InputError

MOST_VALUES = 20_000_000  # in a recipe
MOST_IN_FILE = 512**3  # in a file of projections, or of an image
PACKED = "packed:"


@dataclass(frozen=True, eq=False)
class FrozenArray:
    """Finite values that are not negative, and that compare and hash by content."""

    values: FloatArray

    @cached_property
    def packed(self) -> str:
        """One line of text that holds the values exactly, so that a saved recipe is whole."""
        header = ",".join(map(str, self.values.shape))
        data = zlib.compress(self.values.astype("<f8").tobytes())
        return f"{PACKED}{header}:{base64.b64encode(data).decode()}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenArray) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash(self.packed)

    def __repr__(self) -> str:
        return f"an array of shape {self.values.shape}"


def require_size(shape: tuple[int, ...], most: int = MOST_VALUES) -> None:
    """Refuse an array that is too large, before it is read."""
    if math.prod(shape) > most:
        raise InputError(f"has shape {shape}, and the limit is {most:,} values.")


def _frozen(value: Any) -> FrozenArray:
    if isinstance(value, FrozenArray):
        return value
    values = _unpacked(value) if isinstance(value, str) else value
    array = finite_array(values, "is an array that", non_negative=True)
    require_size(array.shape)
    return FrozenArray(read_only(np.array(array, order="C")))


def _unpacked(text: str) -> FloatArray:
    if not text.startswith(PACKED):
        raise InputError("must be an array. Only a recipe file can name a file.", value=text)
    header, _, data = text.removeprefix(PACKED).partition(":")
    try:
        shape = tuple(map(int, header.split(",")))
        require_size(shape)
        raw = zlib.decompressobj().decompress(base64.b64decode(data), 8 * math.prod(shape) + 1)
        return np.frombuffer(raw, "<f8").reshape(shape)
    except (ValueError, zlib.error):
        raise InputError("is a damaged array.", value=text) from None


def with_axes(*names: str, optional: int = 0) -> AfterValidator:
    """Mark an array as having some axes, of which the first few may be ``optional``."""

    def check(array: FrozenArray) -> FrozenArray:
        if not 0 <= len(names) - array.values.ndim <= optional or not array.values.size:
            raise InputError(f"must have the axes ({', '.join(names)}).", value=array)
        return array

    return AfterValidator(check)


Array = Annotated[
    FrozenArray,
    PlainValidator(_frozen),
    PlainSerializer(lambda array: array.packed, return_type=str),
]
ImageOrVolume = Annotated[Array, with_axes("z", "y", "x", optional=1)]
