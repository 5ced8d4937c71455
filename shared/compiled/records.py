"""Records for kernels, declared as classes. mypy checks their fields, and numpy gets their layout."""

import math
import struct
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from swaywatch.shared.arrays import Floats, Ints, Singles

_TYPES: dict[Any, str] = {bool: "?", int: "<i8", float: "<f8", Ints: "<i8", Floats: "<f8", Singles: "<f4"}


class Record:
    """Never instantiated. A field is a bool, a number, a Record, or an array annotated with its shape."""


def fields(record: type[Record]) -> list[Any]:
    """As `np.dtype` takes them."""
    found: list[Any] = []
    for name, kind in get_type_hints(record, include_extras=True).items():
        if get_origin(kind) is Annotated:
            array, *shape = get_args(kind)
            found.append((name, _TYPES[array], tuple(shape)))
        else:
            found.append((name, _TYPES.get(kind) or fields(kind)))
    return found


def layout(record: type[Record]) -> np.dtype[np.void]:
    return np.dtype(fields(record))


def place_of(layout: np.dtype[np.void], *names: str) -> list[int]:
    """The first byte of each of these fields."""
    return [layout.fields[name][1] for name in names]  # type: ignore[index]


def packing(record: type[Record]) -> struct.Struct:
    """For Python, of one that holds no other. An array is as many values as it has."""
    codes = {"?": "?", "<i8": "q", "<f8": "d", "<f4": "f"}
    return struct.Struct(
        "<" + "".join(codes[kind] * math.prod(*shape or [()]) for _, kind, *shape in fields(record))
    )
