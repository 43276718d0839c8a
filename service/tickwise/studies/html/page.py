"""The document around a report's content."""

from importlib.resources import files

from .markup import Html, tag

# The browser itself then refuses any request, whatever plotly.js may try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def page(title: str, subtitle: str, *content: str) -> str:
    from plotly.offline import get_plotlyjs

    assets = files(__package__)
    head = tag(
        "head",
        Html(
            '<meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<link rel="icon" href="data:,">'
        ),
        tag("title", title),
        tag("style", Html((assets / "page.css").read_text("utf-8"))),
    )
    body = tag(
        "body",
        tag("main", tag("h1", title), tag("p", subtitle, kind="note"), *content),
        tag("script", Html(get_plotlyjs())),
        tag("script", Html((assets / "page.js").read_text("utf-8"))),
    )
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'
