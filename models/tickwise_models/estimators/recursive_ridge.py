"""Recursive ridge regression as a river estimator."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..numeric import ridge
from ..numeric.jit import Direct, entry
from ..numeric.ridge import Ridge, new_ridge
from ..numeric.state import copy_widened
from ..numeric.types import Floats
from ..options import RidgeOptions
from .base import LEARN, RowRegressor
from .checks import check_number


class _State(NamedTuple):
    regression: Ridge
    scratch: Floats  # (1 + features,): a constant, then the features


@entry
def _run(state: _State, rows: Floats, out: Floats, mode: int, weight: float) -> None:
    inputs = state.scratch
    inputs[0] = 1.0
    for i in range(len(rows)):
        for j in range(1, len(inputs)):
            inputs[j] = 0.0 if math.isnan(rows[i, j]) else rows[i, j]
        out[i] = ridge.predict(state.regression, 0, inputs)
        if mode == LEARN:
            ridge.learn(state.regression, 0, inputs, rows[i, 0], weight)


_RUN = Direct(_run)


class RecursiveRidge(RowRegressor):
    """Linear regression that is, after every sample, the exact ridge solution for all so far.

    There is no learning rate to tune. The price is time and memory that grow with the square of
    the number of features. Features are not scaled, so the penalty is in their units, and it
    applies to the intercept too. An absent feature counts as 0.

    Parameters
    ----------
    penalty
        The weight of the squared coefficients in the loss.
    forgetting
        What each sample leaves of the weight of earlier ones, from 0.9 to 1.

    Examples
    --------
    >>> model = RecursiveRidge(penalty=1e-6)
    >>> for size in range(10):
    ...     model.learn_one({"size": size}, 3 * size + 1)
    >>> round(model.predict_one({"size": 20}), 3)
    61.0

    References
    ----------
    Plackett (1950) for the recursion, and Hoerl and Kennard (1970) for the penalty.
    """

    def __init__(self, penalty: float = 0.1, forgetting: float = 1.0) -> None:
        self.penalty = penalty
        self.forgetting = forgetting
        self._options = RidgeOptions(penalty=penalty, forgetting=forgetting)
        super().__init__()

    def learn_one(self, x: dict[Any, Any], y: float, w: float = 1.0) -> None:
        """Learn a sample with the weight `w`."""
        check_number("the weight", w)
        if w < 0:
            raise ValueError(f"the weight must not be negative, not {w!r}")
        if self._load(x, y) or self._admit(x, y):
            _RUN.call(self._state, self._row, self._out, LEARN, float(w))

    @property
    def intercept(self) -> float:
        return 0.0 if self._state is None else float(self._state.regression.coef[0, 0])

    @property
    def weights(self) -> dict[Hashable, float]:
        """The coefficient of each feature."""
        if self._state is None:
            return {}
        return dict(zip(self._names, self._state.regression.coef[0, 1:].tolist(), strict=True))

    def _new_state(self) -> _State:
        width = 1 + len(self._names)
        return _State(new_ridge(self._options, width), np.zeros(width))

    def _inherit(self, old: _State) -> None:
        copy_widened(old, self._state)

    def _pass(self, rows: Floats, out: Floats, mode: int) -> None:
        _RUN.call(self._state, rows, out, mode, 1.0)
