"""Why the volatility is what it is: contributions that add up to its distance from the baseline."""

import math
from typing import Any

from tickwise_models.inputs.registry import FURTHER_TERMS, NEXT_STEP, SEASON

from ..formats.former_drivers import FORMER_DRIVERS
from ..formats.published import Snapshot
from .words import horizon_words, listed, percent, size_words, unique_names

_CAUSES_NAMED = 2
_CLEAR = 0.005  # of QLIKE


def describe_volatility(snapshot: Snapshot) -> dict[str, Any] | None:
    detail = snapshot.detail
    if not detail.volatility > 0:
        return None
    names = [*unique_names(snapshot.inputs.of_volatility), *FURTHER_TERMS, FORMER_DRIVERS]
    if snapshot.horizon:
        names[SEASON] = NEXT_STEP
    named = zip(names, detail.variance_terms, strict=False)  # a row may lack the last ones
    ranked = sorted(named, key=lambda pair: -abs(pair[1]))
    total = math.fsum(detail.variance_terms)
    baseline = detail.baseline if total else detail.volatility
    # The terms are of log variance. Each gets the same share of the difference as it has of that.
    change = detail.volatility - baseline
    per_term = change / total if abs(total) > 1e-4 else baseline / 2
    shares = [term * per_term for _, term in ranked]
    shares[0] += change - math.fsum(shares)
    contributions = [
        {"feature": name, "contribution": share}
        for (name, _), share in zip(ranked, shares, strict=True)
    ]
    described = {"value": detail.volatility, "baseline": baseline, "contributions": contributions}
    return described | {"text": _text(snapshot, baseline, contributions)}


def _text(snapshot: Snapshot, baseline: float, contributions: list[dict[str, Any]]) -> str:
    detail, horizon = snapshot.detail, snapshot.horizon
    move = f"The move over {horizon_words(horizon)}" if horizon else "The next move"
    text = f"{move} should be about {size_words(detail.volatility, snapshot.transform)} either way"
    ratio = detail.volatility / baseline - 1
    if abs(ratio) < 0.005:
        text += ", which is the recent average."
    else:
        side = "above" if ratio > 0 else "below"
        alike = [part["feature"] for part in contributions if part["contribution"] * ratio > 0]
        causes = listed([f'"{name}"' for name in alike[:_CAUSES_NAMED]])
        text += f", {percent(abs(ratio))} {side} the recent average, mostly from {causes}."
    if horizon or not abs(skill := detail.volatility_skill) > _CLEAR:
        return text
    return (
        f"{text} Such forecasts have lately done {'better' if skill > 0 else 'worse'} than an EWMA."
    )
