"""The shapes of the API's answers. The client returns these too."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from .published import (
    KeptOfForecast,
    KeptOfStep,
    OfForecast,
    OfReading,
    OfStep,
    OfStream,
    Transform,
    one_of,
)

__all__ = [
    "Accepted",
    "ActiveRules",
    "Adjustment",
    "AllEvents",
    "AllPastRules",
    "ConfigChange",
    "Contribution",
    "Driver",
    "Error",
    "Event",
    "Events",
    "ExplainedForecast",
    "Explanation",
    "Forecast",
    "ForecastRecord",
    "Forecasts",
    "ForgottenStream",
    "Gap",
    "History",
    "HistoryRow",
    "HorizonForecast",
    "KeptForecast",
    "ModelExplanation",
    "ModelForecast",
    "PartitionStatus",
    "PastRule",
    "PastRules",
    "Problem",
    "Readiness",
    "Reject",
    "Rejects",
    "Resets",
    "Rule",
    "Rules",
    "Score",
    "Scores",
    "Status",
    "Step",
    "StreamChange",
    "StreamEvent",
    "StreamRules",
    "StreamStatus",
    "StreamSummary",
    "Streams",
    "VolatilityContribution",
    "VolatilityExplanation",
]

_RegimeName = Annotated[str | None, Field(examples=["high volatility, falling"])]
_Next = Annotated[str | None, Field(description="Pass it as `after` to get the next page.")]
_Unreadable = Annotated[list[str], Field(description="Left out, as what is stored is damaged.")]
_Horizon = Annotated[str | None, Field(description="Null for the next step.")]


class Error(BaseModel):
    detail: str = Field(description="The cause, in one line.")
    index: int | None = Field(None, description="Of the tick at fault, counting from 0.")
    field: str | None = Field(None, description="The field or parameter at fault.")
    refused: list[str] = Field(
        [], description="The new symbols that `max_streams` has no room for."
    )


class Accepted(BaseModel):
    accepted: int
    positions: dict[str, int] = Field(
        description="By partition: all is applied once `published` in /v1/status reaches these."
    )
    refused: list[str] = Field(
        [], description="New symbols whose ticks were left out, for lack of room in `max_streams`."
    )


class StreamChange(BaseModel):
    symbol: str
    applied: list[str] = Field(description="The settings that change at once.")
    pending: list[str] = Field(description="Those that wait for a reset or a replacement.")
    warnings: list[str] = Field(description="What it loses, and tables that clash on it.")


class ConfigChange(Accepted):
    """What a configuration does. After a dry run, nothing is `accepted`."""

    revision: int = Field(description="The latest, now. It is the `ETag` too.")
    changed: bool = Field(description="Whether the file differs from what was in force.")
    streams: list[StreamChange] = Field(description="Those that it affects, by symbol.")
    unaffected: int
    notices: list[str]


class ForgottenStream(BaseModel):
    symbol: str
    step: int
    heard_at: datetime | None = Field(description="When its last tick reached the log.")
    drives: list[str] = Field(description="The streams that have it as a driver, and stay.")


class Resets(Accepted):
    streams: list[ForgottenStream] = Field(description="By symbol.")
    unmatched: list[str] = Field(description="The patterns and symbols that name no stream.")


class ModelForecast(BaseModel):
    forecast: float
    weight: float


class Driver(BaseModel):
    status: Annotated[str, one_of("ok", "missing", "stale")] = Field(
        description="Only `ok` contributes."
    )
    value: float | None
    time: datetime | None


class HorizonForecast(OfForecast):
    """As in the forecast of the next step, but of the value at the end of a horizon."""


class _Made(OfForecast, OfStep, OfStream):
    models: dict[str, ModelForecast]
    drivers: dict[str, Driver]
    horizons: dict[str, HorizonForecast] = Field({}, description="By name, such as `10` or `1s`.")


class Forecast(OfReading, _Made):
    """Made at `time`, for the next step."""

    published_at: datetime


class Forecasts(BaseModel):
    forecasts: list[Forecast]
    missing: list[str] = Field(description="Symbols that were asked for, but have no forecast.")
    unreadable: list[str] = Field([], description="Those of them whose stored one is damaged.")


class Contribution(BaseModel):
    feature: str
    label: str = Field("", description="As it reads now: `thin bid` for a negative `thin ask`.")
    driver: bool
    value: float = Field(description="A lag's or driver's change; otherwise, as models see it.")
    contribution: float = Field(description="In the unit of the series.")


class _Breakdown(BaseModel):
    change: float = Field(description="forecast - last")
    contributions: list[Contribution] = Field(description="Largest first; they sum to `change`.")
    text: str


class ModelExplanation(_Breakdown):
    weight: float


class VolatilityContribution(BaseModel):
    feature: str
    contribution: float


class VolatilityExplanation(BaseModel):
    value: float
    baseline: float = Field(description="A fixed moving average, which the models adjust.")
    contributions: list[VolatilityContribution] = Field(
        description="Largest first; they sum to `value - baseline`."
    )
    text: str


class Explanation(_Breakdown, OfStream):
    horizon: _Horizon = None
    volatility: VolatilityExplanation | None = None
    models: dict[str, ModelExplanation]


class ExplainedForecast(Forecast):
    explanation: Explanation = Field(description="Of the same step.")


class Rule(BaseModel):
    id: int = Field(description="Unique within its model. Those of the book are negative.")
    model: str
    text: str
    condition: str
    activation: float
    active: bool
    regime: bool = Field(description="The series has settled in this rule.")
    support: float = Field(description="Its activation, summed over the steps.")
    since: datetime = Field(description="The first step that it describes.")
    importance: dict[str, float] = Field(description="Each input's share, largest first.")
    coefficients: dict[str, float]
    move: float | None = Field(None, description="The root mean square change while it was active.")
    mae: float | None = Field(description="Of the transformed change, while it was active.")
    rmse: float | None
    skill: float | None
    centre: list[float] | None = Field(description="Of its ellipsoid, along `axes`.")
    covariance: list[list[float]] | None
    name: str = Field("", description="A few words for what sets it apart.")
    noise: list[str] | None = Field(
        None, description="The inputs whose importance is no larger than noise would earn."
    )
    share: float | None = Field(None, description="Of the time, by activation.")
    stays: int | None = Field(None, description="How often the regime has left it.")
    duration: float | None = Field(None, description="The mean stay of the regime in it, in steps.")
    next_rule: int | None = Field(None, description="Where the regime has most often gone next.")
    next_share: float | None = Field(None, description="Of the stays that it followed.")
    merged: list[int] = Field([], description="The ids of the latest rules that it took in.")


class Rules(OfStream):
    horizon: _Horizon = None
    transform: Transform
    axes: list[str]
    point: list[float] | None = Field(description="Where the series is now, along `axes`.")
    regime_since: datetime | None
    rules: list[Rule]


class StreamRules(OfStream):
    time: datetime
    regime_name: _RegimeName
    rules: list[Rule] = Field(description="The active ones.")


class ActiveRules(BaseModel):
    streams: list[StreamRules] = Field(description="By symbol.")
    next: _Next
    unreadable: _Unreadable = []


class PastRule(BaseModel):
    id: int
    model: str
    name: str
    condition: str
    text: str = Field(description="Its IF part. What it forecast then is not kept.")
    active: bool
    regime: bool
    today: Rule | None = Field(description="It now, or the rule that took it in; null if retired.")


class PastRules(OfStream):
    """A step in history, in the words of that time."""

    time: datetime
    rule: int | None
    regime: int | None
    regime_name: _RegimeName
    rules: list[PastRule] = Field(description="The most active one, if it is known.")


class AllPastRules(BaseModel):
    streams: list[PastRules] = Field(description="By symbol.")
    next: _Next
    unreadable: _Unreadable = []
    incomplete: list[str] = Field(
        [], description="Left out, as history no longer goes back so far."
    )


class Event(BaseModel):
    """Each kind adds fields of its own."""

    model_config = ConfigDict(extra="allow")

    kind: str = Field(examples=["regime", "merge", "outlier", "drift"])
    step: int = Field(description="At which it was detected.")
    time: datetime = Field(description="When it began.")
    detected_time: datetime
    text: str


class ForecastRecord(_Made):
    """A step, as the forecast topic has it."""

    events: list[Event] = Field(description="Those detected at this step.")


class KeptForecast(KeptOfForecast):
    """What history keeps of a horizon's forecast."""


