"""A backtest's verdicts: of the next step under None, and of each horizon."""

from collections.abc import Callable

from tickwise_models.numeric.types import Floats

from ..verdict import Verdict, judge, with_doubts
from .caveats import against_past_moves, against_the_mid, is_off_the_mid
from .trace import Trace


def verdicts_of(trace: Trace, run_mid: Callable[[], Trace]) -> dict[str | None, Verdict]:
    """`run_mid` backtests the mid of the same quotes. It is called only if there is skill."""
    verdicts, mid = {}, None
    for horizon in (None, *trace.horizons):
        verdict, actual, expected = _judged(trace, horizon)
        verdict = with_doubts(verdict, trace.doubts)
        if verdict.outcome == "better" and is_off_the_mid(trace):
            mid = mid or run_mid()
            verdict = against_the_mid(verdict, _judged(mid, horizon)[0])
        if verdict.outcome == "better":
            verdict = against_past_moves(verdict, trace, trace.aims(horizon), actual, expected)
        verdicts[horizon] = verdict
    return verdicts


def _judged(trace: Trace, horizon: str | None) -> tuple[Verdict, Floats, Floats]:
    """With the changes that were scored, and those that had been expected."""
    if horizon is not None:
        aims, has_skill = trace.aims(horizon), trace.snapshot.at(horizon).detail.has_skill
        last, values = trace.steps["value"][aims.made], trace.steps["value"][aims.met]
        actual = trace.changes(last, values)
        expected = trace.changes(last, trace.horizons[horizon]["forecast"][aims.made])
        return judge(actual, expected, has_skill, aims), actual, expected
    actual, expected = trace.met["change"], trace.expected_changes()
    verdict = judge(actual, expected, trace.snapshot.detail.has_skill)
    if len(trace.steps) > trace.settings.warmup and not trace.steps["change"].any():
        text = f"The series did not move in {len(trace.steps):,} steps, so it was never ready."
        verdict = verdict._replace(text=text)
    return verdict, actual, expected
