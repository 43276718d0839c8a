"""Each model's record against "no change"."""

import math
from typing import Any

from tickwise_models.detail.structs import Score
from tickwise_models.options import WINDOW

from ..formats.published import Snapshot
from .words import known

_MEASURES = ("mae", "rmse", "mape", "smape", "skill", "lifetime_skill")


def describe_scores(snapshot: Snapshot) -> dict[str, Any]:
    detail = snapshot.detail
    names, count = ["naive", *detail.members, "blend"], detail.scored
    return {
        "symbol": snapshot.symbol,
        "generation": snapshot.generation,
        "step": detail.step,
        "horizon": snapshot.horizon,
        "scored": count,
        "independent": round(count / detail.overlap),
        "window": WINDOW,
        "scores": {
            name: measures(score, detail.scores[0], count)
            for name, score in zip(names, detail.scores, strict=True)
        },
        "has_skill": detail.has_skill,
        "evidence": detail.evidence if count else None,
        "price_evidence": known(detail.price_evidence) if count else None,
        "volatility_skill": None if snapshot.horizon else known(detail.volatility_skill),
        "level": detail.level,
        "coverage": detail.hits / count if count else None,
        "recent_coverage": known(detail.recent_coverage),
    }


def measures(score: Score, naive: Score, count: int) -> dict[str, float | None]:
    if not count:
        return dict.fromkeys(_MEASURES)
    return {
        "mae": known(score.absolute / count),
        "rmse": known(math.sqrt(score.square / count)),
        "mape": known(100 * score.percent / count),
        "smape": known(100 * score.symmetric / count),
        "skill": _skill(score.recent_square, naive.recent_square),
        "lifetime_skill": _skill(score.change_square, naive.change_square),
    }


def _skill(square: float, naive_square: float) -> float | None:
    return known(1 - math.sqrt(square / naive_square)) if naive_square else None
