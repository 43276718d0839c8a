"""Where the risk figures held, and where they did not."""

from itertools import pairwise
from typing import Any

from ....views.words import percent
from ...html.colours import ACCENT, GRID, INK, MUTED, WARNING, faded
from ...html.figures import Spec, figure, label, title
from ...html.markup import Html, formatted, join, note, section, table, tag
from .. import tails
from ..risk.checks import RATE_TOLERANCE, VOLATILITY_RANGE
from ..risk.groups import AFTER_JUMP, JUMP
from ..risk.words import ahead_words, is_thin

Described = dict[str, Any]

_MARKS = {  # the legend's words, the symbol and its colour
    "understated": ("risk too low", "diamond", WARNING),
    "overstated": ("risk too high", "square", ACCENT),
    "sound": ("near enough", "circle", MUTED),
    "unknown": ("cannot tell", "circle-open", MUTED),
}
_ROW = 17  # pixels


def risk_verdict(risk: Described) -> Html:
    mood = {"no_fault": "good", "understated": "bad"}.get(risk["outcome"], "")
    findings = tag("ul", *(tag("li", text) for text in risk["findings"]))
    content = tag("h2", risk["headline"]), findings if risk["findings"] else "", note(risk["text"])
    return tag("section", *content, kind=f"verdict risk {mood}")


def risk_section(summary: Described) -> Html:
    risk, parts = summary["risk"], []
    for name, groups in risk["results"].items():
        if not groups:
            continue
        # A group of one or two outcomes would stretch the axes, and say nothing.
        tested = [group for group in groups if group["interval"]["p_value"] is not None]
        parts += [tag("h3", ahead_words(name).capitalize()), _chart(tested) if tested else ""]
        parts.append(tag("details", tag("summary", "Each group's numbers"), _table(groups)))
        if name != "next" and (rows := tails.table_rows(summary["horizons"][name]["quantiles"])):
            parts.append(table([each.capitalize() for each in tails.HEADER], rows))
    if not parts:
        return Html()
    explained = note(
        "Each row is a group of forecasts, and a mark in the shaded band is near enough to right.",
        "A mark outside it is coloured only if luck cannot explain it, allowing for overlap and",
        "for the number of tests. A row's name is coloured for any fault in its table.",
        f"Times and weekdays are the forecast's, in {risk['zone']}.",
        f'"After a jump" is the {AFTER_JUMP} steps from a move of over {JUMP} times the usual.',
    )
    return section("Risk in each state", explained, *parts)


def _short_name(group: Described) -> str:
    name: str = group["name"].removeprefix("in the ")
    return name.removeprefix("at ").removeprefix("on ").replace("across a ", "")


def _row_name(group: Described) -> str:
    """Coloured by any fault, which may be of a quantile that has no panel."""
    checks = group["interval"], group["volatility"], *group["quantiles"].values()
    faults = {check["fault"] for check in (*checks, *group["shortfalls"].values())}
    name = label(_short_name(group))
    colour = next((colour for kind, (*_, colour) in _MARKS.items() if kind in faults), None)
    return f'<span style="color:{colour}"><b>{name}</b></span>' if colour else name


