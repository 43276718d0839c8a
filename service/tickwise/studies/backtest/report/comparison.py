"""The report that compares the backtests of many streams."""

from collections.abc import Sequence
from typing import Any

from ....views.words import horizon_words
from ...html.colours import ACCENT, MUTED, WARNING, category
from ...html.figures import Spec, figure, label, title
from ...html.markup import Html, note, section, table, tag, tiles
from ...html.page import page
from .. import comparison
from ..comparison import Summary
from ..luck import METHOD

_COLOURS = {comparison.BETTER: category(2), comparison.MAYBE_LUCK: category(1), "worse": WARNING}
_COLOURS[comparison.BOUNCE] = category(3)
_MOST_LABELS = 40


def render(summary: dict[str, Any], notices: list[str]) -> str:
    streams, luck, failed = summary["streams"], summary["luck"], summary["failed"]
    parts = [_verdict(streams, luck), _failures(failed) if failed else ""]
    parts += [_skill(streams, luck), _coverage(streams), _table(streams, luck, None)]
    parts += [_table(streams, each, name) for name, each in luck["horizons"].items()]
    if notices:
        parts.append(section("What was read", _list(notices)))
    return page(
        f"Backtests of {len(streams):,} stream{'s' * (len(streams) > 1)}",
        "Each stream learned alone. Tickwise made each forecast before it saw the outcome.",
        *parts,
    )


def _list(lines: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", text) for text in lines))


def _verdict(streams: Sequence[Summary], luck: Summary) -> Html:
    """Green would be read as a profit, so it needs a stream that is better and has not lost."""
    trades = {each["symbol"]: each["trading"]["results"].values() for each in streams}
    better = [symbol for symbol in luck["beyond_luck"] if symbol not in luck["bounces"]]
    outcomes = [{each["outcome"] for each in trades[symbol]} for symbol in better]
    mood = "good" if any("yes" in each or not each for each in outcomes) else "mixed"
    figures = {
        "streams judged": f"{luck['tried']:,}",
        "better, tested one by one": f"{luck['better']:,}",
        "expected by luck, at most": f"{luck['expected']:,.4g}",
        "better beyond luck": f"{len(luck['beyond_luck']):,}",
        "with risk too low somewhere": f"{sum(map(_is_understated, streams)):,}",
    }
    content = tag("h2", luck["headline"]), tag("p", luck["text"]), tiles(figures)
    about = note(METHOD, "Skill does not count the cost of trading.")
    return tag("section", *content, about, kind=f"verdict {mood if luck['beyond_luck'] else ''}")


def _is_understated(stream: Summary) -> bool:
    return bool(stream["risk"]["outcome"] == "understated")


def _failures(failed: Sequence[Summary]) -> Html:
    headline = tag("h2", f"{len(failed):,} series could not be backtested.")
    lines = [f"{each['symbol']}: {each['error']}" for each in failed]
    return tag("section", headline, _list(lines), kind="verdict risk bad")


def _points(name: str, colour: str, points: Sequence[tuple[str, float, float]]) -> Spec:
    symbols, x, y = zip(*points, strict=True)
    return {
        "name": name,
        "x": x,
        "y": y,
        "text": list(map(label, symbols)),
        "mode": "markers",
        "marker": {"color": colour, "size": 8, "opacity": 0.8},
        "hovertemplate": "%{text}: %{y:.2%}<extra></extra>",
    }


def _skill(streams: Sequence[Summary], luck: Summary) -> str:
    parts = comparison.at_horizon(streams, None)
    skills = {s: parts[s]["verdict"]["skill"] for s in luck["adjusted_p_values"]}
    symbols = sorted((s for s in skills if skills[s] is not None), key=lambda s: -skills[s])
    kinds: dict[str, list[tuple[str, float, float]]] = {}
    for rank, symbol in enumerate(symbols, 1):
        found = comparison.finding(symbol, parts[symbol], luck)
        kind = found if found in _COLOURS else "no skill shown"
        kinds.setdefault(kind, []).append((symbol, rank, skills[symbol]))
    if not kinds:
        return ""
    across = title("streams, by skill")
    if len(symbols) <= _MOST_LABELS:
        across = {"tickvals": [*range(1, len(symbols) + 1)], "ticktext": [*map(label, symbols)]}
    chart = figure(
        [_points(kind, _COLOURS.get(kind, MUTED), points) for kind, points in kinds.items()],
        xaxis=across,
        yaxis={"tickformat": ".2%", "zeroline": True} | title("skill"),
        showlegend=True,
    )
    about = 'A stream is at zero if no model earned trust, so that its forecast was "no change".'
    return section("Skill at the next step", chart, note(about))


def _coverage(streams: Sequence[Summary]) -> str:
    kinds: dict[bool, list[tuple[str, float, float]]] = {}
    for each in streams:
        if each["coverage"] is not None:
            point = each["symbol"], each["scored"], each["coverage"] - each["level"]
            kinds.setdefault(_is_understated(each), []).append(point)
    if not kinds:
        return ""
    styles = {False: ("risk not found too low", ACCENT), True: ("risk too low somewhere", WARNING)}
    chart = figure(
        [_points(*styles[kind], points) for kind, points in sorted(kinds.items())],
        xaxis=title("scored steps"),
        yaxis={"tickformat": "+.1%", "zeroline": True} | title("held, less the level"),
        showlegend=True,
    )
    about = (
        "Below zero, an interval held fewer outcomes than its level. Short histories stray further."
    )
    return section("Did the intervals hold?", chart, note(about))


def _table(streams: Sequence[Summary], luck: Summary, horizon: str | None) -> Html:
    header, rows = comparison.table(streams, luck, horizon)
    answer = tag("p", tag("strong", luck["headline"]), " ", luck["text"]) if horizon else ""
    return section(
        f"Each stream, {horizon_words(horizon)} ahead" if horizon else "Each stream",
        answer,
        note(comparison.table_note(header)),
        table([name if name == "p" else name.capitalize() for name in header], rows),
    )
