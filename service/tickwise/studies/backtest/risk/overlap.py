"""Tests of forecasts whose outcomes overlap.

Forecasts are cut into runs. A run starts with the first forecast that is made once the first of the
run before it has met its outcome. So the forecasts of a run share their luck, neighbouring runs
share some, and others none. Each run counts as one independent outcome.
"""

import math
from typing import NamedTuple

import numpy as np

from tickwise_models.numeric.types import Flags, Floats, Ints

_PRIOR_RUNS = 10  # with a hit, before their own clustering counts as much as the worst case


class Runs(NamedTuple):
    firsts: Ints  # the index of each run's first forecast
    size: int  # how many forecasts there are in all

    @property
    def overlap(self) -> bool:
        return len(self.firsts) < self.size

    def sums(self, numbers: Floats | Flags) -> Floats:
        if not self.overlap:
            return np.asarray(numbers, float)
        return np.add.reduceat(numbers, self.firsts, dtype=float)

    def variance(self, sums: Floats) -> float:
        """Of the total of these `sums`, whose mean is zero, as by Hansen and Hodrick (1980)."""
        shared = float(sums[1:] @ sums[:-1]) if self.overlap else 0.0
        return float(sums @ sums) + 2 * max(shared, 0.0)


def find_runs(starts: Ints, ends: Ints) -> Runs:
    """Of forecasts in order, each of which looks from its start to a later end.

    >>> find_runs(np.array([0, 1, 2, 3, 9]), np.array([3, 4, 5, 6, 12])).firsts.tolist()
    [0, 3, 4]
    """
    size = len(starts)
    if (starts[1:] >= ends[:-1]).all():
        return Runs(np.arange(size), size)
    following, firsts, index = starts.searchsorted(ends).data, [], 0
    while index < size:
        firsts.append(index)
        index = following[index]
    return Runs(np.array(firsts), size)


def effective_counts(hits: Flags, runs: Runs) -> tuple[float, float]:
    """The hits and trials of an experiment with no overlap that would say as much about the rate.

    Both are divided by the design effect (Kish 1965). A few hits say little about how they
    cluster, so it starts from the case in which a run's forecasts all hit or all miss.
    """
    total = int(np.count_nonzero(hits))
    if not runs.overlap:
        return total, runs.size
    sizes, sums = np.diff(runs.firsts, append=runs.size).astype(float), runs.sums(hits)
    effect, rate = float(sizes @ sizes) / runs.size, total / runs.size
    if 0 < rate < 1:
        seen = runs.variance(sums - rate * sizes) / (total * (1 - rate))
        evidence = int(min(np.count_nonzero(sums), np.count_nonzero(sizes - sums)))
        effect = max((evidence * seen + _PRIOR_RUNS * effect) / (evidence + _PRIOR_RUNS), 1.0)
    return total / effect, runs.size / effect


def binomial_test(hits: float, trials: float, rate: float) -> float:
    """Twice the smaller tail, as by Clopper and Pearson. The counts need not be whole."""
    from scipy.special import betainc

    at_least = betainc(hits, trials - hits + 1, rate) if hits else 1.0
    at_most = betainc(trials - hits, hits + 1, 1 - rate) if hits < trials else 1.0
    return min(2 * float(min(at_least, at_most)), 1.0)


def ratio_test(realised: Floats, forecast: Floats, spread: Floats, runs: Runs) -> float:
    """Whether two positive totals are equal, by a t-test of their ratio.

    All three are sums by run. A sample that happens to lack its large outcomes looks both too low
    and too steady, so each run's standard deviation is taken to be `spread` at least. An
    excess counts as a share of what was realised, so that one wild outcome proves nothing.
    """
    from scipy.special import stdtr

    totals = float(realised.sum()), float(forecast.sum())
    least = spread / totals[1]
    variance = max(runs.variance(realised / totals[0] - forecast / totals[1]), float(least @ least))
    if not variance:
        return 1.0
    gap = math.log(totals[1]) - math.log(totals[0])
    statistic = (gap if gap > 0 else math.expm1(gap)) / math.sqrt(variance)
    return float(2 * stdtr(np.count_nonzero(forecast) - 1, -abs(statistic)))