def _chart(groups: list[Described]) -> Html:
    """A row for each group, and a panel each for the interval, the volatility and the low tail."""
    level, rows = groups[0]["interval"]["expected"], [0.0]
    for before, group in pairwise(groups):
        rows.append(rows[-1] + (1 if group["by"] == before["by"] else 1.7))
    slack = RATE_TOLERANCE * (1 - level)
    share: Spec = {"tickformat": ".1~%", "nticks": 5}
    ratio = _ratio_axis([group["volatility"]["value"] or 1 for group in groups])
    panels = [
        (
            [group["interval"] for group in groups],
            (level - slack, level + slack),
            title(f"held by the {percent(level, 3)} interval") | share,
        ),
        (
            [group["volatility"] for group in groups],
            VOLATILITY_RANGE,
            title("volatility / error") | ratio,
        ),
    ]
    if lowest := next(iter(groups[0]["quantiles"]), None):
        checks = [group["quantiles"][lowest] for group in groups]
        band = tuple(checks[0]["expected"] * (1 + side * RATE_TOLERANCE) for side in (-1, 1))
        name = f"beyond the {percent(float(lowest), 3)} quantile"
        panels.insert(1, (checks, (band[0], band[1]), title(name) | share))
    traces, shapes, layout = [], [], {}
    for index, (checks, (low, high), axis) in enumerate(panels):
        suffix, right = str(index + 1) if index else "", checks[0]["expected"]
        domain = [(index + 0.06) / len(panels), (index + 0.94) / len(panels)]
        style = {"domain": domain, "gridcolor": GRID, "zeroline": False, "automargin": True}
        layout[f"xaxis{suffix}"] = axis | style
        across = {"xref": f"x{suffix}", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        fill = {"fillcolor": faded(MUTED, 0.13), "line": {"width": 0}}
        shapes.append(across | {"type": "rect", "x0": low, "x1": high} | fill)
        stroke = {"line": {"width": 1, "color": faded(INK, 0.5)}}
        shapes.append(across | {"type": "line", "x0": right, "x1": right} | stroke)
        marks = _marks(groups, checks, rows, (low, high))
        traces += [mark | {"xaxis": f"x{suffix}"} for mark in marks]
    for index, trace in enumerate(traces):
        trace["showlegend"] = all(trace["name"] != other["name"] for other in traces[:index])
    names = {"tickvals": rows, "ticktext": [_row_name(group) for group in groups]}
    layout["yaxis"] = names | {"range": [rows[-1] + 1, -1], "fixedrange": True}
    height = int(_ROW * rows[-1]) + 130
    return tag("div", figure(traces, height, shapes=shapes, showlegend=True, **layout), kind="wide")


def _ratio_axis(ratios: list[float]) -> Spec:
    spread = max(*ratios, 1) / min(*ratios, 1)
    ticks = [0.5, 0.67, 0.8, 1, 1.25, 1.5, 2] if spread < 3 else [0.1, 0.25, 0.5, 1, 2, 4, 10]
    axis = {"tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}
    return {"type": "log"} | (axis if spread < 50 else {"dtick": 1})


def _marks(
    groups: list[Described], checks: list[Described], rows: list[float], band: tuple[float, float]
) -> list[Spec]:
    def mark(group: Described, check: Described) -> str:
        is_small = is_thin(group["independent"], group["interval"]["expected"])
        is_near = check["p_value"] is not None and band[0] <= check["value"] <= band[1]
        return check["fault"] or ("sound" if is_near and not is_small else "unknown")

    marks, traces = [mark(*pair) for pair in zip(groups, checks, strict=True)], []
    for kind, (name, symbol, colour) in _MARKS.items():
        if shown := [i for i, each in enumerate(marks) if each == kind]:
            size = 9 if kind in ("understated", "overstated") else 7
            traces.append(
                {
                    "name": name,
                    "legendgroup": name,
                    "x": [checks[i]["value"] for i in shown],
                    "y": [rows[i] for i in shown],
                    "text": [
                        f"{groups[i]['name']}, {groups[i]['outcomes']:,} outcomes" for i in shown
                    ],
                    "hovertemplate": "%{x:.3~f} %{text}<extra></extra>",
                    "mode": "markers",
                    "marker": {"symbol": symbol, "color": colour, "size": size},
                }
            )
    return traces


def _table(groups: list[Described]) -> Html:
    def cell(check: Described, spec: str) -> str:
        text = formatted(check["value"], spec)
        return tag("strong", text, kind=check["fault"]) if check["fault"] else text

    header = ["Group", "Outcomes", "Independent", "Interval held", "Volatility / error"]
    header += [f"Beyond {percent(float(level), 3)}" for level in groups[0]["quantiles"]]
    header += [f"Outcome / shortfall {percent(float(n), 3)}" for n in groups[0]["shortfalls"]]
    rows = [
        [
            _short_name(group),
            f"{group['outcomes']:,}",
            f"{group['independent']:,}",
            cell(group["interval"], ".1%"),
            cell(group["volatility"], ".2f"),
            *(cell(check, ".1%") for check in group["quantiles"].values()),
            *(cell(check, ".2f") for check in group["shortfalls"].values()),
        ]
        for group in groups
    ]
    key = note("Bold numbers are faults: red where risk was too low, and blue where too high.")
    return join([table(header, rows), key])
