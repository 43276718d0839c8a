"""The table that compares streams, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from .ablation.words import useful_names
from .paid import NEXT_STEP

Summary = Mapping[str, Any]

BETTER, MAYBE_LUCK, BOUNCE = "better", "may be luck", "only a bounce"
_FINDINGS = {
    "better": MAYBE_LUCK,
    "indistinguishable": "within luck",
    "identical": "the same",
    "too_few": "too few",
    "doubtful": "in doubt",
}
_RISKS = {"understated": "too low", "overstated": "too high", "no_fault": "no fault"}

_NOTES = {
    "skill": 'Skill is the share by which the RMSE of changes is below that of "no change".',
    "held": "Held is the share of outcomes inside the interval.",
    "risk": "Risk says whether the risk figures failed in some state, at any horizon.",
    "paid": "Paid is whether trading on it would have paid.",
    "useful": "Useful has the drivers and inputs that helped.",
}
_ALONE = (
    "Each of these is tested within its stream, so among many streams a few may be luck. "
    "A stream's own backtest has the details."
)


def horizons_of(summaries: Sequence[Summary]) -> list[str]:
    return list(dict.fromkeys(name for each in summaries for name in each["horizons"]))


def at_horizon(summaries: Sequence[Summary], horizon: str | None) -> dict[str, Summary]:
    """By symbol, the part that has the verdict and coverage, of the streams with that horizon."""
    parts = {s["symbol"]: s["horizons"].get(horizon) if horizon else s for s in summaries}
    return {symbol: part for symbol, part in parts.items() if part}


def ranked(parts: Mapping[str, Summary]) -> list[str]:
    """The strongest evidence of skill first, and last the streams that could not be judged."""

    def rank(symbol: str) -> tuple[bool, float, float]:
        verdict = parts[symbol]["verdict"]
        return verdict["skill"] is None, -(verdict["statistic"] or 0), -(verdict["skill"] or 0)

    return sorted(parts, key=rank)


def finding(symbol: str, part: Summary, luck: Summary) -> str:
    outcome: str = part["verdict"]["outcome"]
    if part["verdict"]["caveat"]:
        return BOUNCE
    return BETTER if symbol in luck["beyond_luck"] else _FINDINGS.get(outcome, outcome)


def table(
    summaries: Sequence[Summary], luck: Summary, horizon: str | None
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. `luck` is that of the horizon. The first two columns are words."""
    whole, parts = {each["symbol"]: each for each in summaries}, at_horizon(summaries, horizon)
    rows = []
    for symbol in ranked(parts):
        summary, part, verdict = whole[symbol], parts[symbol], parts[symbol]["verdict"]
        is_ahead = (verdict["statistic"] or 0) > 0
        row = {
            "stream": symbol,
            "finding": finding(symbol, part, luck),
            "steps": f"{summary['steps']:,}",
            "skill": "-" if verdict["skill"] is None else f"{verdict['skill']:+z.2%}",
            "p": _p_value(verdict["p_value"]),
            "adjusted": _p_value(luck["adjusted_p_values"].get(symbol) if is_ahead else None),
            "held": "-" if part["coverage"] is None else f"{part['coverage']:.1%}",
        }
        if horizon is None:
            row["risk"] = _RISKS.get(summary["risk"]["outcome"], "too few")
        if trades := summary["trading"]["results"].get(horizon or NEXT_STEP):
            row["paid"] = trades["outcome"]
        if horizon is None and "ablation" in summary:
            row["useful"] = ", ".join(useful_names(summary["ablation"])) or "none"
        rows.append(row)
    header = list(dict.fromkeys(name for row in rows for name in row))
    return header, [[row.get(name, "-") for name in header] for row in rows]


def table_note(header: Sequence[str]) -> str:
    return " ".join([*(_NOTES[name] for name in header if name in _NOTES), _ALONE])


def _p_value(p_value: float | None) -> str:
    return "-" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
