"""The routes that read the configuration, and change it with no restart."""

import asyncio
import re
import time
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Header, Query, Request, Response

from .. import schemas
from ..core.config import Config, new_config
from ..core.exchanges import load_schedules
from ..core.schedule import Schedule
from ..core.toml_file import MAX_BYTES, parse_toml
from ..errors import ConfigError
from ..formats.revisions import next_revision
from ..store.configs import Current, StoredConfig
from ..views.config_change import describe_change
from .backend import Backend, backend_of, json_response
from .notices import config_of
from .refusals import Refusal, refusals

router = APIRouter(tags=["configuration"])

_ROUTES = "routes are left out: `tickwise route` reads them from its own file, when it starts"
_TOML = {"schema": {"type": "string"}, "example": '[streams."*/USDT"]\nfee = 0.001\n'}
_BODY = {"requestBody": {"required": True, "content": {"text/plain": _TOML}}}


def _number(stored: StoredConfig | None) -> int:
    return stored.revision.number if stored and stored.revision else 0


@router.get("/v1/config", response_model=dict[str, Any], responses=refusals())
async def get_config(request: Request) -> Response:
    """The configuration, shaped as its TOML file. The `ETag` is its revision."""
    stored = await backend_of(request).configs.read()
    if stored is None:
        raise Refusal(503, "no worker has started yet", dependency="worker")
    headers = {"ETag": f'"{_number(stored)}"', "Cache-Control": "no-cache"}
    return Response(stored.text, headers=headers, media_type="application/json")


@router.put(
    "/v1/config",
    status_code=202,
    response_model=schemas.ConfigChange,
    responses={
        200: {"model": schemas.ConfigChange, "description": "A dry run."},
        **refusals(409, 412, 413),
    },
    openapi_extra=_BODY,
)
async def put_config(
    request: Request,
    dry_run: Annotated[bool, Query(description="Only say what would happen.")] = False,
    if_match: Annotated[str, Header(description="Refuse unless this is the revision.")] = "*",
) -> Response:
    """Replace the whole configuration, through the log. The body is the TOML file."""
    backend = backend_of(request)
    if unknown := sorted(request.query_params.keys() - {"dry_run"}):  # `dry-run` must not apply it
        raise Refusal(
            422, f"{unknown[0][:80]}: the only parameter is dry_run", field=unknown[0][:80]
        )
    config, schedules, has_routes = await asyncio.to_thread(_read, await request.body())
    while True:
        stored = await backend.configs.read()
        is_changed = stored is None or stored.text != config.text
        if is_changed:  # or else it may be the retry of one that took effect
            _check_match(if_match, _number(stored))
        answer = await _describe(backend, stored, config)
        answer["changed"] = is_changed
        answer["notices"] += [_ROUTES] * has_routes
        if dry_run:
            return _answer(answer, _number(stored), {}, 200)
        revision = stored.revision if stored else None
        if is_changed or revision is None:
            revision = next_revision(revision, time.time_ns())
            if not await backend.configs.replace(stored, config.text, revision):
                continue
        break
    # If this fails, or misses a partition, the workers write the record themselves.
    await backend.reader.directory.add_drivers(config.all_drivers())
    record = Current(config, revision, schedules).record()
    return _answer(answer, revision.number, await backend.sender.control(record), 202)


def _answer(answer: dict[str, Any], revision: int, ends: dict[int, int], status: int) -> Response:
    written = {"accepted": int(bool(ends)), "positions": ends, "revision": revision}
    response = json_response(written | answer, status)
    response.headers["ETag"] = f'"{revision}"'
    return response


def _read(body: bytes) -> tuple[Config, list[Schedule], bool]:
    """JSON, as `GET` gives it, is taken too. No TOML begins with a brace."""
    try:
        if not body.strip():
            raise ConfigError("it is empty; to go back to the defaults, send `[defaults]`")
        is_json = body.lstrip()[:1] == b"{" and len(body) <= MAX_BYTES
        tables = msgspec.json.decode(body) if is_json else parse_toml(body)
        has_routes = bool(tables.pop("routes", None))
        config = new_config(tables)
        schedules = load_schedules(config.calendars(), time.time_ns())
    except (ConfigError, ValueError, RecursionError) as error:
        raise Refusal(422, f"body: {error}", field="body") from None
    return config, schedules, has_routes


def _check_match(header: str, number: int) -> None:
    """A proxy that compresses makes an ETag weak, and a shell can take its quotes."""
    if header.strip() != "*" and str(number) not in re.split(r'W/|[",\s]', header):
        raise Refusal(
            412,
            f"the configuration is at revision {number}, not {header[:40]}, so nothing is "
            "changed. Read it again",
        )


async def _describe(backend: Backend, stored: StoredConfig | None, new: Config) -> dict[str, Any]:
    try:
        old = await asyncio.to_thread(config_of, stored.text) if stored else Config()
    except ConfigError as error:
        raise Refusal(409, f"a later release wrote the configuration ({error})") from None
    statuses = await backend.reader.statuses(await backend.reader.directory.symbols())
    return await asyncio.to_thread(describe_change, old, new, statuses, time.time_ns())
