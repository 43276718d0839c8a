"""A backtest: every forecast that the service would have made on a history, and their record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tickwise_models.detail.structs import Score

from ...core.config import Config, StreamSettings
from ...core.series import Series, driver_notices
from ...core.times import format_time, format_times, parse_duration
from ...engine import Learned
from ...errors import ConfigError
from ...formats.fields import OF_STEP
from ...formats.published import Event
from ...sources.replay import Replay
from ...views.explanation import describe_explanation
from ...views.rules import describe_rules
from ...views.scores import describe_scores, measures
from ...views.timeline import describe_event
from ..threads import on_threads
from ..verdict import Verdict
from .ablation.measure import measure_parts
from .ablation.parts import Given
from .ablation.words import NOTHING, Ablation
from .caveats import of_the_mid
from .columns import TAKEN_NAMES, forecast_columns
from .driver_timing import timing_notices
from .horizons import describe_horizon, stillness_note
from .paid import describe_trading
from .peers import Peer
from .recording import record
from .risk.measure import describe_risk, states_of
from .risk.outcomes import outcomes_of
from .tails import describe_quantiles
from .trace import Source, Trace
from .until import cut
from .verdicts import verdicts_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class Backtest:
    """The result of `backtest`."""

    notices: list[str]
    _trace: Trace
    _sources: list[Source]  # the stream, then its drivers
    _events: list[Event]
    _refused: dict[str, int]
    _peer_scores: dict[str, Score]
    _latency: int
    _ablation: Ablation | None
    _run_mid: Callable[[], Trace]

    def __repr__(self) -> str:
        return f"<Backtest of {self._trace.snapshot.symbol!r}: {len(self._trace.steps):,} steps>"

    @cached_property
    def forecasts(self) -> "pd.DataFrame":
        """One row a step: made at that step, for the next and for each horizon."""
        import pandas as pd

        table = pd.DataFrame(forecast_columns(self._trace))
        table["time"] = pd.to_datetime(table["time"], unit="ns", utc=True)
        for name in (field.name for field in OF_STEP if field.kind == "id"):
            table[name] = table[name].astype("Int64").mask(table[name] == 0)
        return table

    @cached_property
    def _verdicts(self) -> dict[str | None, Verdict]:
        return verdicts_of(self._trace, self._run_mid)

    @cached_property
    def _risk(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The checks within groups, and the tests of the quantiles by horizon."""
        trace = self._trace
        aims = {name or "next": name for name in (None, *trace.horizons)}
        finding = [partial(outcomes_of, trace, name) for name in aims.values()]
        states, *found = on_threads(len(trace.steps), [partial(states_of, trace), *finding])
        outcomes = dict(zip(aims, found, strict=True))
        testing = [partial(describe_quantiles, each) for each in found]
        checking = partial(describe_risk, trace, outcomes, states)
        risk, *tests = on_threads(len(trace.steps), [checking, *testing])
        return risk, dict(zip(aims, tests, strict=True))

    def summary(self) -> dict[str, Any]:
        """What `tickwise backtest --json` prints: scores, rules and events, as in the routes."""
        return self._summary(self._events)

    def _summary(self, events: Sequence[Event] = ()) -> dict[str, Any]:
        """The terminal shows no events, and a long history has thousands."""
        snapshot = self._trace.snapshot
        scores = describe_scores(snapshot)
        del scores["generation"], scores["horizon"]
        detail = snapshot.detail
        for name, score in self._peer_scores.items():
            scores["scores"][name] = measures(score, detail.scores[0], detail.scored)
        scores["has_skill"] &= not self._trace.doubts
        finding = [lambda: deepcopy(self._risk), lambda: self._verdicts]
        (risk, quantiles), verdicts = on_threads(len(self._trace.steps), finding)
        return {
            "symbol": scores.pop("symbol"),
            "steps": scores.pop("step"),
            "time": format_time(detail.time),
            "regime_name": detail.regime_name,
            **scores,
            "verdict": verdicts[None]._asdict(),
            "rejected": self._refused,
            "explanation": describe_explanation(snapshot),
            "rules": describe_rules(snapshot)["rules"],
            "events": [describe_event(event) for event in events],
            "quantiles": quantiles["next"],
            "risk": risk,
            "interval_note": stillness_note(self._trace),
            "horizons": {
                name: describe_horizon(self._trace, name, verdicts[name])
                | {"quantiles": quantiles[name]}
                for name in detail.horizons
            },
            "trading": describe_trading(self._trace, self._latency),
            **({} if self._ablation is None else {"ablation": deepcopy(self._ablation)}),
        }

    def _written(self) -> "pd.DataFrame":
        """The forecasts, with their times as text."""
        table = self.forecasts.copy(deep=False)
        table["time"] = format_times(table["time"].astype("int64").to_numpy())
        return table

    def write_forecasts(self, path: Path | str) -> None:
        self._written().to_csv(path, index=False)

    def write_report(self, path: Path | str) -> None:
        """Write one HTML file, which needs no network."""
        from .report import render

        page = render(self.summary(), self._trace, self._events, self._sources, self.notices)
        Path(path).write_text(page, encoding="utf-8", errors="replace")


