"""Exactly once, through every kind of fault. FAULTS and SEED in the environment set the run."""

import os
import time
from collections import defaultdict

import numpy as np

from support.fault_harness import (
    FAULTS,
    PARTITIONS,
    PLAIN_DRIVER,
    POSTED_DRIVERS,
    TIMED,
    FaultHarness,
)
from support.processes import eventually
from tickwise.core.config import load_config
from tickwise.core.times import MILLISECOND
from tickwise.engine import Engine
from tickwise.formats.history import adjusted, history_rows
from tickwise.views.timeline import describe_event, describe_history


def settled_log(harness):
    """Every partition's records, once all of them are in a checkpoint."""

    def settled():
        log = [harness.broker.read("ticks", partition) for partition in range(PARTITIONS)]
        found = [(p.checkpoint, p.held) for p in harness.partitions()]
        is_closed = harness.api.client.forecast("CANDLES").step == harness.rounds // 3 + 1
        return is_closed and found == [(len(part), 0) for part in log] and log

    return eventually(settled, 180)


def undisturbed(harness, records):
    """One engine, never stopped, on a partition's records."""
    engine, learned = Engine(load_config(harness.config)), defaultdict(list)
    engine.apply([(r.offset, r.timestamp * MILLISECOND, r.value) for r in records])
    for part in engine.flush().learned():
        learned[part.symbol].append(part)
    return engine, learned


def test_no_tick_is_lost_or_learned_twice(tmp_path):
    count, seed = int(os.environ.get("FAULTS", len(FAULTS))), int(os.environ.get("SEED", 0))
    with FaultHarness(tmp_path, seed) as harness:
        harness.open()
        rounds = [harness.random.permutation(len(FAULTS)) for _ in range(count // len(FAULTS) + 1)]
        for number, index in enumerate(np.concatenate(rounds)[:count], start=1):
            began = time.monotonic()
            FAULTS[index](harness)
            harness.await_health()
            print(f"{number}: {FAULTS[index].__name__}, over in {time.monotonic() - began:.1f} s")
        harness.quieten()

        checked = set()
        for partition, records in enumerate(settled_log(harness)):
            engine, learned = undisturbed(harness, records)
            assert harness.checkpoint(partition) == engine.save()
            for driver in (
                *POSTED_DRIVERS,
                PLAIN_DRIVER,
            ):  # the second of a second's two revises it
                values = harness.sent[driver]
                assert engine.drivers[driver].values == values[0:-1:2] + values[-1:]
            for symbol, parts in learned.items():
                rows = history_rows(np.concatenate([part.batch.steps for part in parts]))
                history = harness.api.get("history", symbol, limit=100_000)["history"]
                if symbol not in TIMED:
                    assert [row["last"] for row in history] == harness.sent[symbol]
                adjustments = engine.streams[symbol].adjustments
                assert len(adjustments) == (harness.rounds // 20 if symbol == "SPLIT" else 0)
                rows = adjusted(rows, len(rows), adjustments)
                assert history == describe_history(rows, len(rows))
                events = [describe_event(event) for part in parts for event in part.events]
                assert harness.api.get("events", symbol)["events"] == events
                for row in history:
                    final = {(row["forecast"], row["lower"], row["upper"])}
                    assert harness.seen.get((symbol, row["step"]), final) == final
                checked.add(symbol)
        assert checked == {*harness.sent, *TIMED}
        assert harness.api.client.forecast("SWAPPED").step > 1.9 * harness.rounds
        assert harness.seen
        assert harness.rewinds == []
        assert harness.api.get("status")["problems"] == []
        assert not any(
            "\nTraceback" in each.output() for each in [harness.api, *harness.all_workers]
        )
        assert "Exception in ASGI application" not in harness.api.output()
        ticks, refused = sum(map(len, harness.sent.values())), harness.api.get("rejects")["counts"]
        print(f"{count} faults, {ticks:,} ticks, each learned once; retries refused: {refused}")
