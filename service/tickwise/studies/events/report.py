"""The report of an event study."""

from collections.abc import Sequence

import numpy as np

from tickwise_models.msed.events import KINDS, SCALES
from tickwise_models.numeric.types import Floats

from ..html.colours import INK, MUTED, category
from ..html.figures import Spec, figure, line, title
from ..html.markup import Html, join, note, section, table
from ..html.page import page
from ..html.thinning import extremes
from .study import Study
from .summary import Table, ranking_table, span, tables

_SYMBOLS = dict(zip(KINDS, ("square", "diamond", "triangle-up"), strict=True))
_PANEL_HEIGHT, _GAP = 150, 0.025


def render(studies: Sequence[Study]) -> str:
    ranking = ranking_table(studies)
    return page(
        f"Events in {', '.join(study.series.symbol for study in studies)}",
        "The study looks ahead: each event was found knowing what came after it.",
        _table(ranking) if ranking else "",
        *map(_study, studies),
    )


def _table(content: Table) -> Html:
    return section(content.title, table(content.header, content.rows), note(content.note))


def _study(study: Study) -> Html:
    total = "the series' logarithm" if study.is_log else "the series"
    words = note(
        f"Filled marks are confirmed events, and hollow ones are candidates. The short, shock and "
        f"long components sum to {total}.",
        *(f"{text[0].upper()}{text[1:]}." for text in study.series.notes),
    )
    heading = f"{study.series.symbol}: {span(study)}"
    return join([section(heading, _chart(study), words), *map(_table, tables(study))])


def _chart(study: Study) -> Html:
    series, (events, candidates, components) = study.series, study.detection
    times = series.times.astype("datetime64[ns]").astype("datetime64[ms]")
    panels: dict[str, Floats] = {"series": series.values, **components._asdict()}
    if series.epu is not None:
        panels["EPU"] = series.epu
    axes = {name: f"y{index + 1 if index else ''}" for index, name in enumerate(panels)}

    def marks(name: str, panel: str, rows: Sequence[int], **marker: object) -> Spec:
        at = np.array(rows, np.int64)
        place = {"x": times[at], "y": panels[panel][at], "yaxis": axes[panel]}
        return {"name": name, "mode": "markers", "marker": marker, "legendgroup": name} | place

    traces, layout = [], {}
    for index, (name, values) in enumerate(panels.items()):
        rows, colour = extremes(values), MUTED if name in SCALES else INK
        traces.append(
            line(name, times[rows], values[rows], colour, yaxis=axes[name], showlegend=False)
        )
        top, bottom = 1 - index / len(panels), 1 - (index + 1) / len(panels)
        axis = {"domain": [bottom, top - _GAP], "zeroline": False, "automargin": True}
        layout[axes[name].replace("y", "yaxis")] = title(name) | axis
    for index, (kind, symbol) in enumerate(_SYMBOLS.items()):
        name, colour = kind.replace("_", " "), category(index)
        found = [event.row for event in events if event.kind == kind]
        traces.append(marks(name, "series", found, symbol=symbol, color=colour, size=11))
        in_legend = bool(found)
        for scale in SCALES:
            if found := [e.row for e in candidates if (e.kind, e.scale) == (kind, scale)]:
                hollow = marks(name, scale, found, symbol=f"{symbol}-open", color=colour, size=7)
                traces.append(hollow | {"showlegend": not in_legend})
                in_legend = True
    for index, (name, comparison) in enumerate(study.comparisons.items(), len(KINDS)):
        panel, labels = "EPU" if "EPU" in panels else "series", comparison.labels.tolist()
        traces.append(marks(f"{name} label", panel, labels, color=category(index), size=7))
    shared = {"anchor": [*axes.values()][-1], "showspikes": True, "spikemode": "across"}
    return figure(traces, _PANEL_HEIGHT * len(panels), xaxis=shared, **layout)
