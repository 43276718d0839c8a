"""Whether a whole history of forecasts beat "no change", by a Diebold-Mariano test."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..views.words import percent
from .aims import Aims

SIGNIFICANCE = 0.05  # two-sided
FEWEST = 30  # steps; fewer say nothing about the variance of heavy-tailed losses

Outcome = Literal["better", "worse", "indistinguishable", "identical", "too_few", "doubtful"]

_HEADLINES: dict[Outcome, str] = {
    "better": 'The forecasts beat "no change".',
    "worse": 'The forecasts did worse than "no change".',
    "indistinguishable": 'The forecasts cannot be told apart from "no change".',
    "identical": 'The forecast was "no change" at every scored step.',
    "too_few": 'There is too little to judge against "no change".',
    "doubtful": "No skill is claimed: the file may have been misread.",
}


class DieboldMariano(NamedTuple):
    statistic: float
    p_value: float  # two-sided
    lags: int


class Verdict(NamedTuple):
    outcome: Outcome
    headline: str
    text: str
    scored: int
    departures: int  # scored steps whose forecast was not "no change"
    skill: float | None
    statistic: float | None
    p_value: float | None
    lags: int | None
    has_skill: bool
    caveat: str | None = None  # what explains a skill that is there: "mid" or "bounce"


def diebold_mariano(gains: NDArray[np.float64]) -> DieboldMariano | None:
    """Test whether loss differences that overlap little have a mean of zero. None if all equal."""
    count = len(gains)
    if count < 2 or gains.min() == gains.max():
        return None
    from scipy.special import stdtr

    gains = gains / np.abs(gains).max()  # so that their squares stay in range
    centred = gains - gains.mean()
    lags = int(4 * (count / 100) ** (2 / 9))
    total = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    correction = math.sqrt((count - 1) / count)  # Harvey, Leybourne and Newbold, at horizon 1
    statistic = float(correction * gains.sum() / math.sqrt(total))
    return DieboldMariano(statistic, float(2 * stdtr(count - 1, -abs(statistic))), lags)


def judge(
    actual: NDArray[np.float64],
    expected: NDArray[np.float64],
    has_skill: bool,
    aims: Aims | None = None,
) -> Verdict:
    """Judge forecasts of transformed changes. `has_skill` is the engine's, at the last step.

    Forecasts that overlap are tested by the blocks of their `aims`, each of which counts once.
    """
    scored, departures = len(actual), int(np.count_nonzero(expected))
    naive, served = actual**2, (actual - expected) ** 2
    skill = 1 - math.sqrt(served.sum() / naive.sum()) if naive.any() else None
    gains = naive - served if aims is None else aims.by_block(naive - served)
    tried = departures if aims is None else np.count_nonzero(gains)
    test = diebold_mariano(gains) if tried >= FEWEST else None
    outcome: Outcome = "too_few"
    if scored < FEWEST:
        text = f"The test needs {FEWEST} scored steps after the warm-up, and has {scored}."
    elif not departures:
        outcome = "identical"
        cause = "No model earned the blend's trust" if naive.any() else "The series did not move"
        text = f"{cause} in {scored:,} scored steps, so there is no difference to test."
    else:
        text = f'They differed from "no change" at {departures:,} of {scored:,} scored steps'
        if skill:
            side = "lower" if skill > 0 else "higher"
            text += f", and their RMSE of changes was {percent(abs(skill))} {side} overall"
        if test is None:
            text += ". That gives the test too little to work with"
            text += "." if aims is None else f": they overlap, and fill only {tried} blocks."
        else:
            outcome = _outcome(test)
            blocks = "" if aims is None else f", on {len(gains):,} blocks"
            luck = "within what" if outcome == "indistinguishable" else "more than"
            text += (
                f". That is {luck} luck would give "
                f"(Diebold-Mariano {test.statistic:.2f}, {p_text(test.p_value)}{blocks})."
            )
    text += _recently(outcome, has_skill)
    statistic, p_value, lags = test or (None, None, None)
    counts = scored, departures
    return Verdict(
        outcome, _HEADLINES[outcome], text, *counts, skill, statistic, p_value, lags, has_skill
    )


def with_doubts(verdict: Verdict, doubts: Sequence[str]) -> Verdict:
    """Shuffled dates, or two series taken for one, look like a series that keeps bouncing back."""
    if not doubts:
        return verdict
    text = (
        f"In the file, {' and '.join(doubts)}. Wrong dates, or several series mixed together, show "
        "a skill that is not there. Compare `tickwise read` with the source. Only if every date "
        "and value agrees, sort the file and remove its repeats to get a verdict."
    )
    counts = verdict.scored, verdict.departures
    return Verdict("doubtful", _HEADLINES["doubtful"], text, *counts, None, None, None, None, False)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _outcome(test: DieboldMariano) -> Outcome:
    if test.p_value >= SIGNIFICANCE:
        return "indistinguishable"
    return "better" if test.statistic > 0 else "worse"


def _recently(outcome: Outcome, has_skill: bool) -> str:
    if outcome == "better" and has_skill:
        return " The recent steps agree: has_skill is true at the end."
    if outcome == "better":
        return (
            " But has_skill is false at the end: the recent steps do not pass its stricter test, "
            "so do not count on this edge now."
        )
    if has_skill:
        return (
            " Yet has_skill is true at the end: it favours recent steps, "
            "and the whole history does not confirm it."
        )
    return ""
