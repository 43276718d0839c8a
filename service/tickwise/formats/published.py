"""What a worker publishes for readers. Like stored state, these formats only ever gain fields."""

from typing import Any, NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from tickwise_models.detail.structs import ForecastDetail
from tickwise_models.inputs.registry import Inputs
from tickwise_models.numeric.types import Floats, Ints

KEPT_EVENTS = 250
KEPT_REJECTS = 1000
LATENCY_BOUNDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 300)  # seconds


class DriverReading(NamedTuple):
    """The value of a driver that a step saw. `status` is "ok", "missing" or "stale"."""

    symbol: str
    status: str
    value: float | None
    time: int | None


class Origins(NamedTuple):
    """What each stream was while it learned its run of steps."""

    symbols: list[str]
    generations: Ints
    first_steps: Ints
    levels: Floats


class Snapshot(Struct, gc=False):
    """A stream as of its latest step, put together from its rows."""

    symbol: str
    generation: int
    transform: str
    antecedent: str
    inputs: Inputs
    drivers: list[DriverReading]
    detail: ForecastDetail
    regime_changes: int
    horizon: str | None = None  # which `detail` is of, if not the next step

    def at(self, horizon: str) -> "Snapshot":
        return replace(self, detail=self.detail.horizons[horizon], horizon=horizon)


class Event(Struct, array_like=True, gc=False):
    kind: str
    step: int
    time: int
    detected_time: int
    facts: dict[str, Any]


class Past(Struct):
    """The history and events that a generation starts with."""

    first_step: int = 1
    history: bytes = b""  # one block of formats 1 or 2, from that step on
    events: tuple[Event, ...] = ()
    behind: bool = False  # it ends before the generation that it replaces did
    parts: tuple[tuple[bytes, bytes], ...] = ()  # the later rows, each lot with its layout


class Reject(Struct, gc=False):
    reason: str
    detail: str
    symbol: str | None
    message: str
    offset: int
    appended: int


class Adjustment(NamedTuple):
    """The values up to and at `step` were multiplied by `factor`."""

    step: int
    factor: float


class StreamStatus(Struct, gc=False):
    """What has been sent to a stream, whether or not it led to a step."""

    generation: int
    step: int
    accepted: int
    rejected: dict[str, int]
    drivers: tuple[str, ...]
    history: int
    last_tick: int | None
    pending: list[str]  # settings that differ from the configuration, and wait for a reset
    ignored: dict[str, int] = field(default_factory=dict)
    adjustments: list[Adjustment] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)  # its own values of the pending settings
    attached: tuple[str, ...] = ()  # the drivers that a feed or an import gave it
    heard: int = 0  # the log's time at its last tick, if that is known


class Problem(Struct, gc=False):
    """Something that needs an operator."""

    kind: str
    detail: str
    symbol: str | None = None


class PartitionStatus(Struct, gc=False):
    accepted: int = 0
    steps: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    streams: int = 0
    max_streams: int | None = None
    end: int = 0  # of the log, as last seen by the worker
    worker: str = ""
    seen_at: int = 0
    checkpointed_at: int = 0
    checkpoint_seconds: float = 0.0
    latencies: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))
    latency_seconds: float = 0.0
    held: int = 0
    ignored: dict[str, int] = field(default_factory=dict)
    position: int = 0  # it is behind what is published while a restart learns that again
    progressed_at: int = 0  # when that last moved, or the log was last seen to hold nothing more
    obstacle: str | None = None  # what the worker is waiting for
    halted_at: int | None = None  # the offset of a record that cannot be honoured
    losses: list[tuple[int, str]] = field(default_factory=list)  # when each was found, and what
    revision: int | None = None  # of its configuration
    expired: int = 0  # streams
    unlisted: dict[str, int] = field(default_factory=dict)  # further problems, by kind
    behind: int = 0  # how long its latest records had waited, unless it has since caught up


class Pulse(Struct, gc=False):
    """Written in place of the status while a partition is too busy, or stuck, to write that."""

    seen_at: int
    obstacle: str
