"""Series whose right answer is known."""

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
