"""Builds the FastAPI app."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from prometheus_client import CollectorRegistry, disable_created_metrics

from ..core.environment import Environment
from . import (
    analysis,
    configuration,
    forecasts,
    history,
    ingest,
    listings,
    metrics,
    operations,
    resets,
    state,
)
from .backend import Backend
from .guard import Guard
from .http_metrics import HttpMetrics
from .live import route as live
from .live.hub import Hub
from .page import add_page
from .refusals import handle_refusals


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """The guard checks keys outside the routes, so FastAPI does not know of them."""
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"key": []}, {}]
        return schema


def create_app(
    environment: Environment,
    *,
    loopback_only: bool = True,
    worker_ready: Callable[[], bool] | None = None,
) -> FastAPI:
    backend = Backend(environment, worker_ready)
    hub = Hub(backend.store, backend.reader, lambda: backend.is_stopping())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        await hub.close()
        await backend.close()

    app = _App(
        title="Tickwise",
        summary="Forecasts of live market ticks, with their reasons and their record.",
        version=version("tickwise"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    disable_created_metrics()  # type: ignore[no-untyped-call]
    app.state.backend, app.state.registry = backend, CollectorRegistry()
    app.state.hub = hub
    app.router.routes[:0] = forecasts.router.routes  # the busiest are matched first, and directly
    for_operators = operations, configuration, state, resets, metrics
    for module in (live, ingest, listings, analysis, history, *for_operators):
        app.include_router(module.router)
    add_page(app)
    handle_refusals(app)
    app.add_middleware(Guard, environment=environment, loopback_only=loopback_only)
    app.add_middleware(HttpMetrics, registry=app.state.registry)
    return app
