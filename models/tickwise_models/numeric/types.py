"""The kinds of array that kernels and columns hold. It does not import numba."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]  # a state, by path
Record: TypeAlias = Any  # one element of a structured array: mutable scalars, read by name
Records: TypeAlias = Any  # a structured array
