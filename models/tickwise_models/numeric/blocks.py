"""A whole state in one block of memory, so that a kernel can go through many in one call.

States of one shape have each array at the same place in their blocks. A kernel is given one of
them, and reaches any other as `shifted(state, offset)`: the same arrays, so many bytes on.
"""

import ctypes
import threading
import weakref
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from .jit import kernel
from .state import Arrays, all_arrays, is_saved, rebuilt
from .types import Records

Block: TypeAlias = NDArray[np.uint64]  # every number of a state is one of these words

_State = TypeVar("_State")
_SLAB_BYTES = 16 * 2**20
_CACHE_LINE = 64  # bytes


class BlockLayout:
    """Where the arrays of some named states lie in a block. The saved ones come first."""

    def __init__(self, states: Mapping[str, Any]) -> None:
        self._states = states
        found = [pair for name, state in states.items() for pair in all_arrays(state, name)]
        self._arrays = dict(sorted(found, key=lambda pair: not is_saved(pair[0])))
        ends = np.cumsum([0, *(array.nbytes // 8 for array in self._arrays.values())]).tolist()
        self._starts = dict(zip(self._arrays, ends, strict=False))
        self.words: int = ends[-1]
        self.saved_words: int = ends[sum(map(is_saved, self._arrays))]
        self.shapes = tuple((path, array.shape) for path, array in self._arrays.items())

    def _view(self, block: Block, path: str) -> NDArray[Any]:
        like = self._arrays[path]
        return np.ndarray(like.shape, like.dtype, block, 8 * self._starts[path])

    def arrays(self, block: Block) -> Arrays:
        """Views of a block, by path."""
        return {path: self._view(block, path) for path in self._arrays}

    def states(self, block: Block) -> dict[str, Any]:
        """Views of a block, as the named tuples that kernels take."""
        return {
            name: rebuilt(state, name, lambda path, _: self._view(block, path))
            for name, state in self._states.items()
        }

    def fill(self, block: Block) -> None:
        """Write the values of the states that the layout was made from."""
        for path, array in self._arrays.items():
            self._view(block, path)[...] = array


class BlockAllocator:
    """Hands out blocks from large slabs, and takes each back once nothing refers to it.

    NumPy puts a large array on huge pages. A live tick touches a little of each of many blocks,
    and on small pages a fifth of the kernels' time goes to looking up their addresses.
    """

    def __init__(self, words: int) -> None:
        self._words, self._slab_blocks = words, 1
        self._free: list[Block] = []
        self._lock = threading.Lock()

    def copy_of(self, block: Block) -> Block:
        with self._lock:
            if not self._free:
                self._free.extend(np.empty((self._slab_blocks, self._words), np.uint64)[::-1])
                most = max(_SLAB_BYTES // (8 * self._words), 1)
                self._slab_blocks = min(8 * self._slab_blocks, most)
            space = self._free.pop()
        space[:] = block
        # A view of `space` would refer to its slab, so only an owner of its own can tell its end.
        owner = (ctypes.c_uint64 * self._words).from_buffer(space.data)
        weakref.finalize(owner, self._free.append, space)
        return np.frombuffer(memoryview(owner), np.uint64)

    def trim(self) -> None:
        """Give back the slabs that hold no series. Any thread may free a block meanwhile."""
        with self._lock:
            free: list[Any] = self._free[: (count := len(self._free))]
            counts = Counter(id(space.base) for space in free)
            self._free[:count] = [s for s in free if counts[id(s.base)] * s.size < s.base.size]


def _shifted_in_python(state: _State, offset: int) -> _State:
    def shift(_: str, array: NDArray[Any]) -> NDArray[Any]:
        memory = (ctypes.c_char * array.nbytes).from_address(array.ctypes.data + int(offset))
        return np.ndarray(array.shape, array.dtype, memoryview(memory))

    moved: _State = rebuilt(state, "", shift)
    return moved


def _emit_shift(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            moved = _emit_shift(context, builder, part, builder.extract_value(value, index), offset)
            value = builder.insert_value(value, moved, index)
        return value
    if isinstance(kind, types.Record):
        return cgutils.pointer_add(builder, value, offset)
    array = context.make_array(kind)(context, builder, value)
    array.data = cgutils.pointer_add(builder, array.data, offset)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def _shifted(typing: Any, state: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _emit_shift(context, builder, state, *values)

    return state(state, types.int64), emit


# The state `offset` bytes on. Nothing checks that a block of the same layout is there.
shifted = _shifted_in_python if config.DISABLE_JIT else _shifted


def _emit_prefetch(context: Any, builder: Any, kind: Any, value: Any) -> None:
    if isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            _emit_prefetch(context, builder, part, builder.extract_value(value, index))
        return
    if isinstance(kind, types.Record):
        start, size = value, cgutils.intp_t(kind.size)
    else:
        array = context.make_array(kind)(context, builder, value)
        start, size = array.data, builder.mul(array.nitems, array.itemsize)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    to_second_level = [cgutils.int32_t(flag) for flag in (0, 2, 1)]  # a read, locality 2, of data
    line = cgutils.intp_t(_CACHE_LINE)
    with cgutils.for_range_slice(builder, cgutils.intp_t(0), size, line) as (at, _):
        address = cgutils.pointer_add(builder, start, at, cgutils.voidptr_t)
        builder.call(fetch, [address, *to_second_level])


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _emit_prefetch(context, builder, state, *values)

    return types.none(state), emit


prefetch = (lambda state: None) if config.DISABLE_JIT else _prefetch


@kernel
def prefetch_next(first: Any, runs: Records, index: int) -> None:
    """Start loading the state of the run after this one: live, none of them is in the cache."""
    if index + 1 < len(runs):
        prefetch(shifted(first, runs[index + 1].offset))
