"""Turns what the engine has learned into the write that shows it to readers."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from weakref import WeakKeyDictionary, WeakSet

import msgspec
import numpy as np

from tickwise_models.numeric.types import Flags, Ints
from tickwise_models.pool.pool import Pool

from ..engine import Engine, Outcome, StreamState
from ..formats import rows
from ..formats.history import Tags
from ..formats.hours import DIGEST_FIELD, HOURS_FIELD, pack_hours
from ..formats.published import KEPT_REJECTS
from ..store.writer import Write
from .staleness import freshness
from .timelines import add_past, add_steps

_OLD, _REFUSING = map(rows.STALE_REASONS.index, ("old", "refusing"))
_OWN_HEADER = np.dtype(rows.HEADER.descr[1:])  # all but the layout

_encode = msgspec.msgpack.Encoder().encode


class Publisher:
    """Sends only what Redis lacks, so each write that it adds to must be committed.

    `of_format_1` are the symbols that may still have what format 1 published, and `layouts` is
    what the hash of that name holds.
    """

    def __init__(
        self,
        engine: Engine,
        of_format_1: Iterable[str] = (),
        layouts: Mapping[str, bytes] | None = None,
    ) -> None:
        self._tags = Tags(layouts or {})
        self._state, self._table = engine.state, engine.state.table
        self._layouts: WeakKeyDictionary[Pool, int] = WeakKeyDictionary()
        self._of_format_1 = set(of_format_1)
        self._refusing: WeakSet[StreamState] = WeakSet()  # as readers were last told

    def add(self, write: Write, outcome: Outcome, now: int) -> None:
        table, keys = self._table, write.keys
        for symbol, past in outcome.restarted.items():
            _forget(write, symbol)
            add_past(write, self._tags, symbol, past)
        for symbol in outcome.reshaped:
            write.command("delete numbered", keys.streams, f"{symbol}\n")
        stepped = np.zeros(len(table.symbols), bool)
        for steps in outcome.steps:
            add_steps(write, self._tags, steps, table)
            stepped[steps.numbers[steps.kept]] = True

        advanced, behind = stepped.copy(), np.zeros_like(stepped)
        for symbol in (outcome.adjusted | outcome.reshaped) & self._state.numbers.keys():
            advanced[self._state.numbers[symbol]] = True
        for symbol, past in outcome.restarted.items():
            if (number := self._state.numbers.get(symbol)) is not None and table.pool[number] >= 0:
                advanced[number], behind[number] = True, past.behind and not stepped[number]
        reasons = np.where(behind, _OLD, 0)
        for number, is_refusing in self._changes_in_refusing(outcome.touched, advanced):
            advanced[number] = True
            reasons[number] = _REFUSING if is_refusing else reasons[number]
        numbers = (advanced & (table.pool >= 0)).nonzero()[0]
        pools = table.pool[numbers]
        for pool in np.bincount(pools).nonzero()[0].tolist():
            some = numbers[pools == pool]
            # A forecast that is published again with no step is no fresher for it.
            learned = np.where(stepped[some] | (table.heard[some] == 0), now, table.heard[some])
            self._add_forecasts(write, self._state.pools[pool], some, reasons[some], learned, now)
        self._add_statuses(write, outcome.touched)
        if outcome.new_hours:
            self.add_hours(write)
            write.announce(list(self._state.streams))
        if outcome.restarted or not len(numbers):  # an empty one shows that none was missed
            write.announce(list(outcome.restarted))

        if rejects := [_encode(reject) for reject in outcome.rejects]:
            write.push(keys.rejects, rejects)
            write.command("LTRIM", keys.rejects, -KEPT_REJECTS, -1)

    def add_hours(self, write: Write) -> bool:
        """Return whether any stream has hours."""
        if fields := pack_hours(self._state.config, self._state.shared.schedules.values()):
            write.set_fields(write.keys.streams, fields)
        else:
            write.delete_fields(write.keys.streams, [HOURS_FIELD, DIGEST_FIELD])
        return bool(fields)

    def _changes_in_refusing(self, touched: Ints, advanced: Flags) -> Iterator[tuple[int, bool]]:
        """The streams whose rows must say that they are refusing, or stop saying so."""
        table = self._table
        for number in touched[table.may_be_refusing[touched]].tolist():
            stream = self._state.numbered[number]
            losses, accepted = stream.losses, stream.accepted
            in_run = losses is not None and losses.accepted == accepted
            is_refusing = bool(losses and in_run and losses.is_refusing(accepted, stream.pace))
            if is_refusing != (stream in self._refusing) or (is_refusing and advanced[number]):
                yield number, is_refusing
            (self._refusing.add if is_refusing else self._refusing.discard)(stream)
            table.may_be_refusing[number] = in_run

    def resume(self) -> None:
        """Call it when the engine is again at the position that was last published."""
        for stream in self._state.streams.values():
            if stream.losses and stream.losses.is_refusing(stream.accepted, stream.pace):
                self._refusing.add(stream)

    def _add_forecasts(
        self, write: Write, pool: Pool, numbers: Ints, reasons: Ints, learned: Ints, now: int
    ) -> None:
        table, keys = self._table, write.keys
        symbols, offsets = table.symbols_of(numbers), table.offset[numbers]
        if pool not in self._layouts:
            self._layouts[pool], layout = rows.pack_layout(pool.row_layout)
            write.command("HSET", keys.layouts, str(self._layouts[pool]), layout)
        start = self._layouts[pool].to_bytes(rows.LAYOUT_BYTES, "little")  # it is sent once
        packed = pool.packer.rows(offsets, _OWN_HEADER.itemsize)
        header = np.ndarray(len(numbers), _OWN_HEADER, packed, strides=packed.strides[:1])
        header["published_at"] = now
        header["generation"] = table.generation[numbers]
        header["regime_changes"] = table.regime_changes[numbers]
        clocks = pool.packer.clocks(offsets)
        is_old, header["stale_at"] = freshness(table, numbers, *clocks, np.minimum(learned, now))
        header["stale_reason"] = np.maximum(reasons, _OLD * is_old)

        if pool.refits or table.driver_count[numbers[0]]:
            parts = packed.view(f"V{packed.shape[1]}")[:, 0].tolist() * 2
            tails = self._tails(pool, numbers)
            parts[::2], parts[1::2] = parts[: len(tails)], tails
            lengths = [packed.shape[1] + len(tail) for tail in tails]
            write.set_rows(keys.streams, symbols, memoryview(b"".join(parts)), lengths, start=start)
        else:
            joined = packed.reshape(-1).data
            write.set_rows(keys.streams, symbols, joined, packed.shape[1:], start=start)
        write.set_numbered(keys.streams, symbols, pool.packer.changed_rules(offsets))
        write.announce(symbols)

        if self._of_format_1 and (old := self._of_format_1.intersection(symbols)):
            self._of_format_1 -= old
            for key in (keys.v1_forecasts, keys.v1_snapshots, keys.v1_statuses):
                write.delete_fields(key, list(old))

    def _tails(self, pool: Pool, numbers: Ints) -> list[bytes]:
        table, tails = self._table, list[bytes]()
        seen = table.seen.take(numbers, 0)[:, : (width := len(pool.inputs.drivers))].tolist()
        for readings, alike in groupby(seen):  # most have read the same as the one before
            tails += [_encode(rows.Tail(readings))] * len(list(alike))
        is_odd = table.has_former_drivers[numbers] | (table.seen_count[numbers] != width)
        for at in (is_odd | pool.refits).nonzero()[0].tolist():
            stream = self._state.numbered[numbers.item(at)]
            assert stream.forecaster is not None
            tails[at] = _encode(stream.tail(stream.forecaster.refitted()))
        return tails

    def _add_statuses(self, write: Write, numbers: Ints) -> None:
        table, counts = self._table, np.empty(len(numbers), rows.COUNTS)
        for name in rows.COUNTS.names or ():
            counts[name] = getattr(table, name)[numbers]
        symbols, lengths = table.symbols_of(numbers), [counts.itemsize]
        write.set_rows(
            write.keys.streams, symbols, counts.tobytes(), lengths, suffix=rows.COUNTS_SUFFIX
        )
        if not len(unsent := numbers[table.status_unsent[numbers]]):
            return
        statuses = {}
        table.status_unsent[unsent] = False
        for stream in map(self._state.numbered.__getitem__, unsent.tolist()):
            settings, pending = stream.settings, stream.pending_settings
            rest = rows.StatusRest(
                stream.rejected,
                settings.drivers,
                settings.history,
                pending,
                stream.ignored,
                stream.adjustments,
                settings.values_of(pending),
                self._state.shared.attached.get(stream.symbol, ()),
            )
            statuses[stream.symbol + rows.STATUS_SUFFIX] = _encode(rest)
        write.set_fields(write.keys.streams, statuses)


def _forget(write: Write, symbol: str) -> None:
    """Delete all that was published of a symbol's last generation."""
    keys = write.keys
    write.command(
        "HDEL", keys.streams, symbol, symbol + rows.COUNTS_SUFFIX, symbol + rows.STATUS_SUFFIX
    )
    write.command("delete numbered", keys.streams, f"{symbol}\n")
    for key in (keys.history_starts, keys.v1_forecasts, keys.v1_snapshots, keys.v1_statuses):
        write.command("HDEL", key, symbol)
    for key in (keys.history(symbol), keys.events(symbol)):
        write.command("DEL", key)
