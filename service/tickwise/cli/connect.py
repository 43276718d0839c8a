"""`connect`."""

from typing import Annotated

import typer

from .options import DEFAULT_URL, Key, Url, write_key


def connect(
    exchange: Annotated[str, typer.Argument(help="Such as binance, coinbase or kraken.")],
    symbols: Annotated[
        list[str],
        typer.Argument(metavar="SYMBOL...", help="Such as BTC/USDT. SYMBOL=NAME names the stream."),
    ],
    trades: Annotated[bool, typer.Option("--trades", help="Send trades, not quotes.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Send an exchange's public quotes, or trades, to a running service."""
    from ..client import Client
    from ..runtime import running
    from ..sources.connect.subscription import subscriptions

    wanted = subscriptions([(exchange, symbol) for symbol in symbols], trades)
    from ..sources.connect.connector import Connector

    environment = running.prepare()
    with Client(url, write_key(key)) as client:
        running.run_jobs(Connector(wanted, client, environment).run)
