"""Forecasters of risk whose faults are known, on series whose law is known."""

import numpy as np
import pandas as pd
from scipy import stats

from tickwise.studies.backtest.risk.groups import States
from tickwise.studies.backtest.risk.measure import check_groups
from tickwise.studies.backtest.risk.outcomes import Outcomes

LEVELS = (0.01, 0.05, 0.95, 0.99)


def session_times(days, minutes=30):
    """Weekdays from 09:00 to 16:00."""
    dates = pd.bdate_range("2023-01-02", periods=days).as_unit("ns").asi8
    return (dates[:, None] + np.arange(540, 960, minutes) * 60 * 10**9).ravel()


def student_shortfall(level, freedom):
    """In closed form, for Student's t with its own scale."""
    share = min(level, 1 - level)
    bound = stats.t.ppf(share, freedom)
    size = stats.t.pdf(bound, freedom) * (freedom + bound**2) / (freedom - 1) / share
    return size if level > 0.5 else -size


class Market:
    """Changes with a known volatility, which wanders and is five times as high over nights."""

    def __init__(self, seed, times, freedom=1e6):
        random, self.times, self._freedom = np.random.default_rng(seed), times, freedom
        self.is_night = np.diff(times, prepend=times[0]) > 5 * 3600 * 10**9
        wander = np.exp(0.5 * np.sin(np.arange(len(times)) / 97 + seed))
        self.sizes = wander * np.where(self.is_night, 5, 1)
        self._unit = np.sqrt(1 - 2 / freedom)
        self.changes = self.sizes * self._unit * random.standard_t(freedom, len(times))

    def outcomes(self, steps=1, span=None, believed=None):
        """Of right forecasts, unless other sizes are `believed`. Only Gaussian sums are exact."""
        clock = np.arange(len(self.times)) if span is None else self.times
        ends = clock + (span or steps)
        (made,) = (ends <= clock[-1]).nonzero()
        met = clock.searchsorted(ends[made], "right") - 1
        made, met = made[met > made], met[met > made]
        path, spent = (
            self.changes.cumsum(),
            np.cumsum((self.sizes if believed is None else believed) ** 2),
        )
        errors, volatilities = path[met] - path[made], np.sqrt(spent[met] - spent[made])
        law = stats.t(self._freedom, scale=self._unit)
        return Outcomes(
            *(made, met, clock[made], ends[made], errors, errors != 0),
            np.abs(errors) > law.ppf(0.975) * volatilities,
            volatilities,
            {level: np.full(len(made), law.ppf(level)) for level in LEVELS},
            {
                level: np.full(len(made), self._unit * student_shortfall(level, self._freedom))
                for level in LEVELS
            },
        )

    def check(self, **outcomes):
        is_open = np.ones(len(self.times), bool)
        states = States(self.times, np.zeros_like(self.times), self.changes, is_open)
        return check_groups(outcomes, states, 0.95)