class _Pushed(BaseModel):
    _event_id: str | None = None

    @property
    def event_id(self) -> str | None:
        """Where the feed stood after it. `Client.steps` takes that as `after`."""
        return self._event_id


class Step(_Pushed, OfReading, KeptOfForecast, KeptOfStep, OfStream):
    """A step, as the push feed of every step has it. One that has been overtaken is `stale`."""

    has_skill: bool | None  # type: ignore[assignment]
    quantiles: dict[str, float | None] | None = None  # type: ignore[assignment]
    horizons: dict[str, KeptForecast] = Field({}, description="By name.")


class Gap(_Pushed):
    """Steps that the push feed cannot give."""

    symbol: str
    generation: int = Field(description="That of the missing steps.")
    reason: Annotated[str, one_of("history", "reset")] = Field(
        description="History no longer holds them; or the stream was reset or replaced, so the "
        "last steps of its old generation may be missing."
    )
    first_step: int = Field(description="The first that is missing.")
    last_step: int | None = Field(description="The last, if that is known.")


class Events(BaseModel):
    symbol: str
    events: list[Event] = Field(description="Oldest first.")


class StreamEvent(Event):
    symbol: str


class AllEvents(BaseModel):
    events: list[StreamEvent] = Field(description="Oldest first.")
    next: _Next
    unreadable: _Unreadable = []
    incomplete: list[str] = Field([], description="Streams that may have dropped such events.")


