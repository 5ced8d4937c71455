"""Bytes in kernels, at any alignment. Nothing here checks a bound."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.kernels import inner

LINE_BYTES = 64  # of the processor's cache


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [at])


def _copy(context: Any, into: Any, to: Any, source: Any, at: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _address(context, builder, into, *arguments[:2])
        cgutils.raw_memcpy(  # type: ignore[no-untyped-call]
            builder, target, _address(context, builder, source, *arguments[2:4]), arguments[4], 1
        )

    signature = types.void(into, types.int64, source, types.int64, types.int64)
    return (signature, generate) if into.layout == source.layout == "C" else None


# copy(into, to, source, at, size), between arrays of any type. All three numbers count bytes.
copy = cast(Callable[[Any, int, Any, int, int], None], intrinsic(_copy))


def _prefetch(context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, word = _address(context, builder, array, *arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        # For reading, into the second level of cache, as data.
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, types.int64), generate


_prefetch_line = cast(Callable[[Any, int], None], intrinsic(_prefetch))


@inner
def prefetch(array: Octets, at: int, lines: int) -> None:
    """Asks for so many lines of the cache from that byte on, and does not wait. Any address is safe."""
    for line in range(lines):
        _prefetch_line(array, at + line * LINE_BYTES)


@inner
def little_endian(data: Octets, at: int, size: int) -> int:
    """Unsigned, unless it has eight bytes."""
    value = 0
    for k in range(size):
        value |= np.int64(data[at + k]) << 8 * k  # type: ignore[assignment]
    return value


@inner
def starts_with(data: Octets, at: int, expected: Octets) -> bool:
    differs = False
    for k in range(len(expected)):
        differs |= data[at + k] != expected[k]
    return not differs


def constant(value: bytes) -> Octets:
    return np.frombuffer(value, np.uint8)
