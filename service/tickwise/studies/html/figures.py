"""Charts, as the plain data that plotly.js draws."""

from collections.abc import Sequence
from html import escape
from typing import Any

import msgspec
import numpy as np

from .colours import GRID, INK
from .markup import Html, tag

Spec = dict[str, Any]


def label(text: str) -> str:
    """Text for a name, title or hover, where plotly would act on tags and on %{fields}."""
    return escape(text, quote=False).replace("%{", "&#37;{")


def line(name: str, x: Any, y: Any, colour: str, width: float = 1.3, **more: Any) -> Spec:
    style = {"color": colour, "width": width}
    return {"name": label(name), "x": x, "y": y, "mode": "lines", "line": style} | more


def title(text: str) -> Spec:
    return {"title": {"text": label(text), "standoff": 8}}


def _plain(array: Any) -> Any:
    # As text, a time is drawn as written. As a number, plotly moves it to the reader's time zone.
    return (np.datetime_as_string(array) if array.dtype.kind == "M" else array).tolist()


def figure(traces: Sequence[Spec], height: int = 300, **layout: Any) -> Html:
    """Arrays may be NumPy's. NaN leaves a gap."""
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True, "exponentformat": "none"}
    layout = {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 56, "r": 8, "t": 28, "b": 28},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        **layout,
        **{name: axis | layout.get(name, {}) for name in ("xaxis", "yaxis")},
    }
    encoded = msgspec.json.encode({"data": traces, "layout": layout}, enc_hook=_plain)
    # With no "<" in it, no text can end the script element or open a comment there.
    data = encoded.decode().replace("<", "\\u003c")
    chart = tag("div", kind="chart", style=f"height:{height}px")
    return tag("figure", chart, Html(f'<script type="application/json">{data}</script>'))
