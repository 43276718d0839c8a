"""`tickwise rules`."""

from typing import Annotated

import typer

from .options import DEFAULT_URL, Json, ReadKey, Url
from .terminal import notice, print_json, print_table


def rules(
    pattern: Annotated[
        str, typer.Argument(help='Symbols like this, such as "*/USDT". Default: all.')
    ] = "*",
    regime: Annotated[
        str, typer.Option(metavar="high|falling", help="Only where the regime's name has this.")
    ] = "",
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    key: ReadKey = None,
) -> None:
    """Show the rules that are active now in a running service."""
    from ..client import Client
    from ..views.words import percent, plain

    with Client(url, key) as client:
        streams = list(client.active_rules(match=pattern, regime=regime))
    if as_json:
        print_json({"streams": [stream.model_dump(mode="json") for stream in streams]})
        return
    if not streams:
        within = f" in a regime whose name has {regime!r}" if regime else ""
        notice(f"no stream like {pattern!r} has a forecast{within}")
        return
    rows = []
    for stream in streams:
        first = [stream.symbol, stream.regime_name or "not yet known"]
        for rule in sorted(stream.rules, key=lambda rule: -rule.activation):
            labels = {"fuzzy": str(rule.id), "book": "book"}
            number = labels.get(rule.model, f"{rule.model} {rule.id}")
            rows.append(
                [
                    *first,
                    f"{number}: {rule.text}",
                    f"{rule.activation:.0%}",
                    percent(rule.share) if rule.share else "",
                    plain(rule.duration, 2) if rule.duration else "",
                    str(rule.next_rule or ""),
                ]
            )
            first = ["", ""]
        rows += [[*first, "none", "", "", "", ""]] * (not stream.rules)
    print_table(["symbol", "now", "rule", "active", "share", "lasts", "then"], rows, left=3)
