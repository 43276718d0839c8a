"""What is measured of one group of outcomes, and how far it may be from right."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tickwise_models.detail.quantiles import quantile_name
from tickwise_models.numeric.types import Flags, Floats, Ints

from .outcomes import Outcomes, tail_share
from .overlap import Runs, binomial_test, effective_counts, find_runs, ratio_test

Fault = Literal["understated", "overstated"]

# What is near enough: a million rows would show that any forecast is slightly off.
RATE_TOLERANCE = 0.3  # of the expected rate of misses, so 93.5% to 96.5% for a 95% interval
VOLATILITY_RANGE = (0.8, 1.25)
SHORTFALL_RANGE = (0.9, 1.1)

_FEWEST_RUNS = 10
_FEWEST_MOVES = 30  # runs in which the value moved, for a test of volatility
_FEWEST_HITS = 10  # runs with an outcome beyond the quantile, for a test of its shortfall
_SQUARE_SPREADS = (2.5, 6.0)  # a squared error's deviation over its mean; 1.4 if it is Gaussian
_EXCESS_SPREAD = 1.5  # the same of the excess over a quantile; 1 if it were exponential


@dataclass
class Check:
    """`fault` says which way the risk was misjudged, if by more than is near enough."""

    value: float | None
    expected: float
    p_value: float | None = None
    fault: Fault | None = None


@dataclass
class Group:
    by: str
    name: str
    outcomes: int
    independent: int
    interval: Check  # the share that it held
    volatility: Check  # forecast over realised
    quantiles: dict[str, Check]  # the share beyond each
    shortfalls: dict[str, Check]  # realised over forecast

    def checks(self) -> Iterator[Check]:
        yield from (self.interval, self.volatility)
        yield from (*self.quantiles.values(), *self.shortfalls.values())


class Checker:
    """Checks groups of one horizon's outcomes. Each p-value is that of its test alone."""

    def __init__(self, outcomes: Outcomes, level: float) -> None:
        self._outcomes, self._level = outcomes, level
        self._beyond = {each: outcomes.beyond(each) for each in outcomes.quantiles}
        sizes = np.abs(outcomes.errors), outcomes.volatilities
        unit = max(each.max(initial=0) for each in sizes) or 1.0  # so that squares stay in range
        self._squares, self._variances = (np.square(each / unit) for each in sizes)
        self._spread = _square_spread(self._squares, self._variances)
        self._is_apart = bool((outcomes.starts[1:] >= outcomes.ends[:-1]).all())

    def group(self, by: str, name: str, members: Ints) -> Group:
        outcomes = self._outcomes
        if self._is_apart:
            runs = Runs(np.arange(len(members)), len(members))
        else:
            runs = find_runs(outcomes.starts[members], outcomes.ends[members])
        moved = outcomes.moved[members]
        moves = np.count_nonzero(moved) / len(members)
        misses = _rate(outcomes.missed[members], 1 - self._level, moves, runs)
        interval = Check(1 - (misses.value or 0), self._level, misses.p_value, misses.fault)
        quantiles, shortfalls = {}, {}
        for level, beyond in self._beyond.items():
            key, hits = quantile_name(level), beyond[members]
            quantiles[key] = _rate(hits, tail_share(level), moves / 2, runs)
            shortfalls[key] = check_shortfall(outcomes, level, members, hits)
        counts, volatility = (runs.size, len(runs.firsts)), self._volatility(members, moved, runs)
        return Group(by, name, *counts, interval, volatility, quantiles, shortfalls)

    def _volatility(self, members: Ints, moved: Flags, runs: Runs) -> Check:
        realised, forecast = (runs.sums(each[members]) for each in (self._squares, self._variances))
        if not (moved.any() and realised.any()):
            return Check(None, 1.0)
        ratio = math.sqrt(forecast.sum()) / math.sqrt(realised.sum())
        if min(np.count_nonzero(runs.sums(moved)), np.count_nonzero(forecast)) < _FEWEST_MOVES:
            return Check(ratio, 1.0)
        spread = self._spread if ratio > 1 else _SQUARE_SPREADS[0]
        p_value = ratio_test(realised, forecast, spread * forecast, runs)
        low, high = VOLATILITY_RANGE
        return Check(ratio, 1.0, p_value, _fault(ratio < low, ratio > high))


def _square_spread(squares: Floats, variances: Floats) -> float:
    """The heavier a series' tails, the more often a group of it will look too calm by chance."""
    scaled = np.minimum(squares, 1e6 * variances)[variances > 0] / variances[variances > 0]
    return float(np.clip(scaled.std() / scaled.mean() if scaled.any() else 0, *_SQUARE_SPREADS))


def _fault(is_understated: bool, is_overstated: bool) -> Fault | None:
    return "understated" if is_understated else "overstated" if is_overstated else None


def _rate(hits: Flags, expected: float, moves: float, runs: Runs) -> Check:
    """No bound can be passed more often than the value `moves` towards it."""
    rate = int(np.count_nonzero(hits)) / len(hits)
    if len(runs.firsts) < _FEWEST_RUNS:
        return Check(rate, expected)
    p_value = binomial_test(*effective_counts(hits, runs), expected)
    low, high = (1 - RATE_TOLERANCE) * min(expected, moves), (1 + RATE_TOLERANCE) * expected
    return Check(rate, expected, p_value, _fault(rate > high, rate < low))


def check_shortfall(outcomes: Outcomes, level: float, members: Ints, beyond: Flags) -> Check:
    """The mean of the outcomes `beyond` a quantile, over the mean of their shortfalls.

    Both are in volatilities, as with McNeil and Frey (2000), so that calm times count as much as
    wild ones. It is then close to the first statistic of Acerbi and Székely (2014), plus one.
    """
    passed = members[~beyond if level == 0.5 else beyond]  # the median's is of the lower half
    passed = passed[
        (outcomes.volatilities[passed] > 0) & ~np.isnan(outcomes.shortfalls[level][passed])
    ]
    side = -1.0 if level <= 0.5 else 1.0
    runs = find_runs(outcomes.starts[passed], outcomes.ends[passed])
    realised, forecast, bounds = (
        side * runs.sums(each)
        for each in (
            outcomes.errors[passed] / outcomes.volatilities[passed],
            outcomes.shortfalls[level][passed],
            outcomes.quantiles[level][passed],
        )
    )
    if not min(realised.sum(), forecast.sum()) > 0:
        return Check(None, 1.0)
    ratio = float(realised.sum() / forecast.sum())
    if np.count_nonzero(forecast) < _FEWEST_HITS:
        return Check(ratio, 1.0)
    p_value = ratio_test(realised, forecast, _EXCESS_SPREAD * (forecast - bounds), runs)
    low, high = SHORTFALL_RANGE
    return Check(ratio, 1.0, p_value, _fault(ratio > high, ratio < low))
