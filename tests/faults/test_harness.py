"""Exactly once, through every kind of fault. FAULTS and SEED in the environment set the run."""

import os
import time
from collections import defaultdict

import numpy as np

from support.desk import FAULTS, PARTITIONS, PLAIN_DRIVER, POSTED_DRIVERS, Desk
from support.processes import eventually
from tickwise.config import load_config
from tickwise.engine import Engine
from tickwise.published import history_rows
from tickwise.times import MILLISECOND
from tickwise.views.timeline import describe_event, describe_history


def settled_log(desk):
    """Every partition's records, once all of them are in a checkpoint."""

    def settled():
        log = [desk.broker.read("ticks", partition) for partition in range(PARTITIONS)]
        return [p.checkpoint for p in desk.partitions()] == [len(part) for part in log] and log

    return eventually(settled, 180)


def undisturbed(desk, records):
    """One engine, never stopped, on a partition's records."""
    engine, learned = Engine(load_config(desk.config)), defaultdict(list)
    engine.apply(
        (record.offset, record.timestamp * MILLISECOND, record.value) for record in records
    )
    for part in engine.flush().learned:
        learned[part.stream.symbol].append(part)
    return engine, learned


def test_no_tick_is_lost_or_learned_twice(tmp_path):
    count, seed = int(os.environ.get("FAULTS", len(FAULTS))), int(os.environ.get("SEED", 0))
    with Desk(tmp_path, seed) as desk:
        desk.open()
        rounds = [desk.random.permutation(len(FAULTS)) for _ in range(count // len(FAULTS) + 1)]
        for number, index in enumerate(np.concatenate(rounds)[:count], start=1):
            began = time.monotonic()
            FAULTS[index](desk)
            desk.await_health()
            print(f"{number}: {FAULTS[index].__name__}, over in {time.monotonic() - began:.1f} s")
        desk.quieten()

        checked = set()
        for partition, records in enumerate(settled_log(desk)):
            engine, learned = undisturbed(desk, records)
            assert desk.checkpoint(partition) == engine.save()
            for driver in (
                *POSTED_DRIVERS,
                PLAIN_DRIVER,
            ):  # the second of a second's two revises it
                values = desk.sent[driver]
                assert engine.books[driver].values == values[0:-1:2] + values[-1:]
            for symbol, parts in learned.items():
                rows = history_rows(np.concatenate([part.batch.steps for part in parts]))
                history = desk.api.get("history", symbol, limit=100_000)["history"]
                assert [row["last"] for row in history] == desk.sent[symbol]
                assert history == describe_history(rows, len(rows))
                events = [describe_event(event) for part in parts for event in part.events]
                assert desk.api.get("events", symbol)["events"] == events
                for row in history:
                    final = {(row["forecast"], row["lower"], row["upper"])}
                    assert desk.seen.get((symbol, row["step"]), final) == final
                checked.add(symbol)
        assert checked == desk.sent.keys()
        assert desk.seen
        assert desk.rewinds == []
        assert desk.api.get("status")["problems"] == []
        assert not any("\nTraceback" in each.output() for each in [desk.api, *desk.all_workers])
        ticks, refused = sum(map(len, desk.sent.values())), desk.api.get("rejects")["counts"]
        print(f"{count} faults, {ticks:,} ticks, each learned once; retries refused: {refused}")