def run_backtest(
    series: Series,
    drivers: Sequence[Series],
    config: Config,
    progress: Callable[[float], None] = lambda _: None,
    peers: Mapping[str, Any] | None = None,
    latency: str | None = None,
    until: str | date | None = None,
    ablate: bool = False,
    summary_only: bool = False,
) -> Backtest:
    """`progress` is told each further share of the work that is done.

    With `summary_only`, the result cannot give its forecasts or a report.
    """
    try:
        delay = 0 if latency in (None, "0") else parse_duration(str(latency))
    except ValueError as error:
        raise ConfigError(f"latency: {error}") from None
    whole = series.count
    if until is not None:
        series, drivers = cut(series, drivers, until, config.settings(series.symbol).zone)
    replay = Replay(series, drivers, config)
    settings = config.settings(series.symbol, tuple(driver.symbol for driver in drivers))
    rivals = {name: Peer(model, settings) for name, model in (peers or {}).items()}
    if taken := rivals.keys() & {*TAKEN_NAMES, *settings.models}:
        raise ConfigError(f"a peer cannot be named {min(taken)!r}: a column has that name")
    events: list[Event] = []
    total = sum(each.count for each in (series, *drivers))
    share = 0.25 if ablate else 1.0  # of the work, roughly

    def run() -> Iterator[Learned]:
        for learned in replay.run(lambda count: progress(share * count / total)):
            events.extend(learned.events)
            for rival in rivals.values():
                rival.run(learned.batch, replay.inputs())
            yield learned

    trace = record(replay, run(), series, settings, summary_only and not (rivals or ablate))
    rows = trace.steps
    trace.forecasts.update({name: rival.forecasts(rows) for name, rival in rivals.items()})
    sources = [
        Source(each.symbol, each.count, replay.refused[each.symbol].total(), each.notes)
        for each in (series, *drivers)
    ]
    notices = driver_notices(drivers, config) + replay.notices()
    notices += timing_notices(rows["time"], drivers, config)
    if until is not None and series.count == whole:
        notices.append(f"{series.symbol} has no row after {until}, so all of it was used")
    refused = dict(replay.refused[series.symbol])
    peer_scores = {name: rival.score(rows) for name, rival in rivals.items()}
    ablation = None
    if ablate:
        given = Given(series, drivers, config)
        ablation = measure_parts(given, replay.inputs(), trace, lambda x: progress((1 - share) * x))
        notices += [] if ablation else [NOTHING]
    run_mid = partial(_trace_of, Given(of_the_mid(series), drivers, config), settings)
    return Backtest(notices, trace, sources, events, refused, peer_scores, delay, ablation, run_mid)


def _trace_of(given: Given, settings: StreamSettings) -> Trace:
    replay = Replay(*given)
    return record(replay, replay.run(lambda _: None), given.series, settings, summary_only=True)
