"""The service's whole forecaster as a river estimator."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from river.time_series import base

from ..forecaster import MODELS, Forecaster
from ..numeric.state import VERSION, migrated
from ..numeric.types import Record
from ..options import ModelName, Options, Transform
from .checks import check_number


class SeriesForecaster(base.Forecaster):
    """A blend of the models and "no change" that forecasts a series from its raw values.

    Changes are divided by their recent volatility, each model forecasts the next, and the blend
    weights them by their record. Its strong priors are meant for near random walks, such as
    prices: it is slow to trust a pattern. Steps have no clock, so no calendar effect is learned.
    The models are trained one step ahead; further steps feed their own forecasts back in.

    Parameters
    ----------
    models
        The members of the blend, from "fuzzy", "esn" and "ridge".
    transform
        How a change is measured: "difference", or "log" for a positive series.
    level
        The share of values that the interval should hold.
    lags
        How many of the latest changes are inputs.
    drivers
        The keys of `x` whose changes are inputs too. Other keys are ignored.
    driver_transform
        As `transform`, for the drivers.

    Examples
    --------
    >>> model = SeriesForecaster()
    >>> for t in range(1000):
    ...     model.learn_one(100 + t % 2)
    >>> [round(value) for value in model.forecast(3)]
    [100, 101, 100]
    >>> lower, upper = model.interval()
    >>> lower <= model.forecast(1)[0] <= upper
    True

    References
    ----------
    Souza (2024) for the fuzzy rules, and Pergher (2022) for the echo state network.
    """

    def __init__(
        self,
        models: Sequence[ModelName] = ("fuzzy", "esn"),
        transform: Transform = "difference",
        level: float = 0.95,
        lags: int = 3,
        drivers: Sequence[Hashable] | None = None,
        driver_transform: Transform = "difference",
    ) -> None:
        self.models = models
        self.transform = transform
        self.level = level
        self.lags = lags
        self.drivers = drivers
        self.driver_transform = driver_transform
        if not set(models) <= set(MODELS):
            raise ValueError(f"models must be among {', '.join(MODELS)}, not {models!r}")
        if isinstance(drivers, str):
            raise ValueError(f"drivers must be a list of names, not {drivers!r}")
        for choice in (transform, driver_transform):
            if choice not in ("log", "difference"):
                raise ValueError(f"a transform must be 'log' or 'difference', not {choice!r}")
        self._drivers = list(drivers or ())
        self._steps = 0
        self._forecaster = self._new_forecaster()

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Learn the next value, and the drivers as of that step."""
        _check("the value", y, self.transform)
        self._forecaster.run([self._steps], [y], self._driver_values(x))
        self._steps += 1

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` values. `xs` holds the drivers at those steps; else they stay put."""
        if horizon < 1:
            raise ValueError(f"horizon must be at least 1, not {horizon!r}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs must have one entry for each of {horizon} steps, not {len(xs)}")
        drivers = [self._driver_values(x) for x in xs or [{}] * horizon]
        path = [_point(self._forecaster.latest)]
        if self._steps == 0 or horizon == 1:
            return path * horizon
        ahead = self._new_forecaster()
        ahead.restore(self._forecaster.arrays())
        for step, known in enumerate(drivers[:-1], self._steps):
            path.append(_point(ahead.run([step], path[-1:], known).steps[0]))
        return path

    def interval(self) -> tuple[float, float]:
        """Bounds that should hold the next value with probability `level`; infinite at first."""
        step = self._forecaster.latest
        if self._steps == 0 or math.isnan(step["lower"]):
            return -math.inf, math.inf
        return float(step["lower"]), float(step["upper"])

    def _driver_values(self, x: dict[Any, Any] | None) -> list[float]:
        x = x or {}
        for name in self._drivers:
            if name in x:
                _check(f"driver {name!r}", x[name], self.driver_transform)
        return [x.get(name, math.nan) for name in self._drivers]

    def _new_forecaster(self) -> Forecaster:
        options = Options(
            models=tuple(self.models), transform=self.transform, level=self.level, lags=self.lags
        )
        return Forecaster(options, [self.driver_transform] * len(self._drivers))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_forecaster": self._forecaster.arrays(), "_version": VERSION}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._forecaster = self._new_forecaster()
        self._forecaster.restore(migrated(saved["_forecaster"], vars(self).pop("_version", 1)))


def _check(label: str, value: float, transform: Transform) -> None:
    check_number(label, value)
    if transform == "log" and value <= 0:
        raise ValueError(f"{label} must be positive under the log transform, not {value!r}")


def _point(step: Record) -> float:
    """A step's forecast, or "no change" while it has none."""
    return float(step["forecast"] if math.isfinite(step["forecast"]) else step["value"])
