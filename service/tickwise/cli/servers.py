"""`serve`, `api` and `worker`."""

import socket
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import ConfigError
from .options import ConfigFile, Exchange, Fee, Horizons, Port, Sessions, write_key
from .terminal import draw_compiling

if TYPE_CHECKING:
    from ..core.environment import Environment
    from ..runtime.running import Job

Host = Annotated[str, typer.Option(help="The address to listen on.")]
AllowNoKeys = Annotated[
    bool, typer.Option("--allow-no-keys", help="Listen beyond loopback though no keys are set.")
]
AcceptLoss = Annotated[
    bool,
    typer.Option(
        "--accept-loss",
        help="Go on past a gap in the log, a damaged checkpoint, or a record that halts.",
    ),
]


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: Annotated[
        Path, typer.Option(help="Where the embedded Redis keeps its files.")
    ] = Path("tickwise-data"),
    config: ConfigFile = None,
    horizon: Horizons = None,
    fee: Fee = None,
    calendar: Exchange = None,
    session: Sessions = None,
    connect: Annotated[
        list[str] | None,
        typer.Option(metavar="EXCHANGE:SYMBOL", help="Learn these live quotes. Repeatable."),
    ] = None,
    allow_no_keys: AllowNoKeys = False,
    accept_loss: AcceptLoss = False,
) -> None:
    """Run the API and a worker, with an embedded Redis and log unless others are set."""
    from ..core.config import Config, load_config
    from ..runtime import running

    settings = load_config(config) if config else None
    given = {
        "horizons": horizon or None,
        "fee": fee,
        "calendar": calendar,
        "session": session or None,
    }
    flags = {name: flag for name, flag in given.items() if flag is not None}
    (settings or Config()).with_given(None, **flags)  # so a bad one is said before anything starts
    environment = running.prepare()
    running.check_exposure(host, environment, allow_no_keys)
    draw_compiling()
    with running.listen(host, port) as listener, ExitStack() as stack:
        job = _connect_job(connect, listener, environment, stack) if connect else None
        running.serve(environment, listener, data_dir, settings, job, accept_loss, flags=flags)


def _connect_job(
    given: list[str], listener: socket.socket, environment: "Environment", stack: ExitStack
) -> "Job":
    from ..client import Client
    from ..runtime import running
    from ..sources.connect.subscription import subscriptions

    parts = [each.partition(":") for each in given]
    for each, (exchange, _, symbol) in zip(given, parts, strict=True):
        if not (exchange and symbol) or "/" in exchange:
            raise ConfigError(
                f"--connect takes EXCHANGE:SYMBOL, as in kraken:BTC/USD, not {each!r}"
            )
    wanted = subscriptions([(exchange, symbol) for exchange, _, symbol in parts], trades=False)
    from ..sources.connect.connector import Connector

    url = running.url_of(listener).replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
    return Connector(wanted, stack.enter_context(Client(url, write_key(None))), environment).run


def api(host: Host = "127.0.0.1", port: Port = 8000, allow_no_keys: AllowNoKeys = False) -> None:
    """Run the API alone, on TICKWISE_REDIS_URL and TICKWISE_KAFKA_SERVERS."""
    from ..runtime import running

    environment = running.prepare()
    running.check_exposure(host, environment, allow_no_keys)
    with running.listen(host, port) as listener:
        running.run_jobs(running.api_job(environment, listener))


def worker(
    config: ConfigFile = None,
    accept_loss: AcceptLoss = False,
    host: Host = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Answer /healthz and /readyz here.")
    ] = None,
) -> None:
    """Run a worker alone, on TICKWISE_REDIS_URL and TICKWISE_KAFKA_SERVERS."""
    from ..core.config import load_config
    from ..runtime import running

    settings = load_config(config) if config else None
    environment = running.prepare()
    from ..worker import Worker
    from ..worker.probes import probe_app

    draw_compiling()
    working = Worker(environment, settings, accept_loss=accept_loss)
    if port is None:
        running.run_jobs(working.run)
        return
    with running.listen(host, port) as listener:
        running.run_jobs(working.run, running.http_job(probe_app(working), listener))