class HistoryRow(KeptOfForecast, KeptOfStep):
    """What was served at one step. What a release did not yet keep is null."""

    step: int
    ready: bool | None = None  # type: ignore[assignment]
    forecast: float | None  # type: ignore[assignment]
    has_skill: bool | None = None  # type: ignore[assignment]
    quantiles: dict[str, float | None] | None = None  # type: ignore[assignment]


class History(OfStream):
    horizon: _Horizon = None
    history: list[HistoryRow] = Field(description="Oldest first.")


class Score(BaseModel):
    mae: float | None = Field(description="In the unit of the series, since warm-up.")
    rmse: float | None
    mape: float | None = Field(description="Per cent.")
    smape: float | None = Field(description="Per cent, from 0 to 200.")
    skill: float | None = Field(description="On recent transformed changes, with errors capped.")
    lifetime_skill: float | None = Field(description="On all transformed changes, uncapped.")


class Scores(OfStream):
    horizon: _Horizon = None
    scored: int
    independent: int | None = Field(None, description="How many outcomes that is, overlap aside.")
    window: int = Field(description="The mean age, in steps, of what counts as recent.")
    scores: dict[str, Score]
    has_skill: bool
    evidence: float | None = Field(description="The recent Diebold-Mariano statistic.")
    price_evidence: float | None = Field(None, description="The same on errors in price units.")
    volatility_skill: float | None = Field(None, description="As in the forecast.")
    level: float
    coverage: float | None
    recent_coverage: float | None


class StreamSummary(OfReading, KeptOfStep, OfStream):
    """The main fields of a forecast."""

    published_at: datetime
    forecast: float
    lower: float | None
    upper: float | None
    skill: float | None
    has_skill: bool
    volatility: float | None = None
    transform: Transform | None = None


class Streams(BaseModel):
    streams: list[StreamSummary] = Field(description="By symbol.")
    next: _Next
    unreadable: _Unreadable = []


class Adjustment(BaseModel):
    step: int = Field(description="The last before it.")
    factor: float


class StreamStatus(OfStream):
    accepted: int = Field(description="Ticks. On a stream of bars, there are more than steps.")
    rejected: dict[str, int] = Field(description="By reason.")
    last_tick: datetime | None
    drivers: list[str]
    pending: list[str] = Field(description="Changed settings that take effect only on a reset.")
    ignored: dict[str, int] = Field({}, description="Fields that were unreadable or false.")
    adjustments: list[Adjustment] = Field([], description="As far back as the history goes.")
    partition: int | None = None
    heard_at: datetime | None = Field(None, description="When its last tick reached the log.")


class Reject(BaseModel):
    reason: str
    detail: str
    symbol: str | None
    message: str = Field(description="Its first 512 bytes.")
    partition: int
    offset: int
    logged_at: datetime


class Rejects(BaseModel):
    counts: dict[str, int] = Field(description="By reason, since the log began.")
    ignored: dict[str, int] = Field({}, description="Fields that were unreadable or false.")
    rejects: list[Reject] = Field(description="The latest, oldest first.")


class Problem(BaseModel):
    kind: str = Field(
        examples=[
            *("gap", "checkpoint", "record"),  # these halt a partition
            *("stalled", "copies", "lost", "isolated", "split", "settings", "refused", "clock"),
            *("calendar", "route", "topic", "worker", "behind", "capacity", "config"),
        ]
    )
    detail: str
    symbol: str | None
    partition: int


class PartitionStatus(BaseModel):
    partition: int
    published: int = Field(
        description="Every record before this offset has taken effect, or is held."
    )
    checkpoint: int
    lag: int
    streams: int
    held: int = Field(0, description="Ticks before `published` that `lateness` is holding.")
    worker: str | None = Field(description="Null if none has been heard from lately.")
    revision: int | None = Field(None, description="Of the configuration that it has reached.")
    max_streams: int | None = None


class Status(BaseModel):
    partitions: list[PartitionStatus]
    problems: list[Problem]
    unlisted: dict[str, int] = Field(
        {}, description="By kind, how many more there are: a partition lists 100 of each."
    )
    compiling: bool = Field(
        False, description="A worker is compiling, and reads nothing meanwhile."
    )
    revision: int | None = Field(None, description="The configuration's latest.")
    notices: list[str] = Field([], description="What may be a slip, but loses no tick.")


class Readiness(BaseModel):
    ready: bool
    checks: dict[str, str] = Field(description="`ok`, or what is wrong.")
