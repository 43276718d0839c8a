"""Whether the quantiles were passed as often as they should be, and no more so
in some spells than in others. The tests are those of Kupiec (1995) and Christoffersen (1998).
"""

import math
from typing import Any

import numpy as np

from tickwise_models.detail.quantiles import quantile_name
from tickwise_models.numeric.types import Flags

from ...views.words import horizon_words
from ..verdict import SIGNIFICANCE, p_text
from .risk.checks import check_shortfall
from .risk.outcomes import Outcomes, tail_share
from .risk.overlap import effective_counts, find_runs

SHORTFALL_NOTE = (
    "Each is the mean outcome beyond that quantile, over its expected shortfall. Above 1, the tail "
    'was worse than forecast. Those not marked "off" are within luck of 1.'
)
HEADER = ("quantile", "passed", "expected", "rate", "clustering")

_FEWEST = 5  # expected hits, for the tests' distributions to hold


def describe_quantiles(outcomes: Outcomes) -> dict[str, dict[str, Any]]:
    """A hit is a value beyond the quantile: below one under 0.5, and else above.

    Where forecasts overlap, the rate is tested on as many trials as they are worth, and clustering
    on those forecasts that follow one another with no overlap.
    """
    runs, described = find_runs(outcomes.starts, outcomes.ends), {}
    for level in outcomes.quantiles:
        hits, expected = outcomes.beyond(level), tail_share(level)
        counts, apart = effective_counts(hits, runs), hits[runs.firsts]
        shortfall = check_shortfall(outcomes, level, np.arange(runs.size), hits)
        described[quantile_name(level)] = {
            "hits": int(np.count_nonzero(hits)),
            "rate": float(hits.mean()) if len(hits) else None,
            "expected": expected,
            "rate_p_value": _kupiec(*counts, expected) if expected * counts[1] >= _FEWEST else None,
            "clustering_p_value": (
                clustering_test(apart) if expected * len(apart) >= _FEWEST else None
            ),
            "shortfall_ratio": shortfall.value,
            "shortfall_p_value": shortfall.p_value,
        }
    return described


def _log_likelihood(hits: float, count: float, rate: float | None = None) -> float:
    """At that rate, or else at the best."""
    rate = hits / max(count, 1) if rate is None else rate
    cases = (hits, rate), (count - hits, 1 - rate)
    return sum(times * math.log(chance) for times, chance in cases if times)


def _p_value(gain: float) -> float:
    """Twice the gain in log likelihood is chi-squared, with one degree of freedom."""
    return math.erfc(math.sqrt(max(gain, 0.0)))


def _kupiec(hits: float, count: float, rate: float) -> float:
    return _p_value(_log_likelihood(hits, count) - _log_likelihood(hits, count, rate))


def rate_test(hits: Flags, rate: float) -> float:
    return _kupiec(int(np.count_nonzero(hits)), len(hits), rate)


def clustering_test(hits: Flags) -> float:
    """Whether a hit is as likely just after a hit as at other times."""
    total, after_hit = (int(np.count_nonzero(part)) for part in (hits[1:], hits[:-1]))
    repeats, count = int(np.count_nonzero(hits[1:] & hits[:-1])), len(hits) - 1
    apart = _log_likelihood(repeats, after_hit) + _log_likelihood(
        total - repeats, count - after_hit
    )
    return _p_value(apart - _log_likelihood(total, count))


def table_rows(quantiles: dict[str, dict[str, Any]]) -> list[list[str]]:
    def said(p_value: float | None, good: str, bad: str) -> str:
        if p_value is None:
            return "too few"
        return f"{bad if p_value < SIGNIFICANCE else good} ({p_text(p_value)})"

    return [
        [
            name,
            f"{each['rate']:.2%}",
            f"{each['expected']:.2%}",
            said(each["rate_p_value"], "right", "off"),
            said(each["clustering_p_value"], "none shown", "dependent"),
        ]
        for name, each in quantiles.items()
        if each["rate"] is not None
    ]


def shortfall_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Its header, and a row for the next step and each horizon."""

    def said(each: dict[str, Any]) -> str:
        if (p_value := each["shortfall_p_value"]) is None:
            return "too few"
        return f"{'off: ' * (p_value < SIGNIFICANCE)}{each['shortfall_ratio']:.2f}"

    aheads = {"next step": summary} | {horizon_words(n): h for n, h in summary["horizons"].items()}
    rows = [[name, *map(said, each["quantiles"].values())] for name, each in aheads.items()]
    return ["outcome / shortfall", *summary["quantiles"]], rows


def volatility_words(summary: dict[str, Any]) -> str:
    if (skill := summary["volatility_skill"]) is None:
        return ""
    side = "better" if skill > 0 else "worse"
    return (
        f"Volatility has lately been forecast {side} than by an EWMA, by {abs(skill):.3f} of QLIKE."
    )
