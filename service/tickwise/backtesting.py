"""A backtest: every forecast that the service would have made on a history, and their record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tickwise_models.outlook import Score

from .config import Config
from .errors import ConfigError
from .peers import Peer
from .published import Event, Snapshot
from .replay import Replay
from .series import Series, driver_notices
from .views.explanation import describe_explanation
from .views.rules import describe_rules
from .views.scores import describe_scores, measures
from .views.timeline import describe_event

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("forecast", "lower", "upper", "p_up", "p_down", "skill", "has_skill", "rule", "regime")


@dataclass
class Backtest:
    """The result of `backtest`."""

    forecasts: "pd.DataFrame"  # one row a step: made at that step, for the next
    notices: list[str]
    _snapshot: Snapshot
    _events: list[Event]
    _refused: dict[str, int]
    _peer_scores: dict[str, Score]

    def summary(self) -> dict[str, Any]:
        """What `tickwise backtest --json` prints: scores, rules and events, as in the routes."""
        scores = describe_scores(self._snapshot)
        del scores["generation"]
        outlook = self._snapshot.outlook
        for name, score in self._peer_scores.items():
            scores["scores"][name] = measures(score, outlook.scores[0], outlook.scored)
        return {
            "symbol": scores.pop("symbol"),
            "steps": scores.pop("step"),
            **scores,
            "rejected": self._refused,
            "explanation": describe_explanation(self._snapshot),
            "rules": describe_rules(self._snapshot)["rules"],
            "events": [describe_event(event) for event in self._events],
        }

    def write_forecasts(self, path: Path | str) -> None:
        table = self.forecasts.copy(deep=False)
        table["time"] = format_times(table["time"].astype("int64").to_numpy())
        table.to_csv(path, index=False)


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
    import pandas as pd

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
    steps, forecasts, events = [], [], []
    for learned in replay.run(progress):
        steps.append(learned.batch.steps)
        forecasts.append(learned.batch.forecasts)
        events += learned.events
        for rival in rivals.values():
            rival.run(learned.batch)
    snapshot = replay.stream().snapshot()
    assert snapshot is not None
    rows = np.concatenate(steps)
    table = pd.DataFrame(
        {
            "step": np.arange(1, len(rows) + 1),
            "time": pd.to_datetime(rows["time"], unit="ns", utc=True),
            "last": rows["value"],
            **{name: rows[name] for name in _COLUMNS},
            "naive": rows["value"],
            **dict(zip(snapshot.outlook.members, np.hstack(forecasts), strict=True)),
            **{name: rival.forecasts(rows) for name, rival in rivals.items()},
        }
    )
    table["has_skill"] = table["has_skill"].astype(bool)
    for name in ("rule", "regime"):
        table[name] = table[name].astype("Int64").mask(table[name] == 0)
    notices = driver_notices(drivers, config) + replay.notices()
    refused = dict(replay.refused[series.symbol])
    peer_scores = {name: rival.score(rows) for name, rival in rivals.items()}
    return Backtest(table, notices, snapshot, events, refused, peer_scores)
