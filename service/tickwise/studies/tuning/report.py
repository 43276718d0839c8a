"""The report of `tune`."""

from ..html.figures import figure, title
from ..html.markup import Html, columns, note, section, tag
from ..html.page import page
from .search import HeatMap, Tuning
from .wording import as_toml, conclusion, evidence


def render(tuning: Tuning) -> str:
    parts = [section(conclusion(tuning), tag("p", evidence(tuning)))]
    if tuning.maps:
        method = note(
            'Each cell is the RMSE of the ESN alone over that of "no change", on the searched',
            "steps, with the other settings at the winner's. Darker is better.",
        )
        parts.append(
            section("The reservoir's settings", columns(*map(_heat_map, tuning.maps)), method)
        )
    settings = tag("pre", as_toml(tuning), style="overflow-x:auto")
    return page(
        f"Tuning of {tuning.symbol}",
        "A walk-forward search by CMA-ES.",
        *parts,
        section("Configuration", settings),
    )


def _heat_map(found: HeatMap) -> Html:
    cells = {
        "type": "heatmap",
        "x": found.columns,
        "y": found.rows,
        "z": found.ratios,
        "colorscale": "Viridis",
        "showscale": False,
        "texttemplate": "%{z:.4f}",
        "hoverinfo": "x+y+z",
    }
    across = title(found.across.name) | {"tickvals": found.columns}
    down = title(found.down.name) | {"tickvals": found.rows}
    return figure([cells], 380, xaxis=across, yaxis=down)
