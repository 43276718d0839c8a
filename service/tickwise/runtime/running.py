"""Runs the API, a worker and any other jobs in one process, until a signal stops them."""

import asyncio
import logging
import os
import signal
import socket
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import uvicorn
import uvloop
from pydantic import SecretStr
from starlette.middleware import Middleware
from starlette.types import ASGIApp

from ..api import create_app
from ..api.guard import has_keys, is_loopback
from ..core.config import Config
from ..core.environment import Environment, load_environment
from ..errors import ConfigError
from .logging_setup import start_logging
from .threads import on_own_thread, switch_threads_often

Job: TypeAlias = Callable[[asyncio.Event], Awaitable[None]]  # runs until the event is set

_logger = logging.getLogger("tickwise")


def prepare() -> Environment:
    environment = load_environment()
    start_logging(environment)
    return environment


def check_exposure(host: str, environment: Environment, allow_no_keys: bool) -> None:
    if not (is_loopback(host) or has_keys(environment) or allow_no_keys):
        raise ConfigError(
            f"anyone who can reach {host} could read and write: set TICKWISE_READ_KEYS and "
            "TICKWISE_WRITE_KEYS, or pass --allow-no-keys"
        )
    if not (is_loopback(host) or environment.read_keys.get_secret_value()):
        _logger.warning(f"TICKWISE_READ_KEYS is not set, so anyone who can reach {host} can read")


def listen(host: str, port: int) -> socket.socket:
    """Take the port before anything slow starts, so that a taken one is reported at once."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen(2048)
    except OSError as error:
        listener.close()
        cause = (error.strerror or str(error)).lower()
        raise ConfigError(f"cannot listen on {host} port {port}: {cause}; see --port") from None
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _with_redis(
    environment: Environment, data_dir: Path
) -> Iterator[tuple[Environment, list[Job]]]:
    """If the environment names no Redis, it gains an embedded one, which needs a job."""
    if environment.redis_url is not None:
        yield environment, []
        return
    from .embedded import embedded_valkey

    with embedded_valkey(data_dir) as server:
        settings = {"redis_url": SecretStr(server.url), "redis_cluster": False}
        yield environment.model_copy(update=settings), [server.keep_running]


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are handled in `run_jobs`, for all the jobs together."""
        yield


def http_job(app: ASGIApp, listener: socket.socket) -> Job:
    async def job(stop: asyncio.Event) -> None:
        config = uvicorn.Config(
            app, log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=2
        )
        server = _Server(config)
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: setattr(server, "should_exit", True))
        _logger.info(f"listening on {url_of(listener)}")
        await server.serve([listener])

    return job


def api_job(
    environment: Environment,
    listener: socket.socket,
    worker_ready: Callable[[], bool] | None = None,
    is_embedded: bool = False,
) -> Job:
    switch_threads_often()
    loopback_only = is_loopback(listener.getsockname()[0])
    app = create_app(environment, loopback_only=loopback_only, worker_ready=worker_ready)
    if is_embedded and app.state.backend.log.kind == "redis":
        from .embedded import Receipts

        # Innermost, so that the metrics count the answer that was really given.
        app.user_middleware.append(Middleware(Receipts, app.state.backend.store))

    async def job(stop: asyncio.Event) -> None:
        app.state.backend.is_stopping = stop.is_set  # so that live streams end by themselves
        await http_job(app, listener)(stop)

    return job


def serve(
    environment: Environment,
    listener: socket.socket,
    data_dir: Path,
    config: Config | None,
    once_ready: Job | None = None,
    accept_loss: bool = False,
    also_ready: Callable[[], bool] = lambda: True,
    flags: Mapping[str, Any] | None = None,
) -> None:
    """Run the API and a worker together, and `once_ready` when that worker has started."""
    alone = environment.redis_url is None  # the data folder's lock keeps other workers out
    with _with_redis(environment, data_dir) as (environment, redis_jobs):
        from ..worker import Worker

        worker = Worker(environment, config, accept_loss=accept_loss, alone=alone, flags=flags)
        api = api_job(environment, listener, lambda: worker.ready and also_ready(), alone)

        async def follow(stop: asyncio.Event) -> None:
            while not (worker.ready or stop.is_set()):
                await asyncio.sleep(0.05)
            if once_ready is not None and not stop.is_set():
                await once_ready(stop)
            await stop.wait()

        run_jobs(partial(on_own_thread, worker.run), api, follow, *redis_jobs)


def run_jobs(*jobs: Job) -> None:
    """If one job fails, the others are stopped in good order and its error is raised."""

    async def run_one(job: Job, stop: asyncio.Event) -> None:
        try:
            await job(stop)
        finally:
            stop.set()

    async def run_all() -> None:
        stop = asyncio.Event()
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, stop.set)
        # A second Ctrl-C does not wait, as for a compile. It is as safe as any crash.
        loop.add_signal_handler(
            signal.SIGINT, lambda: os._exit(130) if stop.is_set() else stop.set()
        )
        ends = await asyncio.gather(*(run_one(job, stop) for job in jobs), return_exceptions=True)
        for end in ends:
            if end is not None:
                raise end

    uvloop.run(run_all())
