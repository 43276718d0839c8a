"""`/healthz` and `/readyz` for a worker that runs alone. They tell nothing of any stream."""

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from .worker import Worker


def probe_app(worker: Worker) -> Starlette:
    async def health(request: Request) -> JSONResponse:
        return JSONResponse({"status": "ok"})

    async def readiness(request: Request) -> JSONResponse:
        checks = await worker.check_writes()
        ready = worker.ready and all(check == "ok" for check in checks.values())
        return JSONResponse({"ready": ready, "checks": checks}, 200 if ready else 503)

    return Starlette(routes=[Route("/healthz", health), Route("/readyz", readiness)])
