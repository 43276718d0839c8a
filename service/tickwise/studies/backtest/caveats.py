"""Checks a verdict of "better" against its cheapest explanations."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tickwise_models.numeric.types import Floats

from ...core.series import Rows, Series
from ...views.words import percent
from ..aims import Aims
from ..verdict import Verdict
from .trace import Trace

_LASTING = 0.3  # of the moves' variance, at most, for them to be called undone
_LATER = 20  # moves
_LAGS = 3  # moves
_OF_THE_MID = 1 / 3  # of the value's skill, which the mid must show
_MOST_STEPS = 200_000  # the latest, which are plenty to tell by
_CARRIED_ON = (
    "Most of the skill is from moves that carry on. Averaged, smoothed or interpolated values do "
    "that by themselves, so check that these are prices at which you can trade."
)


def is_off_the_mid(trace: Trace) -> bool:
    """Whether it has quotes at most steps, and its value is often something else than their mid."""
    if trace.quotes is None:
        return False
    mids = trace.quotes[:, :2].mean(axis=1)
    is_apart = np.abs(mids - trace.steps["value"]) > 1e-9 * np.abs(mids)
    return bool(np.isfinite(mids).mean() > 0.5 and is_apart.mean() > 0.1)


def of_the_mid(series: Series) -> Series:
    """The rows that have a quote, with its mid for their value."""

    def rows() -> Iterator[Rows]:
        for each in series.rows():
            assert each.bids is not None
            assert each.asks is not None
            mids = (each.bids + each.asks) / 2
            quoted = each._replace(values=mids, highs=None, lows=None)
            if (is_quoted := (each.bids > 0) & (each.asks >= each.bids)).any():
                yield quoted.at(is_quoted)

    return replace(series, rows=rows)


def against_the_mid(verdict: Verdict, of_mid: Verdict) -> Verdict:
    """A trade is at the bid or the ask, and is easily forecast to come back towards their mid."""
    shown = (of_mid.skill or 0.0) if of_mid.outcome == "better" else 0.0
    if shown >= _OF_THE_MID * (verdict.skill or 0.0):
        return verdict
    found = f"gained only {percent(shown)}" if shown else 'did not beat "no change"'
    return _with(
        verdict,
        "mid",
        f"the mid in the same file shows {'little' if shown else 'none'} of that skill",
        f"A backtest of the mid of the bid and ask {found}. So this is mostly the value's bounce "
        "around the quotes, which cannot be traded. To forecast the mid, pass --column BID,ASK.",
    )


def against_past_moves(
    verdict: Verdict, trace: Trace, aims: Aims, actual: Floats, expected: Floats
) -> Verdict:
    """Moves may be undone, or carry on. A bet on that alone must have had most of the skill."""
    changes, latest = np.nan_to_num(trace.steps["change"]), slice(-_MOST_STEPS, None)
    if verdict.caveat or len(moves := changes[changes != 0]) < 2 * _LATER:
        return verdict
    error = math.sqrt(4 * _LATER / (3 * len(moves)))  # relative (Lo and MacKinlay 1988)
    is_undone = (lasting := _lasting(moves)) * (1 + 2 * error) <= _LASTING
    if not (is_undone or (lasting > 1 and trace.quotes is None)):
        return verdict
    made, actual, expected = aims.made[latest], actual[latest], expected[latest]
    earlier, counts = np.concatenate([np.zeros(_LAGS), moves]), np.cumsum(changes != 0)[made]
    known = [changes[made], *(earlier[counts + lag] for lag in range(_LAGS))]
    inputs = np.column_stack(known) / np.abs(moves).max()
    bet = inputs @ np.linalg.lstsq(inputs.T @ inputs, inputs.T @ actual)[0]
    by_bet, by_blend = (actual @ actual - np.sum((actual - each) ** 2) for each in (bet, expected))
    if by_bet < by_blend / 2:
        return verdict
    if not is_undone:
        return verdict._replace(text=f"{verdict.text} {_CARRIED_ON}")
    turns = float((np.diff(np.sign(moves)) != 0).mean())
    return _with(
        verdict,
        "bounce",
        "most moves are undone by the next" if turns > 0.6 else "most moves are soon undone",
        f"Only {lasting:.0%} of a move's variance was left {_LATER} moves later, and a simple bet "
        "against the last few moves has most of the skill. Trades that bounce between a bid and "
        "an ask do that, and so do orders, returns and noisy indices. It can seldom be traded.",
    )


def _lasting(moves: Floats) -> float:
    """The variance ratio: 1 for a random walk. The largest moves, such as nights, are cut down."""
    limit = np.quantile(np.abs(moves), 0.99)
    levels = np.cumsum(np.clip(moves / limit, -1, 1))
    return float(np.var(levels[_LATER:] - levels[:-_LATER]) / (_LATER * np.var(np.diff(levels))))


def _with(verdict: Verdict, caveat: str, headline: str, text: str) -> Verdict:
    headline = f"{verdict.headline.removesuffix('.')}, but {headline}."
    return verdict._replace(caveat=caveat, headline=headline, text=f"{verdict.text} {text}")
