"""Applies a partition's records, in order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, Self

import numpy as np

from ..core.columns import TickColumns
from ..core.config import Config, make_config
from ..core.schedule import Schedule
from ..errors import ConfigError, StateError
from ..formats import records
from ..formats.batches import Logged, LoggedControl, LoggedTicks, Message, Refusal, decode_batch
from ..formats.export import open_export
from ..formats.published import Problem, StreamStatus
from . import checkpoint, clock, controls, expiry
from .adjusting import adjust
from .admission import Admission
from .arrival import find_repeated_copies, hold_and_release, list_for_copying, split_at_new_drivers
from .books import Tally, check_records
from .driving import close_bars
from .holding import SET_BACK
from .learning import learn
from .outcome import Outcome
from .partition_state import PartitionState
from .rejecting import reject, reject_rows
from .table import NEVER

_NEARLY_FULL = 0.9
_CONTROLS: dict[type, Callable[[PartitionState, Any], None]] = {
    records.Settings: controls.reconfigure,
    records.Reschedule: controls.reschedule,
    records.Feed: controls.begin_feed,
    records.Expire: expiry.expire,
    records.Reset: controls.reset,
    records.Import: controls.take_import,
    records.Adjust: adjust,
}


def _capacity(count: int, most: int) -> list[Problem]:
    if count < _NEARLY_FULL * most:
        return []
    then = "New symbols are refused" if count >= most else "At the limit, new symbols are refused"
    detail = (
        f"the partition holds {count:,} streams, and max_streams is {most:,}. {then}. Set "
        "expire_after, run `tickwise state reset '*' --silent-for 7d`, or raise max_streams"
    )
    return [Problem("capacity", detail, "")]


class Engine:
    """Apply records in log order, in batches of any size: the numbers are the same."""

    def __init__(self, start: Config | PartitionState, schedules: Iterable[Schedule] = ()) -> None:
        """`schedules` are those of the calendars that a configuration names."""
        state = start if isinstance(start, PartitionState) else PartitionState(start, schedules)
        self.state = state
        self.shared, self.streams, self.drivers = state.shared, state.streams, state.drivers

    @property
    def config(self) -> Config:
        return self.state.config

    def apply(self, messages: Sequence[Message]) -> None:
        """Raises NewerFormat, having applied none, if one is from a later release."""
        self.apply_decoded(decode_batch(messages), len(messages))

    def apply_decoded(self, batch: Sequence[Logged], count: int) -> None:
        """Raises Unbalanced unless the batch has `count` records, all accounted for."""
        before = Tally.of(self.state)
        for logged in batch:
            if isinstance(logged, LoggedTicks):
                self._apply_ticks(logged)
            else:
                self._apply_control(logged)
        check_records(count, before, Tally.of(self.state))

    def _apply_control(self, logged: LoggedControl) -> None:
        try:
            self.control(logged.record, logged.message[1])
        except (ConfigError, StateError, ValueError) as error:
            detail = f"it is not a valid control record: {error}"
            reject(self.state, Refusal("invalid", detail, None), logged.message)
        else:
            self.state.controls += 1

    def _apply_ticks(self, logged: LoggedTicks) -> None:
        for part in split_at_new_drivers(self.state, logged):
            part.useless = find_repeated_copies(self.state, part)
            self._admit(hold_and_release(self.state, part) if self.state.holds else part)

    def _admit(self, logged: LoggedTicks | None) -> None:
        if logged is None:
            return
        state, skipped = self.state, logged.refusals.keys() | logged.useless
        copies = logged.copies.keys() - logged.useless
        admitted = Admission(state, logged.ticks, logged.appended, skipped, copies)
        state.controls += len(logged.copies)
        if logged.refusals or admitted.refusals or logged.ignored:
            reject_rows(state, logged, admitted)
        if len(admitted.news):
            list_for_copying(state, logged, admitted.news, admitted.times)
        learn(state, admitted.steps)

    def take(self, ticks: TickColumns, appended: int) -> list[Refusal]:
        """Learn ticks that come from no log, and return why those that were refused were."""
        admitted = Admission(self.state, ticks, np.full(len(ticks), appended))
        learn(self.state, admitted.steps)
        return [refusal for _, refusal in sorted(admitted.refusals.items())]

    def control(self, record: records.Control, appended: int) -> None:
        """Apply one of Tickwise's own records that holds no tick."""
        state = self.state
        state.now = appended
        if held := state.held:
            self._admit(held.release(appended))
            self._admit(held.release_all(self._affected_by(record, appended)))
        if isinstance(record, records.Heartbeat):
            state.parts.expire(appended)
            clock.redate_bars(state, appended)
            learn(state, close_bars(state, appended))
        elif isinstance(record, records.Part):
            if whole := state.parts.add(record, appended):
                self.control(whole, appended)
        else:
            _CONTROLS[type(record)](state, record)

    def _affected_by(self, record: records.Control, appended: int) -> list[str]:
        """The symbols whose held ticks must be learned before a record, as they came before it."""
        match record:
            case records.Heartbeat():
                return self.state.held.logged_after(appended + SET_BACK)
            case records.Reset() | records.Adjust():
                return [record.symbol]
            case records.Import():
                return [open_export(record.export).symbol]
            case records.Settings() if controls.is_current(self.state, record):
                is_new = make_config(record.config).text != self.shared.config
                return self.state.held.symbols() if is_new else []
        return []

    def next_due(self) -> int | None:
        """The earliest log time at which a heartbeat would have something to do."""
        state = self.state
        due = min(state.held.next_due() or NEVER, state.parts.next_due() or NEVER)
        due = int(state.table.bar_due.min(initial=due))
        return None if due == NEVER else due

    def has_expired(self, now: int) -> bool:
        """Whether an `Expire` at that log time would have something to do."""
        return expiry.is_due(self.state, now)

    def stranded_wait(self, now: int) -> int | None:
        """If something waits for a clock far ahead of `now`, how soon a heartbeat may free it."""
        return clock.stranded_wait(self.state, now)

    def disown(self, published: Mapping[str, StreamStatus], everything: bool = False) -> list[str]:
        return controls.disown(self.state, published, everything=everything)

    def touch_everything(self) -> None:
        """So that the next flush and the next checkpoint hold all of it, changed or not."""
        state = self.state
        numbers = np.fromiter(state.numbered, np.int64, len(state.numbered))
        state.touch_all(numbers)
        state.table.status_unsent[numbers] = True
        state.unsaved_drivers.update(state.drivers)
        state.parts.unsaved.update(state.parts.texts)

    def flush(self) -> Outcome:
        """All that the records since the last flush led to."""
        state = self.state
        outcome, state.outcome = state.outcome, Outcome()
        state.drop_spare_pools()
        outcome.to_copy.sort(key=itemgetter(0))
        outcome.touched = state.table.touched.nonzero()[0]
        state.table.touched[outcome.touched] = False
        return outcome

    def may_wait(self, batch: Sequence[Logged]) -> bool:
        """Whether applying a batch could take long: for a refit, a large model or a compile."""
        state = self.state
        has_controls = any(isinstance(logged, LoggedControl) for logged in batch)
        return has_controls or state.config_waits or bool(state.table.is_slow.any())

    def problems(self) -> list[Problem]:
        found = _capacity(len(self.streams), self.config.max_streams) + [
            Problem("isolated", f"{why}. Its stored state is kept; import or reset it", symbol)
            for symbol, why in self.shared.isolated.items()
        ]
        for symbol, stream in self.streams.items():
            if stream.pending_settings:
                detail = (
                    f"it has learned with other settings ({', '.join(stream.pending_settings)}) "
                    "and keeps them until `tickwise feed --replace` or `tickwise state reset`"
                )
                found.append(Problem("settings", detail, symbol))
            if stream.clash:
                found.append(Problem("settings", stream.clash, symbol))
        return found + clock.problems(self.state)

    def losses(self) -> list[Problem]:
        """Each has a symbol, if only an empty one: clients take a problem with none for a halt."""
        found = []
        if (losses := self.shared.losses) and (detail := losses.describe(self.shared.accepted)):
            found.append(Problem("refused", detail, losses.symbol))
        for symbol, stream in self.streams.items():
            if losses := stream.losses:
                pace = stream.pace if losses.accepted == stream.accepted else 0.0
                if detail := losses.describe(stream.accepted, pace, self.state.lateness_of(symbol)):
                    found.append(Problem("refused", detail, symbol))
        return found

    def begin_checkpoint(self) -> checkpoint.Checkpoint:
        return checkpoint.Checkpoint(self.state)

    def save(self) -> dict[str, bytes]:
        """A whole checkpoint at once."""
        return dict(self.begin_checkpoint())

    @classmethod
    def load(cls, fields: Mapping[str, bytes]) -> Self:
        """Resume from a checkpoint. A stream that cannot be read is isolated."""
        return cls(checkpoint.load(fields))
