"""The service's whole forecaster as a river estimator."""

import math
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from river.time_series import base

from ..combine.quantiles import Levels
from ..detail.quantiles import quantile_values
from ..forecaster import MODELS, Forecaster, warm_up
from ..inputs.market import BID_SIZE, MARKET_FIELDS, SIDE, SIDES, carried
from ..inputs.registry import RANGE
from ..numeric.state import VERSION, migrated
from ..numeric.types import Floats, Record
from ..options import ModelName, Options, Transform
from ..options.horizons import Horizon
from .checks import check_number


class SeriesForecaster(base.Forecaster):
    """A blend of the models and "no change" that forecasts a series from its raw values.

    Changes are divided by their recent volatility, each model forecasts the next, and the blend
    weights them by their record. Its strong priors are meant for near random walks, such as
    prices: it is slow to trust a pattern. Steps have no clock, so no calendar effect is learned.
    `forecast` feeds the one-step models their own forecasts, and `forecast_at` needs no such loop.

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
        The keys of `x` whose changes are inputs too.
    driver_transform
        As `transform`, for the drivers.
    inputs
        The keys of `x` whose levels are inputs. So are "bid_size" and "ask_size", with "bid" and
        "ask", and "side" ("buy" or "sell") with "volume"; and for `volatility`, "high" and "low".
        Other keys are ignored.
    horizons
        Numbers of steps for which models are trained directly: see `forecast_at`.
    quantile_levels
        Those of `quantiles` and `expected_shortfall`.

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
        inputs: Sequence[str] | None = None,
        horizons: Sequence[int] | None = None,
        quantile_levels: Sequence[float] = Options.quantiles,
    ) -> None:
        self.models = models
        self.transform = transform
        self.level = level
        self.lags = lags
        self.drivers = drivers
        self.driver_transform = driver_transform
        self.inputs = inputs
        self.horizons = horizons
        self.quantile_levels = quantile_levels
        if isinstance(inputs, str) or not all(
            isinstance(n, str) and n.isprintable() for n in inputs or ()
        ):
            raise ValueError(f"inputs must be a list of names, not {inputs!r}")
        if not set(models) <= set(MODELS):
            raise ValueError(f"models must be among {', '.join(MODELS)}, not {models!r}")
        if isinstance(drivers, str):
            raise ValueError(f"drivers must be a list of names, not {drivers!r}")
        for choice in (transform, driver_transform):
            if choice not in ("log", "difference"):
                raise ValueError(f"a transform must be 'log' or 'difference', not {choice!r}")
        self._drivers = list(drivers or ())
        self._steps = 0
        self._forecaster = self._new_forecaster(list(dict.fromkeys(inputs or ())))

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Learn the next value, and the drivers and inputs as of that step."""
        _check("the value", y, self.transform)
        given, market, span, model = self._given(x), _market(x), _span(x), self._forecaster
        sources = [RANGE] if span else []
        if market is not None:
            sources += [name for name, rows in carried(market).items() if rows[0]]
        if not set(sources) <= set(model.inputs.added):
            if self._steps:
                self._forecaster = model.reshaped(model.options, sources)
            else:
                self._forecaster = self._new_forecaster((*model.inputs.added, *sources))
        if not self._steps:
            warm_up(model.options)
        self._forecaster.run([self._steps], [y], given, span, market)
        self._steps += 1

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` values. `xs` holds the drivers at those steps; else they stay put."""
        if horizon < 1:
            raise ValueError(f"horizon must be at least 1, not {horizon!r}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs must have one entry for each of {horizon} steps, not {len(xs)}")
        drivers = [self._given(x) for x in xs or [{}] * horizon]
        path = [_point(self._forecaster.latest)]
        if self._steps == 0 or horizon == 1:
            return path * horizon
        ahead = self._new_forecaster(self._forecaster.inputs.added)
        ahead.restore(self._forecaster.arrays())
        for step, known in enumerate(drivers[:-1], self._steps):
            path.append(_point(ahead.run([step], path[-1:], known).steps[0]))
        return path

    def forecast_at(self, horizon: int) -> float:
        """The value so many steps ahead, by the models of one of the `horizons`."""
        return _point(self._step_of(horizon))

    def interval(self, horizon: int | None = None) -> tuple[float, float]:
        """Bounds that should hold the next value, or a horizon's, with probability `level`.

        They are infinite at first.
        """
        step = self._forecaster.latest if horizon is None else self._step_of(horizon)
        if self._steps == 0 or math.isnan(step["lower"]):
            return -math.inf, math.inf
        return float(step["lower"]), float(step["upper"])

    def volatility(self, horizon: int | None = None) -> float:
        """The standard deviation of the next transformed change, or a horizon's. NaN at first."""
        step = self._forecaster.latest if horizon is None else self._step_of(horizon)
        return (
            math.nan if self._steps == 0 or math.isnan(step["lower"]) else float(step["deviation"])
        )

    def quantiles(self, horizon: int | None = None) -> dict[float, float]:
        """Of the next value, or a horizon's, by level. NaN at first."""
        return self._by_level(horizon, lambda levels: levels.scaled)

    def expected_shortfall(self, horizon: int | None = None) -> dict[float, float]:
        """The mean of the value beyond each of the `quantiles`. NaN at first.

        That is below the quantile for a level of 0.5 or less, and else above it.
        """
        return self._by_level(horizon, lambda levels: levels.shortfalls)

    def _by_level(
        self, horizon: int | None, pick: Callable[[Levels], Floats]
    ) -> dict[float, float]:
        volatility, model = self.volatility(horizon), self._forecaster
        served = (
            model.states["ensemble"]
            if horizon is None
            else model.states[f"horizon.{horizon}"].ensemble
        )
        scaled = pick(served.quantiles.scratch)
        values = quantile_values(served.forecasts[-1], volatility, scaled, self.transform == "log")
        return dict(zip(model.options.quantiles, values.tolist(), strict=True))

    def _step_of(self, horizon: int) -> Record:
        if horizon not in (self.horizons or ()):
            raise ValueError(f"{horizon!r} is not among the horizons, which are {self.horizons!r}")
        return self._forecaster.states[f"horizon.{horizon}"].steps[0]

    def _given(self, x: dict[Any, Any] | None) -> list[float]:
        x, inputs = x or {}, self._forecaster.inputs.users
        for name in self._drivers:
            if name in x:
                _check(f"driver {name!r}", x[name], self.driver_transform)
        for name in x.keys() & inputs:
            check_number(f"input {name!r}", x[name])
        return [x.get(name, math.nan) for name in (*self._drivers, *inputs)]

    def _new_forecaster(self, added: Sequence[str]) -> Forecaster:
        options = Options(
            models=tuple(self.models),
            transform=self.transform,
            level=self.level,
            lags=self.lags,
            quantiles=tuple(sorted(set(self.quantile_levels))),
            horizons=tuple(map(Horizon.of_steps, self.horizons or ())),
        )
        return Forecaster(options, [self.driver_transform] * len(self._drivers), added)

    def __getstate__(self) -> dict[str, Any]:
        model = self._forecaster
        saved = {"_forecaster": model.arrays(), "_added": model.inputs.added, "_version": VERSION}
        return vars(self) | saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(inputs=None, horizons=None, quantile_levels=Options.quantiles)
        vars(self).update(saved)
        self._forecaster = self._new_forecaster(vars(self).pop("_added", ()))
        self._forecaster.restore(migrated(saved["_forecaster"], vars(self).pop("_version", 1)))


def _number(given: Any) -> float:
    return float(given) if isinstance(given, Real) and abs(float(given)) <= 1e100 else math.nan


def _span(x: dict[Any, Any] | None) -> float:
    span = _number(x["high"]) - _number(x.get("low")) if x and "high" in x else 0.0
    return span if span > 0 else 0.0


def _market(x: dict[Any, Any] | None) -> Floats | None:
    """As in the service, a field that cannot be read is left out."""
    if not x or x.keys().isdisjoint(("bid_size", "side", "volume")):
        return None
    row = [_number(x.get(name)) for name in MARKET_FIELDS[:SIDE]]
    market = np.array([[*row, SIDES.get(str(x.get("side")).lower())]], float)
    sizes = market[0, BID_SIZE:SIDE]
    sizes[sizes < 0] = np.nan
    return market


def _check(label: str, value: float, transform: Transform) -> None:
    check_number(label, value)
    if transform == "log" and value <= 0:
        raise ValueError(f"{label} must be positive under the log transform, not {value!r}")


def _point(step: Record) -> float:
    """A step's forecast, or "no change" while it has none."""
    return float(step["forecast"] if math.isfinite(step["forecast"]) else step["value"])
