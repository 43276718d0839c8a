"""How many of many streams would beat "no change" by luck alone, and which do so beyond it."""

from collections.abc import Mapping
from typing import Any

from ...core.panel import some_of
from ..verdict import FEWEST, SIGNIFICANCE

_HAS_SKILL_LEVEL = 0.01  # one-sided

METHOD = (
    "The adjusted p-value allows for the number of streams (Benjamini and Hochberg 1995). Of those "
    f"called better, {SIGNIFICANCE:.0%} at most are expected to be luck. Streams that move "
    "together are lucky together, so the count can stray far from the one expected."
)


def describe_luck(verdicts: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Of each stream's verdict, by symbol.

    A stream counts as tried even if its blend never left "no change", since luck could have led it
    to. The verdict's test is two-sided, so half of its level is for a lucky "better".
    """
    from scipy.stats import false_discovery_control

    tried = {
        symbol: verdict
        for symbol, verdict in verdicts.items()
        if verdict["scored"] >= FEWEST and verdict["outcome"] != "doubtful"
    }
    p_values = [each["p_value"] if (each["statistic"] or 0) > 0 else 1.0 for each in tried.values()]
    adjusted = dict(zip(tried, map(float, false_discovery_control(p_values)), strict=True))
    luck: dict[str, Any] = {
        "tried": len(tried),
        "better": sum(each["outcome"] == "better" for each in tried.values()),
        "expected": len(tried) * SIGNIFICANCE / 2,
        "has_skill": sum(each["has_skill"] for each in tried.values()),
        "expected_has_skill": len(tried) * _HAS_SKILL_LEVEL,
        "beyond_luck": sorted(
            (symbol for symbol in tried if adjusted[symbol] < SIGNIFICANCE),
            key=lambda symbol: tried[symbol]["p_value"],
        ),
        "adjusted_p_values": adjusted,
    }
    luck["bounces"] = [symbol for symbol in luck["beyond_luck"] if tried[symbol]["caveat"]]
    return {"headline": _headline(luck), "text": _text(luck, len(verdicts)), **luck}


def _streams(count: int) -> str:
    return f"{count:,} stream{'s' * (count != 1)}"


def _headline(luck: Mapping[str, Any]) -> str:
    if not luck["tried"]:
        return 'No stream could be judged against "no change".'
    if found := len(luck["beyond_luck"]):
        beat = f'{found:,} of {_streams(luck["tried"])} beat "no change" by more than luck'
        if bounces := len(luck["bounces"]):
            return f"{beat}, but{f' {bounces:,} of them' * (bounces < found)} only by a bounce."
        return f"{beat}."
    return 'No stream beat "no change" by more than luck.'


def _text(luck: Mapping[str, Any], count: int) -> str:
    sentences = []
    if luck["tried"]:
        sentences.append(
            f"Tested one by one, {luck['better']:,} of {_streams(luck['tried'])} beat it, where "
            f"luck alone would give up to {_about(luck['expected'])} on average."
        )
        if luck["better"]:
            left = some_of(luck["beyond_luck"], 10) or "none"
            sentences.append(f"Allowing for the number of streams leaves {left}.")
        if luck["bounces"]:
            sentences.append(
                f"In {some_of(luck['bounces'], 10)}, moves are soon undone or the mid shows no "
                "such skill; a stream's own backtest says which."
            )
        sentences.append(
            f"At the end, has_skill is true of {luck['has_skill']:,}, where luck would give up to "
            f"{_about(luck['expected_has_skill'])}."
        )
    if untried := count - luck["tried"]:
        sentences.append(f"Left out as too short or perhaps misread: {_streams(untried)}.")
    return " ".join(sentences)


def _about(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"
