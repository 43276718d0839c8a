"""`serve`, `api` and `worker`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import ConfigFile, Fee, Horizons, Port

Host = Annotated[str, typer.Option(help="The address to listen on.")]
AllowNoKeys = Annotated[
    bool, typer.Option("--allow-no-keys", help="Listen beyond loopback though no keys are set.")
]
AcceptLoss = Annotated[
    bool,
    typer.Option("--accept-loss", help="Go on past a gap in the log, or a damaged checkpoint."),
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
    allow_no_keys: AllowNoKeys = False,
    accept_loss: AcceptLoss = False,
) -> None:
    """Run the API and a worker, with an embedded Redis and log unless others are set."""
    from ..core.config import Config, load_config
    from ..runtime import running

    settings = load_config(config) if config else None
    flags = {"horizons": horizon or None, "fee": fee} if horizon or fee is not None else {}
    Config().with_given(None, **flags)  # so that a bad one is said before anything starts
    environment = running.prepare()
    running.check_exposure(host, environment, allow_no_keys)
    with running.listen(host, port) as listener:
        running.serve(
            environment, listener, data_dir, settings, accept_loss=accept_loss, flags=flags
        )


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

    working = Worker(environment, settings, accept_loss=accept_loss)
    if port is None:
        running.run_jobs(working.run)
        return
    with running.listen(host, port) as listener:
        running.run_jobs(working.run, running.http_job(probe_app(working), listener))
