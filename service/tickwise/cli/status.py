"""`tickwise status`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import ServiceError
from .options import DEFAULT_URL, Json, ReadKey, Url, write_key
from .terminal import counted, print_json

if TYPE_CHECKING:
    from ..schemas import Problem, Status
    from ..sources.admin import Admin

_USUAL_LAG = 1000  # records
_Report = tuple[list[str], dict[str, Any]]  # its lines, and its JSON


def status(
    symbol: Annotated[str | None, typer.Argument(help="Only this stream.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    key: ReadKey = None,
) -> None:
    """Say whether all is well, or why a stream is stale. Exits 1 if there is a problem."""
    from ..sources.admin import Admin

    try:
        with Admin(url, write_key(key)) as admin:
            found = admin.status()
            lines, facts = _of_stream(admin, found, symbol) if symbol else _of_all(admin, found)
    except ServiceError as error:
        if as_json:
            print_json({"ok": False, "error": str(error)})
        raise
    if as_json:
        print_json(facts)
    else:
        print("\n".join(lines))
    raise typer.Exit(0 if facts["ok"] else 1)


def _of_all(admin: "Admin", found: "Status") -> _Report:
    """A stale stream is named, but is no problem of the service's."""
    stale, alike = list(admin.streams(stale=True)), defaultdict(list)
    for stream in stale:
        alike[stream.stale_detail or stream.stale_reason].append(stream.symbol)
    streams = sum(each.streams for each in found.partitions)
    workers = {each.worker for each in found.partitions} - {None}
    count, lag = (
        len(found.problems) + sum(found.unlisted.values()),
        sum(p.lag for p in found.partitions),
    )
    verdict = counted(count, "problem") if count else "no problems"
    reached = min((each.revision or 0 for each in found.partitions), default=0)
    verdict = verdict if count or stale or lag > _USUAL_LAG else "all is well"
    lines = [
        f"{verdict}: {counted(streams, 'stream')}, "
        f"{len(stale):,} stale; {counted(len(workers), 'worker')} on "
        f"{counted(len(found.partitions), 'partition')}, "
        f"{counted(lag, 'record')} waiting"
        + (f"; configuration at revision {found.revision}" if found.revision else "")
        + ", which not every partition has reached" * (reached < (found.revision or 0))
    ]
    lines += ["a worker is compiling its models, and reads nothing meanwhile"] * found.compiling
    lines += _problem_lines(found.problems)
    lines += [f"problem ({kind}): {n:,} more are not listed" for kind, n in found.unlisted.items()]
    lines += [f"stale: {_some_of(symbols)}: {why}" for why, symbols in alike.items()]
    lines += [f"notice: {line}" for line in found.notices]
    fields = {"symbol", "stale_reason", "stale_detail", "market_open"}
    listed = [stream.model_dump(mode="json", include=fields) for stream in stale]
    return lines, {"ok": not found.problems, **found.model_dump(mode="json"), "stale": listed}


def _of_stream(admin: "Admin", found: "Status", symbol: str) -> _Report:
    """It is well if it is fresh, or its market is closed, and no problem touches it."""
    own, forecast = admin.stream_status(symbol), next(iter(admin.forecasts([symbol])), None)
    home = own and own.partition
    problems = [
        each
        for each in found.problems
        if each.symbol == symbol or (not each.symbol and home in (None, each.partition))
    ]
    if forecast is None:
        state = (
            "has no step yet"
            if own
            else "is not known: it has had no tick, was reset, or has expired"
        )
    elif forecast.stale:
        state = f"is stale. {forecast.stale_detail or forecast.stale_reason}"
    else:
        state = "is fresh" if forecast.ready else "is fresh, but still warming up"
    lines = [f"{symbol} {state}"]
    if own:
        refused = "".join(f", {count:,} refused as {why}" for why, count in own.rejected.items())
        last = f"; the last is of {own.last_tick:%Y-%m-%dT%H:%M:%SZ}" if own.last_tick else ""
        last += f"; last heard at {own.heard_at:%Y-%m-%dT%H:%M:%SZ}" if own.heard_at else ""
        lines.append(f"step {own.step:,}; {counted(own.accepted, 'tick')} accepted{refused}{last}")
        if own.pending and not any(each.kind == "settings" for each in problems):
            lines.append(f"it keeps its {', '.join(own.pending)} until it is reset or replaced")
    for name, driver in forecast.drivers.items() if forecast else ():
        lines += [f"its driver {name} is {driver.status}"] * (driver.status != "ok")
    reject = None if forecast and not forecast.stale else admin.last_reject(symbol)
    if reject:
        lines.append(f"last refused at {reject.logged_at:%Y-%m-%dT%H:%M:%SZ}: {reject.detail}")
    is_resting = forecast and forecast.market_open is False and forecast.stale_reason != "refusing"
    fields = {"stale", "stale_reason", "stale_detail", "market_open", "ready", "published_at"}
    facts = {
        "ok": bool(forecast and (is_resting or not forecast.stale) and not problems),
        "symbol": symbol,
        **(forecast.model_dump(mode="json", include=fields) if forecast else dict.fromkeys(fields)),
        "stream": own and own.model_dump(mode="json"),
        "problems": [each.model_dump(mode="json") for each in problems],
    }
    return lines + _problem_lines(problems), facts


def _problem_lines(problems: list["Problem"]) -> list[str]:
    alike = defaultdict(list)
    for each in problems:
        alike[each.kind, each.detail].append(each.symbol or f"partition {each.partition}")
    return [
        f"problem ({kind}): " + f"{_some_of(places)}: " * (places[0] not in detail) + detail
        for (kind, detail), places in alike.items()
    ]


def _some_of(names: list[str]) -> str:
    from ..core.panel import some_of

    return some_of(names, 20)
