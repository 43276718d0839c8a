"""What each method asks of the service, and what it makes of the answer. No I/O is done here."""

import io
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from urllib.parse import quote

import msgspec
from pydantic import BaseModel

from . import schemas
from .errors import ServiceError

if TYPE_CHECKING:
    import pandas as pd

_Result = TypeVar("_Result")
_Answer = TypeVar("_Answer", bound=BaseModel)
When = date | str | None


@dataclass(frozen=True)
class Call(Generic[_Result]):
    path: str
    read: Callable[[bytes], _Result]
    query: dict[str, Any] = field(default_factory=dict)
    body: bytes | None = None

    @property
    def request(self) -> dict[str, Any]:
        method = "GET" if self.body is None else "POST"
        return {"method": method, "url": self.path, "params": self.query, "content": self.body}


@dataclass(frozen=True)
class Listing(Generic[_Result]):
    """A call whose answer comes in pages. Each gives its items, and where the next begins."""

    first: Call[tuple[list[_Result], str | None]]

    def page(self, after: str | None) -> Call[tuple[list[_Result], str | None]]:
        return replace(self.first, query=self.first.query | _given(after=after))


def symbol_path(route: str, symbol: str) -> str:
    """Dots are escaped too, or the symbol ".." would climb the path."""
    return f"/v1/{route}/{quote(symbol, safe='').replace('.', '%2E')}"


def _plain(value: Any) -> Any:
    """What JSON can hold of a pandas or NumPy scalar."""
    return value.isoformat() if isinstance(value, date) else value.item()


def _given(**query: Any) -> dict[str, Any]:
    return {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in query.items()
        if value is not None
    }


def _get(path: str, shape: type[_Answer], **query: Any) -> Call[_Answer]:
    return Call(path, shape.model_validate_json, _given(**query))


def _part(call: Call[Any], *names: str) -> Call[Any]:
    return replace(call, read=lambda answer: attrgetter(*names)(call.read(answer)))


def _frame(text: bytes) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("history_frame needs pandas: pip install pandas") from None
    kinds = {"step": "int64", "rule": "Int64", "regime": "Int64", "regime_name": "string"}
    kinds |= dict.fromkeys(("ready", "has_skill"), "boolean")
    # Python reads the numbers, since pandas before 3.1 gets their last digit wrong.
    frame = pd.read_csv(io.BytesIO(text), dtype=defaultdict(lambda: "object", kinds))
    frame["time"] = pd.to_datetime(frame["time"], utc=True, format="ISO8601").dt.as_unit("ns")
    for name in set(frame) - {*kinds, "time"}:
        with suppress(ValueError):  # a later service may add a column of text
            frame[name] = frame[name].astype(float)
    return frame


