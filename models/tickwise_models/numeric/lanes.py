"""Loops over contiguous float arrays, four lanes at a time.

The rows here have 10 to 30 numbers. LLVM's own vectoriser unrolls for much longer ones, and leaves
these to its scalar remainder, which makes the models twice as slow. The order of the arithmetic is
also fixed, so that it does not depend on the processor's width.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .types import Floats

_WIDTH = 4
_NUMBER = ir.DoubleType()
_LANES = ir.VectorType(_NUMBER, _WIDTH)
_FUSED = ("contract",)


def dot(left: Floats, right: Floats) -> float:
    return float(left @ right)


def subtract_and_scale(row: Floats, factor: float, other: Floats, scale: float) -> None:
    """row = (row - factor * other) * scale"""
    row[:] = (row - factor * other) * scale


def _each(builder: Any, arrays: list[Any], body: Callable[..., None]) -> None:
    """Emit `body` with pointers into the arrays: to four numbers at a time, then to the rest."""
    count = arrays[0].nitems
    whole = builder.and_(count, count.type(-_WIDTH))
    for kind, start, stop, step in (
        (_LANES, count.type(0), whole, _WIDTH),
        (_NUMBER, whole, count, 1),
    ):
        with cgutils.for_range_slice(builder, start, stop, count.type(step)) as (index, _):
            body(
                kind,
                *(builder.bitcast(builder.gep(a.data, [index]), kind.as_pointer()) for a in arrays),
            )


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(pointer, align=np.dtype(float).alignment)


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    if kind is _NUMBER:
        return number
    lanes = _LANES(None)
    for lane in range(_WIDTH):
        lanes = builder.insert_element(lanes, number, cgutils.int32_t(lane))
    return lanes


def _are_contiguous(*arrays: Any) -> bool:
    return all((a.dtype, a.ndim, a.layout) == (types.float64, 1, "C") for a in arrays)


@intrinsic  # type: ignore[untyped-decorator]
def _dot(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(k)(context, builder, v)
            for k, v in zip(signature.args, values, strict=True)
        ]
        sums = {kind: cgutils.alloca_once_value(builder, kind(None)) for kind in (_LANES, _NUMBER)}

        def add_product(kind: Any, a: Any, b: Any) -> None:
            product = builder.fmul(_load(builder, a), _load(builder, b), flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums[kind]), product, flags=_FUSED), sums[kind])

        _each(builder, arrays, add_product)
        lanes = builder.load(sums[_LANES])
        a, b, c, d = (builder.extract_element(lanes, cgutils.int32_t(i)) for i in range(_WIDTH))
        return builder.fadd(
            builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), builder.load(sums[_NUMBER])
        )

    return (types.float64(left, right), emit) if _are_contiguous(left, right) else None


@intrinsic  # type: ignore[untyped-decorator]
def _subtract_and_scale(typing: Any, row: Any, factor: Any, other: Any, scale: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2)
        ]

        def update(kind: Any, target: Any, source: Any) -> None:
            times, by = (_spread(builder, values[i], kind) for i in (1, 3))
            taken = builder.fmul(times, _load(builder, source), flags=_FUSED)
            left = builder.fsub(_load(builder, target), taken, flags=_FUSED)
            builder.store(builder.fmul(left, by, flags=_FUSED), target, align=8)

        _each(builder, arrays, update)
        return context.get_dummy_value()

    signature = types.void(row, types.float64, other, types.float64)
    return (signature, emit) if _are_contiguous(row, other) else None


_INLINED = {"_nrt": False, "forceinline": True, "fastmath": False}
overload(dot, _INLINED, strict=False)(lambda left, right: lambda left, right: _dot(left, right))
overload(subtract_and_scale, _INLINED, strict=False)(
    lambda row, factor, other, scale: (
        lambda row, factor, other, scale: _subtract_and_scale(row, factor, other, scale)
    )
)
