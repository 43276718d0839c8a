"""Series whose right answer is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import tickwise


def from_changes(changes: np.ndarray, name: str = "synthetic") -> pd.Series:
    """One tick a second, with log changes of a thousandth of these."""
    times = pd.date_range("2020-01-01", periods=len(changes), freq="s")
    return pd.Series(100 * np.exp(np.cumsum(changes) / 1000), times, name=name)


def random_walk(steps: int, seed: int, fat_tails: bool = False) -> pd.Series:
    random = np.random.default_rng(seed)
    return from_changes(random.standard_t(4, steps) if fat_tails else random.normal(size=steps))


def regime_steps(series: pd.Series) -> list[int]:
    events = tickwise.backtest(series, models=["fuzzy"]).summary()["events"]
    return [event["step"] for event in events if event["kind"] == "regime"]


def jump_delay(seed: int) -> float:
    """How many steps of fourfold volatility pass before a regime change is raised."""
    changes = np.random.default_rng(seed).normal(size=1050)
    changes[1000:] *= 4
    return min((s - 1000 for s in regime_steps(from_changes(changes)) if s > 1000), default=np.inf)


def flipping(seed: int, steps: int = 8000) -> pd.Series:
    """Calm stretches with autocorrelation 0.4, and ones four times as volatile with -0.4."""
    changes = np.random.default_rng(seed).normal(size=steps)
    for i in range(1, steps):
        wild = i // 500 % 2
        changes[i] = (-0.4 if wild else 0.4) * changes[i - 1] + (4 if wild else 1) * changes[i]
    return from_changes(changes)


def led(seed: int, steps: int = 3000) -> tuple[pd.Series, dict[str, pd.Series]]:
    """A series that follows half of LEAD's last change, and ignores NOISE."""
    own, lead, noise = np.random.default_rng(seed).normal(size=(3, steps))
    lead[-1] = 1.0  # a typical move, so that the last forecast has something to explain
    own[1:] += 0.5 * lead[:-1]
    return from_changes(own), {"NOISE": from_changes(noise), "LEAD": from_changes(lead)}


def trading_days(
    seed: int, sessions: Sequence[str], minutes: int, days: int = 250, half_days: int = 0
) -> pd.Series:
    """A random walk in bars stamped at their open, on weekdays, in sessions like "09:30-16:00".

    A night's move is 1%, and so is about a whole day's. A lunch break's is that of two bars.
    `half_days` of the days, drawn at random, end at 13:00.
    """
    random, dates = np.random.default_rng(seed), pd.bdate_range("2023-01-02", periods=days)
    early = set(random.choice(days, half_days, replace=False))
    bars = [
        _bars(date, opens, "13:00" if day in early else closes, minutes)
        for day, date in enumerate(dates)
        for opens, closes in (session.split("-") for session in sessions)
    ]
    return _walk(bars[0].append(bars[1:]), minutes, random)


def _bars(date: pd.Timestamp, opens: str, closes: str, minutes: int) -> pd.DatetimeIndex:
    ends = (date + pd.Timedelta(f"{time}:00") for time in (opens, closes))
    return pd.date_range(*ends, freq=f"{minutes}min", inclusive="left")


def _walk(times: pd.DatetimeIndex, minutes: int, random: np.random.Generator) -> pd.Series:
    gaps, bar = times.diff() / pd.Timedelta(minutes=1), 0.001 * np.sqrt(minutes / 5)
    sizes = np.select([gaps > 300, gaps > minutes], [0.01, bar * np.sqrt(2)], bar)
    return pd.Series(50 * np.exp(random.normal(0, sizes).cumsum()), times, name="synthetic")


def new_york_days(seed: int, first: str, last: str, minutes: int = 30) -> pd.Series:
    """As `trading_days`, with the holidays and half days of the New York Stock Exchange."""
    from exchange_calendars import get_calendar

    schedule = get_calendar("XNYS", start=first, end=last).schedule
    bars = [
        pd.date_range(opens, closes, freq=f"{minutes}min", inclusive="left")
        for opens, closes in zip(schedule["open"], schedule["close"], strict=True)
    ]
    return _walk(bars[0].append(bars[1:]), minutes, np.random.default_rng(seed))


def broken_peg(seed: int, pegged: int = 600, floating: int = 30) -> pd.Series:
    """Daily closes in a narrow band, then a devaluation of 20%, then moves of 1% a day."""
    random = np.random.default_rng(seed)
    band = (3.5 + random.normal(0, 0.00008, pegged)).round(4)
    after = 4.2 * np.exp(random.normal(0, 0.01, floating).cumsum())
    days = pd.bdate_range("2016-01-04", periods=pegged + floating)
    return pd.Series(np.r_[band, after.round(4)], days, name="synthetic")
