"""Loops over contiguous float arrays, four lanes at a time.

The rows here have 10 to 30 numbers. LLVM's own vectoriser unrolls for much longer ones, and leaves
these to its scalar remainder, which makes the models twice as slow. The order of the arithmetic is
also fixed, so that it does not depend on the processor's width. A matrix is taken several rows at
a time, which share their loads and their loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .compiler import KernelCompiler
from .jit import OPTIONS
from .types import Floats

_WIDTH = 4
_ROWS = 4
_NUMBER = ir.DoubleType()
_LANES = ir.VectorType(_NUMBER, _WIDTH)
_FUSED = ("contract",)


def dot(left: Floats, right: Floats) -> float:
    return float(left @ right)


def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """Each number of `out` is the `dot` of a row and the vector, to the last bit."""
    out[:] = matrix @ vector


def subtract_outer(matrix: Floats, vector: Floats, scale: float) -> None:
    matrix[:] = (matrix - np.outer(vector, vector)) * scale


def _in_strides(builder: Any, count: Any, stride: int, body: Callable[[Any, int], None]) -> None:
    """Emit `body(index, size)` for so many items at a time, then for each of the rest."""
    whole = builder.and_(count, count.type(-stride))
    for size, start, stop in ((stride, count.type(0), whole), (1, whole, count)):
        with cgutils.for_range_slice(builder, start, stop, count.type(size)) as (index, _):
            body(index, size)


def _each(builder: Any, count: Any, starts: list[Any], body: Callable[..., None]) -> None:
    """Emit `body` with pointers into some rows: to four numbers at a time, then to the rest."""

    def emit(index: Any, size: int) -> None:
        kind = _NUMBER if size == 1 else _LANES
        body(kind, *(builder.bitcast(builder.gep(at, [index]), kind.as_pointer()) for at in starts))

    _in_strides(builder, count, _WIDTH, emit)


def _each_few_rows(builder: Any, matrix: Any, body: Callable[[list[Any], list[Any]], None]) -> None:
    """Emit `body` with the indices of a few rows, and pointers to their starts."""
    height, width = cgutils.unpack_tuple(builder, matrix.shape)

    def emit(first: Any, size: int) -> None:
        indices = [builder.add(first, first.type(k)) for k in range(size)]
        body(indices, [builder.gep(matrix.data, [builder.mul(i, width)]) for i in indices])

    _in_strides(builder, height, _ROWS, emit)


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(pointer, align=np.dtype(float).alignment)


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    if kind is _NUMBER:
        return number
    lanes = _LANES(None)
    for lane in range(_WIDTH):
        lanes = builder.insert_element(lanes, number, cgutils.int32_t(lane))
    return lanes


def _emit_dots(builder: Any, rows: list[Any], vector: Any) -> list[Any]:
    kinds = _LANES, _NUMBER
    sums = [{k: cgutils.alloca_once_value(builder, k(None)) for k in kinds} for _ in rows]

    def add_products(kind: Any, shared: Any, *own: Any) -> None:
        factor = _load(builder, shared)
        for totals, pointer in zip(sums, own, strict=True):
            product = builder.fmul(_load(builder, pointer), factor, flags=_FUSED)
            added = builder.fadd(builder.load(totals[kind]), product, flags=_FUSED)
            builder.store(added, totals[kind])

    def total(lanes: Any, rest: Any) -> Any:
        a, b, c, d = (builder.extract_element(lanes, cgutils.int32_t(i)) for i in range(_WIDTH))
        return builder.fadd(builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), rest)

    _each(builder, vector.nitems, [vector.data, *rows], add_products)
    return [total(*(builder.load(totals[kind]) for kind in kinds)) for totals in sums]


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(signature.args, values, strict=True)
    return [context.make_array(k)(context, builder, v) for k, v in pairs if hasattr(k, "ndim")]


def _are_contiguous(axes: int, *arrays: Any) -> bool:
    return all((a.dtype, a.ndim, a.layout) == (types.float64, axes, "C") for a in arrays)


@intrinsic  # type: ignore[untyped-decorator]
def _dot(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = _arrays(context, builder, signature, values)
        return _emit_dots(builder, [second.data], first)[0]

    return (types.float64(left, right), emit) if _are_contiguous(1, left, right) else None


@intrinsic  # type: ignore[untyped-decorator]
def _multiply(typing: Any, matrix: Any, vector: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, factors, results = _arrays(context, builder, signature, values)

        def write(indices: list[Any], starts: list[Any]) -> None:
            for index, found in zip(indices, _emit_dots(builder, starts, factors), strict=True):
                builder.store(found, builder.gep(results.data, [index]))

        _each_few_rows(builder, rows, write)
        return context.get_dummy_value()

    fits = _are_contiguous(2, matrix) and _are_contiguous(1, vector, out)
    return (types.void(matrix, vector, out), emit) if fits else None


@intrinsic  # type: ignore[untyped-decorator]
def _subtract_outer(typing: Any, matrix: Any, vector: Any, scale: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, factors = _arrays(context, builder, signature, values)

        def update_rows(indices: list[Any], starts: list[Any]) -> None:
            own = [builder.load(builder.gep(factors.data, [index])) for index in indices]

            def update(kind: Any, source: Any, *targets: Any) -> None:
                shared, by = _load(builder, source), _spread(builder, values[2], kind)
                for factor, target in zip(own, targets, strict=True):
                    taken = builder.fmul(_spread(builder, factor, kind), shared, flags=_FUSED)
                    left = builder.fsub(_load(builder, target), taken, flags=_FUSED)
                    builder.store(builder.fmul(left, by, flags=_FUSED), target, align=8)

            _each(builder, factors.nitems, [factors.data, *starts], update)

        _each_few_rows(builder, rows, update_rows)
        return context.get_dummy_value()

    fits = _are_contiguous(2, matrix) and _are_contiguous(1, vector)
    return (types.void(matrix, vector, types.float64), emit) if fits else None


_INLINED = OPTIONS | {"fastmath": False, "pipeline_class": KernelCompiler}
overload(dot, _INLINED, strict=False)(lambda left, right: lambda left, right: _dot(left, right))
overload(multiply, _INLINED, strict=False)(
    lambda matrix, vector, out: lambda matrix, vector, out: _multiply(matrix, vector, out)
)
overload(subtract_outer, _INLINED, strict=False)(
    lambda matrix, vector, scale: lambda matrix, vector, by: _subtract_outer(matrix, vector, by)
)
