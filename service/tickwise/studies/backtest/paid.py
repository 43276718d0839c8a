"""The section "would it have paid?", as data, as words and as a table."""

from typing import Any

from ...core.times import MILLISECOND
from ...views.words import horizon_words, listed, plain
from .trace import Trace
from .trading import FEWEST_TRADES, Mean, trade

NEXT_STEP = "next"
HEADER = ("ahead", "paid", "trades", "net a trade", "total", "break-even fee", "timing saves")

_UNKNOWN = "The ticks have no bid and ask, so the cost of trading is not known."
_METHOD = (
    "Each trade crosses the spread when edge is positive and closes at the target, one at a time. "
    "Figures are basis points, with 95% ranges. The break-even fee is each way. Timing is what an "
    "order that must be placed anyway saves by waiting for the target when the forecast favours "
    "that. Orders are filled whole at the best quote."
)


def describe_trading(trace: Trace, latency: int) -> dict[str, Any]:
    described: dict[str, Any] = {"fee": trace.settings.fee, "latency_ms": latency / MILLISECOND}
    if trace.quotes is None or trace.doubts:
        text = _UNKNOWN if trace.quotes is None else "The file may have been misread."
        return described | {"headline": "It cannot be said.", "text": text, "results": {}}
    results = {}
    for horizon in (None, *trace.horizons):
        fields = trade(trace, horizon, latency)._asdict().items()
        results[horizon or NEXT_STEP] = {
            name: value._asdict() if isinstance(value, Mean) else value for name, value in fields
        }
    fee = f"a fee of {plain(1e4 * trace.settings.fee)} bp" if trace.settings.fee else "no fee"
    delay = f"{plain(latency / MILLISECOND)} ms of latency" if latency else "no latency"
    flattery = "" if trace.settings.fee and latency else ", which flatters it"
    text = f"That is with {fee} and {delay}{flattery}. {_METHOD}"
    return described | {"headline": _headline(results), "text": text, "results": results}


def ahead_words(name: str) -> str:
    return "next step" if name == NEXT_STEP else horizon_words(name)


def _headline(results: dict[str, dict[str, Any]]) -> str:
    def with_outcome(outcome: str) -> list[str]:
        return [ahead_words(name) for name, each in results.items() if each["outcome"] == outcome]

    if paid := with_outcome("yes"):
        return f"Yes, on this history, at these horizons: {listed(paid)}."
    if unproven := with_outcome("unproven"):
        return (
            f"Not provably. The gain at {listed(unproven)} could be luck, or rests on fewer than "
            f"{FEWEST_TRADES} trades."
        )
    if any(each["trades"] for each in results.values()):
        return "No. Crossing the spread on these forecasts made no money."
    return "No. No forecast was ever large enough to cover the spread and fees."


def table_rows(trading: dict[str, Any]) -> list[list[str]]:
    return [
        [
            ahead_words(name),
            each["outcome"],
            f"{each['trades']:,}",
            _with_range(each["net"]),
            f"{1e4 * each['total']:+z,.1f}" if each["trades"] else "-",
            f"{1e4 * each['break_even_fee']:.2f}" if (each["break_even_fee"] or 0) > 0 else "none",
            _with_range(each["saved"], 3),
        ]
        for name, each in trading["results"].items()
    ]


def _with_range(found: dict[str, Any] | None, decimals: int = 2) -> str:
    if found is None:
        return "-"
    text = f"{1e4 * found['mean']:+z.{decimals}f}"
    if found["upper"] is None:
        return text
    return f"{text} ±{1e4 * (found['upper'] - found['mean']):.{decimals}f}"
