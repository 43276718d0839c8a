"""A backtest: every forecast that the service would have made on a history, and their record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tickwise_models.detail.structs import Score
from tickwise_models.numeric.batch import Batch

from ...core.config import Config
from ...core.series import Series, driver_notices
from ...errors import ConfigError
from ...formats.published import Event
from ...sources.replay import Replay
from ...views.explanation import describe_explanation
from ...views.rules import describe_rules
from ...views.scores import describe_scores, measures
from ...views.timeline import describe_event
from ..verdict import Verdict, judge
from .peers import Peer
from .trace import Source, Trace, format_times

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("forecast", "lower", "upper", "p_up", "p_down", "skill", "has_skill", "rule", "regime")
# What is kept of each step, which is under half of it: a long history's memory is mostly this.
_KEPT = np.dtype(
    [
        ("time", "<i8"),
        *((name, "<f8") for name in ("value", "change", "scale", "volatility", *_COLUMNS[:6])),
        *((name, "<i4") for name in ("rule", "regime")),
        *((name, "<i2") for name in ("has_skill", "caution")),
    ]
)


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
        has_skill = trace.snapshot.detail.has_skill
        return judge(trace.met["change"], trace.expected_changes(), has_skill)

    def summary(self) -> dict[str, Any]:
        """What `tickwise backtest --json` prints: scores, rules and events, as in the routes."""
        snapshot = self._trace.snapshot
        scores = describe_scores(snapshot)
        del scores["generation"]
        detail = snapshot.detail
        for name, score in self._peer_scores.items():
            scores["scores"][name] = measures(score, detail.scores[0], detail.scored)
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
        from .report import render

        page = render(self.summary(), self._trace, self._events, self._sources, self.notices)
        Path(path).write_text(page, encoding="utf-8", errors="replace")


def _room_like(batch: Batch, count: int) -> Batch:
    """Room for what is kept of so many steps, which is neither inputs nor scaled forecasts."""
    return Batch(
        np.empty(count, _KEPT),
        np.empty((count, 0)),
        np.empty((count, batch.rule_coordinates.shape[1])),
        np.empty((0, count)),
        np.empty((len(batch.forecasts), count)),
        np.empty((len(batch.weights), count)),
    )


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
    # Filled in place: a stream has no more steps than ticks, and pieces would be copied twice.
    room, done, events = None, 0, []
    for learned in replay.run(progress):
        room = room or _room_like(learned.batch, series.count)
        start, done = done, done + len(learned.batch.steps)
        part = room.between(start, done)
        part.steps[:] = learned.batch.steps[list(_KEPT.names or ())]
        for name in ("rule_coordinates", "forecasts", "weights"):
            getattr(part, name)[:] = getattr(learned.batch, name)
        events += learned.events
        for rival in rivals.values():
            rival.run(learned.batch)
    snapshot = replay.stream().snapshot()
    assert snapshot is not None
    assert room is not None
    whole = room.between(0, done)
    rows, own = whole.steps, dict(zip(snapshot.detail.members, whole.forecasts, strict=True))
    own |= {name: rival.forecasts(rows) for name, rival in rivals.items()}
    trace = Trace(snapshot, rows, own, whole.weights, whole.rule_coordinates, settings.warmup)
    sources = [
        Source(each.symbol, each.count, replay.refused[each.symbol].total(), each.notes)
        for each in (series, *drivers)
    ]
    notices = driver_notices(drivers, config) + replay.notices()
    refused = dict(replay.refused[series.symbol])
    peer_scores = {name: rival.score(rows) for name, rival in rivals.items()}
    return Backtest(notices, trace, sources, events, refused, peer_scores)
