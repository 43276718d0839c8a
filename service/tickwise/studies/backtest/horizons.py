"""Each horizon's record over a whole history."""

from typing import Any

import numpy as np

from ...views.explanation import describe_explanation
from ...views.rules import describe_rules
from ...views.scores import describe_scores
from ...views.words import horizon_words, percent
from ..verdict import Verdict
from .comparison import BOUNCE
from .trace import Trace

HEADER = ("ahead", "skill on changes", 'against "no change"', "coverage", "independent outcomes")

_OUTCOMES = {
    "indistinguishable": "within luck",
    "identical": "the same",
    "too_few": "too few to judge",
}


def describe_horizon(trace: Trace, horizon: str, verdict: Verdict) -> dict[str, Any]:
    """Its scores, explanation and rules, as in the routes, and its verdict."""
    snapshot = trace.snapshot.at(horizon)
    scores = describe_scores(snapshot)
    for name in ("symbol", "generation", "step", "horizon"):
        del scores[name]
    return scores | {
        "verdict": verdict._asdict(),
        "has_skill": scores["has_skill"] and not trace.doubts,
        "explanation": describe_explanation(snapshot),
        "rules": describe_rules(snapshot)["rules"],
    }


def table_rows(horizons: dict[str, dict[str, Any]]) -> list[list[str]]:
    return [
        [
            horizon_words(name),
            "-" if (skill := each["verdict"]["skill"]) is None else f"{skill:+z.2%}",
            _outcome_words(each["verdict"]),
            "-" if each["coverage"] is None else f"{each['coverage']:.1%}",
            f"{each['independent']:,}",
        ]
        for name, each in horizons.items()
    ]


def _outcome_words(verdict: dict[str, Any]) -> str:
    outcome: str = verdict["outcome"]
    return BOUNCE if verdict["caveat"] else _OUTCOMES.get(outcome, outcome)


def stillness_note(trace: Trace) -> str:
    """Where moves are rarer than the misses that the interval is allowed."""
    changes = trace.met["change"]
    moves = np.count_nonzero(changes) / max(len(changes), 1)
    if not 0 < moves < 1 - trace.settings.level:
        return ""
    return (
        f"Only {percent(moves)} of the steps moved the price, so the interval for the next one "
        "rightly misses almost every move. A horizon, such as --horizon 10s, shows how far it goes."
    )
