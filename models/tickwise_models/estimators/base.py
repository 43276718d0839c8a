"""What the regressors share: from river's dicts to the rows that kernels read.

A row is the target, then the features in the order of their first appearance, with NaN for one
that is absent.
"""

import abc
import math
import struct
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from river import base

from ..numeric.state import VERSION, copy_arrays, migrated, named_arrays
from ..numeric.types import Floats
from .checks import LARGEST, check_features, check_number

# What a pass over rows does after it predicts each: nothing, move on in time, or also train.
PREDICT, FOLLOW, LEARN = range(3)


class RowRegressor(base.Regressor):
    """A regressor whose state is named tuples of arrays, which widen as features appear.

    The first `warmup` samples are held back, for `_calibrate`, and then learned. Until then the
    prediction is their mean target.
    """

    def __init__(self, warmup: int = 0) -> None:
        self._warmup = warmup
        self._held: list[tuple[dict[Any, float], float]] = []
        self._state: Any = None
        self._set_names([])

    @abc.abstractmethod
    def _new_state(self) -> Any:
        """An untrained state for `_names`."""

    @abc.abstractmethod
    def _inherit(self, old: Any) -> None:
        """Copy into the state what one with fewer features had learned."""

    @abc.abstractmethod
    def _pass(self, rows: Floats, out: Floats, mode: int) -> None:
        """Go through rows, writing the prediction for each to `out`."""

    def _calibrate(self, rows: Floats) -> None:
        """Look at the held samples before they are learned."""

    def predict_one(self, x: dict[Any, Any]) -> float:
        """The prediction for `x`. It learns nothing, and ignores features not yet learned."""
        if not self._load(x, 0.0):
            check_features(x)
            if self._state is None:
                return sum(y for _, y in self._held) / max(len(self._held), 1)
            self._row[0] = self._as_row(x, 0.0)
        self._pass(self._row, self._out, PREDICT)
        return self._out.item()

    def learn_one(self, x: dict[Any, Any], y: float) -> None:
        """Learn a sample. One that holds NaN or infinity is refused, and changes nothing."""
        if self._load(x, y) or self._admit(x, y):
            self._pass(self._row, self._out, LEARN)

    def run(
        self,
        features: ArrayLike,
        targets: ArrayLike,
        *,
        names: Sequence[Hashable] | None = None,
        learn: bool = True,
    ) -> Floats:
        """Predict each row of `features` and then learn it, as a loop over dicts would.

        Columns are called `names`, by default 0, 1, 2 and so on. With `learn=False` nothing is
        trained, but a model with a memory still follows the samples.
        """
        table, y = np.asarray(features, np.float64), np.asarray(targets, np.float64)
        if table.ndim != 2 or y.shape != table.shape[:1]:
            raise ValueError(
                "features must have shape (samples, features) and targets (samples,), "
                f"not {table.shape} and {y.shape}"
            )
        names = range(table.shape[1]) if names is None else names
        if not len(names) == len(set(names)) == table.shape[1]:
            raise ValueError(f"names must be {table.shape[1]} different names, not {names!r}")
        usable = (np.abs(table) < LARGEST).all(axis=1) & (np.abs(y) < LARGEST)
        if not usable.all():
            raise ValueError(f"row {usable.argmin()} must be finite and under {LARGEST:g} in size")

        out, done = np.empty(len(y)), 0
        # The warm-up, and the first row, which may bring new features, go one at a time.
        while done < len(y) and (self._state is None or (learn and done == 0)):
            x = dict(zip(names, table[done].tolist(), strict=True))
            out[done] = self.predict_one(x)
            if learn:
                self.learn_one(x, y[done])
            done += 1
        if done < len(y):
            rows = np.full((len(y) - done, 1 + len(self._names)), np.nan)
            rows[:, 0] = y[done:]
            for name, column in zip(names, table[done:].T, strict=True):
                if name in self._names:
                    rows[:, 1 + self._names.index(name)] = column
            self._pass(rows, out[done:], LEARN if learn else FOLLOW)
        return out

    def _load(self, x: dict[Any, Any], y: float) -> bool:
        """Fill the row in the usual case: the known features, all usable. Otherwise False."""
        if len(x) != len(self._names) or self._state is None:
            return False
        try:
            values = self._pick(x)
            self._pack(y, *values)
            return math.hypot(y, *values) < LARGEST
        except (KeyError, TypeError, struct.error):
            return False

    def _admit(self, x: dict[Any, Any], y: float) -> bool:
        """Check any sample and fill the row. False if the warm-up took it instead."""
        check_features(x)
        check_number("the target", y)
        if self._state is not None or self._warmup == 0:
            self._widen(x)
            self._row[0] = self._as_row(x, y)
            return True
        self._held.append((dict(x), float(y)))
        if len(self._held) >= self._warmup:
            self._widen(name for held, _ in self._held for name in held)
            rows = np.array([self._as_row(*sample) for sample in self._held], np.float64)
            self._held = []
            self._calibrate(rows)
            self._pass(rows, np.empty(len(rows)), LEARN)
        return False

    def _as_row(self, x: dict[Any, Any], y: float) -> list[float]:
        return [y, *(x.get(name, math.nan) for name in self._names)]

    def _widen(self, names: Iterable[Hashable]) -> None:
        # Sorted, so that the order of a dict's keys decides nothing.
        new, old = sorted(set(names).difference(self._names), key=str), self._state
        if new or old is None:
            self._set_names(self._names + new)
            self._state = self._new_state()
            if old is not None:
                self._inherit(old)

    def _set_names(self, names: list[Hashable]) -> None:
        self._names = names
        self._row, self._out = np.zeros((1, 1 + len(names))), np.zeros(1)
        self._pack = partial(struct.Struct(f"{1 + len(names)}d").pack_into, self._row.data, 0)
        # With fewer than two keys, itemgetter gives no tuple.
        self._pick = itemgetter(*names) if len(names) > 1 else lambda x: [x[n] for n in names]

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_row", "_out", "_pack", "_pick")
        saved = {name: value for name, value in vars(self).items() if name not in derived}
        if self._state is not None:
            saved["_state"] = dict(named_arrays(self._state, "state"))
        return saved | {"_version": VERSION}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        version = vars(self).pop("_version", 1)
        self._set_names(self._names)
        if self._state is not None:
            self._state = self._new_state()
            arrays = migrated(saved["_state"], version)
            copy_arrays(arrays, dict(named_arrays(self._state, "state")))
