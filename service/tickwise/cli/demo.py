"""`demo`."""

import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from .options import Key, Port, write_key
from .terminal import draw_compiling

_WELCOME = """
Tickwise has learned {learned:,} real ticks. {days} more days follow, one every {pace:g} s.
Streams: SP500, NASDAQ and WTI, driven by VIX and the ECB's EUR/USD and USD/JPY; and Moody's
monthly BAA-YIELD. Daily closes are close to a random walk, so only the yield's direction should
show skill. The size of the next move can be forecast for them all.
SIMULATED-BOOK is not a real market: it is there to show an order book and horizons at work.

  Page      {url}/
  API docs  {url}/docs
  Metrics   {url}/metrics

  curl {url}/v1/forecasts/SP500
  curl {url}/v1/explanations/BAA-YIELD
  curl '{url}/v1/rules/SP500?active=true'
  curl '{url}/v1/explanations/SIMULATED-BOOK?horizon=1s'

Ctrl-C stops it.
"""


def demo(
    port: Port = 8000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the state here, and resume from it next time.")
    ] = None,
    pace: Annotated[float, typer.Option(min=0, help="Seconds for each replayed day.")] = 1.5,
    url: Annotated[
        str | None, typer.Option(help="Replay into this running service, and start none.")
    ] = None,
    key: Key = None,
) -> None:
    """Serve forecasts of real history, replayed as if it were live."""
    import asyncio

    from ..core.environment import Environment
    from ..demo.data import demo_config
    from ..demo.player import Player
    from ..errors import ServiceError
    from ..runtime import running
    from ..runtime.logging_setup import start_logging
    from ..sources.admin import Admin

    warmed, stopped = threading.Event(), threading.Event()

    def play(url: str, key: str | None = None) -> None:
        with Admin(url, key) as admin:
            player = Player(admin)
            facts = {"learned": player.warm(), "days": player.days_left(), "pace": pace}
            warmed.set()
            print(_WELCOME.format(url=url, **facts), flush=True)
            player.replay(pace, stopped)
        if not stopped.is_set():
            print("The replay is over, so the forecasts will now go stale.", flush=True)

    if url is not None:
        play(url, write_key(key))
        return
    # None of the user's TICKWISE_* settings: the demo must never write to their real servers.
    environment = Environment.model_construct(log_format="text")
    start_logging(environment)
    draw_compiling()

    async def player_job(stop: asyncio.Event) -> None:
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: stopped.set())
        try:
            await asyncio.to_thread(play, running.url_of(listener))
        except ServiceError:
            if not stop.is_set():
                raise
        await stopping

    with ExitStack() as stack:
        listener = stack.enter_context(running.listen("127.0.0.1", port))
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        running.serve(
            environment, listener, folder, demo_config(), player_job, also_ready=warmed.is_set
        )