class Calls:
    def send(self, ticks: Iterable[Mapping[str, Any]]) -> Call[schemas.Accepted]:
        """Put ticks in the log. With a `time` and an `id` on each, this is safe to repeat.

        The answer's `refused` names any new symbols that the service had no room for.
        """
        body = msgspec.json.encode(list(ticks), enc_hook=_plain)
        return Call("/v1/ticks", schemas.Accepted.model_validate_json, body=body)

    def forecast(self, symbol: str) -> Call[schemas.Forecast]:
        """The latest. Act on it only if `ready` and `has_skill` are true and `stale` is false."""
        return _get(symbol_path("forecasts", symbol), schemas.Forecast)

    def explained_forecast(self, symbol: str) -> Call[schemas.ExplainedForecast]:
        """The latest, with the `explanation` of the same step."""
        return _get(symbol_path("forecasts", symbol), schemas.ExplainedForecast, explain=True)

    def forecasts(self, symbols: Iterable[str]) -> Call[list[schemas.Forecast]]:
        """The forecasts of those symbols that have one."""
        return _part(_get("/v1/forecasts", schemas.Forecasts, symbol=list(symbols)), "forecasts")

    def explanation(
        self, symbol: str, *, horizon: int | str | None = None
    ) -> Call[schemas.Explanation]:
        """The latest forecast, as contributions that add up to it.

        Here and elsewhere, `horizon` is one of the stream's, or else the next step.
        """
        return _get(symbol_path("explanations", symbol), schemas.Explanation, horizon=horizon)

    def rules(
        self, symbol: str, *, active: bool = False, horizon: int | str | None = None
    ) -> Call[list[schemas.Rule]]:
        """The stream's fuzzy rules, with their words. With `active`, only those that fire now."""
        path = symbol_path("rules", symbol)
        return _part(_get(path, schemas.Rules, active=active, horizon=horizon), "rules")

    def rules_at(self, symbol: str, at: date | str) -> Call[schemas.PastRules]:
        """The rule that led the last step by then, and the regime, in the words of that time.

        Here and elsewhere, a date is a whole day in UTC, and a datetime needs a zone.
        """
        return _get(symbol_path("rules", symbol), schemas.PastRules, at=at)

    def events(self, symbol: str) -> Call[list[schemas.Event]]:
        """The stream's latest regime changes, merges, drifts and outliers, oldest first."""
        return _part(_get(symbol_path("events", symbol), schemas.Events), "events")

    def history(
        self,
        symbol: str,
        *,
        limit: int | None = None,
        start: When = None,
        end: When = None,
        horizon: int | str | None = None,
        adjusted: bool = True,
    ) -> Call[list[schemas.HistoryRow]]:
        """Steps, oldest first, each with the forecast that was served at it.

        It gives the last 5,000, or the last `limit`, or all from `start` to `end`. With `adjusted`
        false, prices from before a split are left as they were served.
        """
        query = {"limit": limit, "start": start, "end": end, "horizon": horizon}
        path, as_served = symbol_path("history", symbol), None if adjusted else False
        return _part(_get(path, schemas.History, **query, adjusted=as_served), "history")

    def history_file(self, /, symbol: str, format: str, **query: Any) -> Call[bytes]:
        """The same as the bytes of a "csv" or "parquet" file. It takes what `history` does."""

        def checked(answer: bytes) -> bytes:
            if not answer.startswith((b"step,", b"PAR1")):
                raise ServiceError("this service gives history only as JSON: upgrade it")
            return answer

        call = Calls().history(symbol, **query)
        return Call(call.path, checked, call.query | {"format": format})

    def history_frame(self, /, symbol: str, **query: Any) -> Call["pd.DataFrame"]:
        """The same as a DataFrame, for which pandas must be installed."""
        call = Calls().history_file(symbol, "csv", **query)
        return Call(call.path, lambda answer: _frame(call.read(answer)), call.query)

    def scores(self, symbol: str, *, horizon: int | str | None = None) -> Call[schemas.Scores]:
        """The errors so far of each model, of the blend, and of "no change"."""
        return _get(symbol_path("scores", symbol), schemas.Scores, horizon=horizon)

    def status(self) -> Call[schemas.Status]:
        """How far each partition has got, and any problem that needs an operator."""
        return _get("/v1/status", schemas.Status)

    def streams(
        self,
        *,
        match: str | None = None,
        stale: bool | None = None,
        has_skill: bool | None = None,
        regime: str | None = None,
    ) -> Listing[schemas.StreamSummary]:
        """A summary of every stream that passes the filters, in order of symbol.

        In `match`, `*` is any run of characters. `regime` is text within `regime_name`.
        """
        query = {"match": match, "stale": stale, "has_skill": has_skill, "regime": regime}
        return Listing(_part(_get("/v1/streams", schemas.Streams, **query), "streams", "next"))

    def active_rules(
        self, *, match: str | None = None, regime: str | None = None
    ) -> Listing[schemas.StreamRules]:
        """The rules that fire now in each stream. The filters are those of `streams`."""
        call = _get("/v1/rules", schemas.ActiveRules, match=match, regime=regime)
        return Listing(_part(call, "streams", "next"))

    def all_events(
        self,
        *,
        match: str | None = None,
        kind: str | None = None,
        start: When = None,
        end: When = None,
    ) -> Listing[schemas.StreamEvent]:
        """The kept events of every stream that began from `start` to `end`, oldest first."""
        call = _get("/v1/events", schemas.AllEvents, match=match, kind=kind, start=start, end=end)
        return Listing(_part(call, "events", "next"))


class Waiting:
    """Tells from the service's status whether a write has taken effect."""

    def __init__(self, accepted: schemas.Accepted, timeout: float) -> None:
        self._positions, self._timeout = accepted.positions, timeout
        self._reached: list[int | None] = []
        self._deadline = 0.0

    def is_over(self, status: schemas.Status) -> bool:
        published = {str(p.partition): p.published for p in status.partitions}
        behind = [p for p, end in self._positions.items() if published.get(p, 0) < end]
        if not behind:
            return True
        for problem in status.problems:
            if problem.symbol is None and str(problem.partition) in behind:
                raise ServiceError(problem.detail)
        reached = [published.get(partition) for partition in behind]
        if reached != self._reached or status.compiling:
            self._reached, self._deadline = reached, time.monotonic() + self._timeout
        elif time.monotonic() > self._deadline:
            raise ServiceError(
                f"it is in the log, but no worker has read partition {behind[0]} "
                f"for {self._timeout:g} s"
            )
        return False
