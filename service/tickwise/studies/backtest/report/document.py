"""The order of the page, and the parts that are only words and numbers."""

from typing import Any

from ....core.times import format_time
from ....formats.published import Event
from ....views.words import percent, plain
from ...html.markup import UNKNOWN, Html, formatted, moment, note, section, table, tag, tiles
from ...html.page import page
from ..trace import Source, Trace
from .ablation import ablation_section
from .ahead import horizons_section, trading_section
from .diagnostics import diagnostics_section
from .regimes import Regimes
from .risk import risk_section, risk_verdict
from .rules import rules_section
from .timeline import Timeline


def render(
    summary: dict[str, Any],
    trace: Trace,
    events: list[Event],
    sources: list[Source],
    notices: list[str],
) -> str:
    timeline, regimes = Timeline(trace), Regimes(trace.steps, events, summary["rules"])
    first, last = (moment(format_time(int(time))) for time in trace.steps["time"][[0, -1]])
    span = f"{first} to {last}"
    changes = "log ratios" if trace.snapshot.transform == "log" else "differences"
    has_trades = bool(summary["scored"] and summary["trading"]["results"])
    parts = [_verdict(summary), trading_section(summary) if has_trades else ""]
    parts += [risk_verdict(summary["risk"]), ablation_section(summary)]
    parts.append(timeline.series(events, regimes))
    if summary["scored"]:
        parts += [_scores(summary), timeline.volatility(summary), risk_section(summary)]
        parts += [horizons_section(summary, trace), timeline.coverage(), timeline.weights()]
    return page(
        f"Backtest of {summary['symbol']}",
        f"{span}. Tickwise made each forecast before it saw the outcome. Changes are {changes}.",
        *parts,
        rules_section(summary["rules"], trace, regimes),
        diagnostics_section(trace),
        _reading(sources, notices),
    )


def _verdict(summary: dict[str, Any]) -> Html:
    verdict = summary["verdict"]
    mood = {"better": "good", "worse": "bad"}.get(verdict["outcome"], "")
    trading, paid = summary["trading"], Html()
    if summary["scored"]:
        unknown = "" if trading["results"] else f" {trading['text']}"
        answer = tag("strong", f"Would it have paid? {trading['headline']}")
        paid = tag("div", answer, unknown, kind="paid" if trading["results"] else "note")
    outcomes = {each["outcome"] for each in trading["results"].values()}
    if mood == "good" and (verdict["caveat"] or (outcomes and "yes" not in outcomes)):
        mood = "mixed"  # green would be read as a profit
    figures = {
        f"steps, {summary['scored']:,} scored": f"{summary['steps']:,}",
        "skill over the whole history": formatted(verdict["skill"], "+z.2%"),
        "recent skill": formatted(summary["scores"]["blend"]["skill"], "+z.2%"),
        f"held by the {percent(summary['level'], 3)} interval": formatted(
            summary["coverage"], ".1%"
        ),
    }
    if verdict["outcome"] == "doubtful":
        figures = {name: shown for name, shown in figures.items() if "skill" not in name}
    content = tag("h2", verdict["headline"]), tag("p", verdict["text"]), paid, tiles(figures)
    about = note(summary["interval_note"]) if summary["interval_note"] else ""
    return tag("section", *content, about, kind=f"verdict {mood}")


def _scores(summary: dict[str, Any]) -> Html:
    members = summary["explanation"]["models"]
    names = {"naive": "no change", "blend": "blend (served)"} | {name: name for name in members}
    rows = [
        [
            names.get(name, f"{name} (peer)"),
            *(formatted(score[key], "+z.2%") for key in ("lifetime_skill", "skill")),
            *(UNKNOWN if score[key] is None else plain(score[key], 5) for key in ("mae", "rmse")),
            *(formatted(score[key], ".4f") for key in ("mape", "smape")),
        ]
        for name, score in summary["scores"].items()
    ]
    return section(
        "Scores by model",
        table(["Model", "Skill", "Recent skill", "MAE", "RMSE", "MAPE %", "sMAPE %"], rows),
        note(
            'Skill is the share by which the RMSE of changes is below that of "no change".',
            f"Recent skill favours about the last {summary['window']:,} steps (moves, on a",
            "book or trades), and caps large errors. MAE and RMSE are in the series' own unit.",
        ),
    )


def _reading(sources: list[Source], notices: list[str]) -> Html:
    rows = [
        [each.symbol, "driver" if index else "stream", f"{each.rows:,}", f"{each.refused:,}"]
        for index, each in enumerate(sources)
    ]
    lines = [f"{each.symbol}: {text}" for each in sources for text in each.notes] + notices
    return section(
        "What was read",
        table(["Series", "Role", "Rows", "Refused"], rows),
        tag("ul", *(tag("li", text) for text in lines)) if lines else "",
    )
