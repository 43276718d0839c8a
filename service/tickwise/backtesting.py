"""A backtest: every forecast that the service would have made on a history, and their record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise_models.jit import Floats, Records
from tickwise_models.outlook import Score

from .config import Config
from .errors import ConfigError
from .peers import Peer
from .published import Event, Snapshot
from .replay import Replay
from .series import Series, driver_notices
from .verdict import Verdict, judge
from .views.explanation import describe_explanation
from .views.rules import describe_rules
from .views.scores import describe_scores, measures
from .views.timeline import describe_event

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("forecast", "lower", "upper", "p_up", "p_down", "skill", "has_skill", "rule", "regime")


class Source(NamedTuple):
    """A series that was read."""

    symbol: str
    rows: int
    refused: int
    notes: list[str]


@dataclass(frozen=True)
class Trace:
    """What the engine did at each step."""

    snapshot: Snapshot  # as of the last
    steps: Records
    forecasts: dict[str, Floats]  # each model's and each peer's own
    weights: Floats  # (models + 1, steps): "no change" first
    places: Floats  # (steps, dimensions)
    warmup: int

    @property
    def made(self) -> Records:
        """The steps whose forecasts were scored."""
        return self.steps[self.warmup - 1 : -1]

    @property
    def met(self) -> Records:
        """The steps that those forecasts aimed at."""
        return self.steps[self.warmup :]

    def expected_changes(self) -> Floats:
        """The blend's scored forecasts, as transformed changes."""
        forecast, last = self.made["forecast"], self.made["value"]
        is_log = self.snapshot.transform == "log"
        changes: Floats = np.log(forecast / last) if is_log else forecast - last
        return changes


@dataclass(repr=False, eq=False)
class Backtest:
    """The result of `backtest`."""

    notices: list[str]
    _trace: Trace
    _sources: list[Source]  # the stream, then its drivers
    _events: list[Event]
    _refused: dict[str, int]
    _peer_scores: dict[str, Score]

    def __repr__(self) -> str:
        return f"<Backtest of {self._trace.snapshot.symbol!r}: {len(self._trace.steps):,} steps>"

    @cached_property
    def forecasts(self) -> "pd.DataFrame":
        """One row a step: made at that step, for the next."""
        import pandas as pd

        rows = self._trace.steps
        table = pd.DataFrame(
            {
                "step": np.arange(1, len(rows) + 1),
                "time": pd.to_datetime(rows["time"], unit="ns", utc=True),
                "last": rows["value"],
                **{name: rows[name] for name in _COLUMNS},
                "naive": rows["value"],
                **self._trace.forecasts,
            }
        )
        table["has_skill"] = table["has_skill"].astype(bool)
        for name in ("rule", "regime"):
            table[name] = table[name].astype("Int64").mask(table[name] == 0)
        return table

    @cached_property
    def _verdict(self) -> Verdict:
        trace = self._trace
        has_skill = trace.snapshot.outlook.has_skill
        return judge(trace.met["change"], trace.expected_changes(), has_skill)

    def summary(self) -> dict[str, Any]:
        """What `tickwise backtest --json` prints: scores, rules and events, as in the routes."""
        snapshot = self._trace.snapshot
        scores = describe_scores(snapshot)
        del scores["generation"]
        outlook = snapshot.outlook
        for name, score in self._peer_scores.items():
            scores["scores"][name] = measures(score, outlook.scores[0], outlook.scored)
        return {
            "symbol": scores.pop("symbol"),
            "steps": scores.pop("step"),
            **scores,
            "verdict": self._verdict._asdict(),
            "rejected": self._refused,
            "explanation": describe_explanation(snapshot),
            "rules": describe_rules(snapshot)["rules"],
            "events": [describe_event(event) for event in self._events],
        }

    def write_forecasts(self, path: Path | str) -> None:
        table = self.forecasts.copy(deep=False)
        table["time"] = format_times(table["time"].astype("int64").to_numpy())
        table.to_csv(path, index=False)

    def write_report(self, path: Path | str) -> None:
        """Write one HTML file, which needs no network."""
        from .reports.backtest import render

        page = render(self.summary(), self._trace, self._events, self._sources, self.notices)
        Path(path).write_text(page, encoding="utf-8", errors="replace")


def format_times(times: NDArray[np.int64]) -> NDArray[np.str_]:
    """RFC 3339 for a whole column, each time as `format_time` would write it."""
    text = np.empty(len(times), "U30")
    for unit, size in (("ns", 1), ("us", 10**3), ("ms", 10**6), ("s", 10**9)):
        rows = (times % size == 0) & ((times % (1000 * size) != 0) | (unit == "s"))
        stamps = times[rows].astype("datetime64[ns]")
        text[rows] = np.datetime_as_string(stamps, unit, "UTC")  # type: ignore[call-overload]
    return text


def run_backtest(
    series: Series,
    drivers: Sequence[Series],
    config: Config,
    progress: Callable[[int], None] = lambda _: None,
    peers: Mapping[str, Any] | None = None,
) -> Backtest:
    replay = Replay(series, drivers, config)
    settings = config.settings(series.symbol, tuple(driver.symbol for driver in drivers))
    rivals = {name: Peer(model, settings) for name, model in (peers or {}).items()}
    if taken := rivals.keys() & {
        "step",
        "time",
        "last",
        "naive",
        "blend",
        *_COLUMNS,
        *settings.models,
    }:
        raise ConfigError(f"a peer cannot be named {min(taken)!r}: a column has that name")
    steps, forecasts, weights, places, events = [], [], [], [], []
    for learned in replay.run(progress):
        steps.append(learned.batch.steps)
        forecasts.append(learned.batch.forecasts)
        weights.append(learned.batch.weights)
        places.append(learned.batch.places)
        events += learned.events
        for rival in rivals.values():
            rival.run(learned.batch)
    snapshot = replay.stream().snapshot()
    assert snapshot is not None
    rows = np.concatenate(steps)
    own = dict(zip(snapshot.outlook.members, np.hstack(forecasts), strict=True))
    own |= {name: rival.forecasts(rows) for name, rival in rivals.items()}
    trace = Trace(snapshot, rows, own, np.hstack(weights), np.vstack(places), settings.warmup)
    sources = [
        Source(each.symbol, each.count, replay.refused[each.symbol].total(), each.notes)
        for each in (series, *drivers)
    ]
    notices = driver_notices(drivers, config) + replay.notices()
    refused = dict(replay.refused[series.symbol])
    peer_scores = {name: rival.score(rows) for name, rival in rivals.items()}
    return Backtest(notices, trace, sources, events, refused, peer_scores)
