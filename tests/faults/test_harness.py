"""Exactly once, through every kind of fault. FAULTS and SEED in the environment set the run."""

import os
import tomllib
from collections import defaultdict
from statistics import median

import numpy as np
import pytest

from support.harness.deployment import Deployment
from support.harness.faults import FAULTS, QUICK
from support.harness.traffic import PLAIN_DRIVER, POSTED_DRIVERS, TIMED
from support.outlets import expected_history, expected_records, read_topic_in_java
from support.processes import eventually
from tickwise.core.config import make_config, new_config
from tickwise.engine import Engine
from tickwise.formats.published import KEPT_EVENTS
from tickwise.formats.records import decode
from tickwise.views.timeline import describe_event


def settled_log(run):
    """Every partition's records, once all of them are in a checkpoint."""

    def settled():
        is_closed = run.api.client.forecast("CANDLES").step == run.traffic.rounds // 3 + 1
        if list(run.api.client.streams(match="BRIEF*")):
            return None
        if not is_closed or any(p.held or p.checkpoint < p.published for p in run.partitions()):
            return None
        log = [run.log(partition) for partition in range(run.partition_count)]
        found = [(p.checkpoint, p.held) for p in run.partitions()]
        return found == [(len(part), 0) for part in log] and log

    return eventually(settled, 300, every=0.5)


def first_config(records):
    """A partition starts with the configuration of its day, which its worker then logs."""
    settings = next(data for *_, data in records if b'"kind":"settings"' in data[:60])
    return make_config(decode(settings).config)


def undisturbed(records):
    """One engine, never stopped, on a partition's records."""
    engine, learned = Engine(first_config(records)), defaultdict(list)
    engine.apply(records)
    for part in engine.flush().learned():
        learned[part.symbol].append(part)
    return engine, learned


def assert_drivers_are_whole(run, engine, partition):
    """A partition that was added has them from then on."""
    for driver in (*POSTED_DRIVERS, PLAIN_DRIVER):
        sent, held = run.traffic.sent[driver], engine.drivers[driver].values
        expected = sent[0:-1:2] + sent[-1:]  # the second of a second's two revises it
        assert held == (expected if partition < run.first_partitions else expected[-len(held) :])


def assert_published_as_learned(run, engine, symbol, parts):
    traffic = run.traffic
    history = run.api.get("history", symbol, limit=100_000)["history"]
    if symbol not in TIMED:
        assert [row["last"] for row in history] == traffic.sent[symbol]
    adjustments = engine.streams[symbol].adjustments
    assert len(adjustments) == (traffic.rounds // 20 if symbol == "SPLIT" else 0)
    assert history == expected_history(parts, adjustments)
    events = [describe_event(event) for part in parts for event in part.events]
    assert run.api.get("events", symbol, limit=KEPT_EVENTS)["events"] == events[-KEPT_EVENTS:]
    for row in history:
        final = {(row["forecast"], row["lower"], row["upper"])}
        assert traffic.seen.get((symbol, row["step"]), final) == final


def unexpected_problems(run):
    """Outages can hold back enough of a forming candle's revisions for their loss to be listed.

    A failover of the Redis log can lose a heartbeat that a worker had written and learned.
    """
    expected = [("refused", "CANDLES"), *[("lost", "")] * (not run.has_kafka)]
    problems = run.api.get("status")["problems"]
    return [p for p in problems if (p["kind"], p.get("symbol")) not in expected]


def inflict(run, faults, count):
    rounds = [run.random.permutation(faults) for _ in range(count // len(faults) + 1)]
    seconds = defaultdict(list)
    for number, fault in enumerate(np.concatenate(rounds)[:count], start=1):
        fault(run)
        seconds[fault.__name__].append(run.recoveries[-1])
        print(f"{number}: {fault.__name__}, recovered in {run.recoveries[-1]:.1f} s", flush=True)
        run.wait_until_healthy()
    for name, each in sorted(seconds.items()):
        print(f"{name}: {len(each)} times, median {median(each):.1f} s, worst {max(each):.1f} s")


@pytest.mark.parametrize("log", FAULTS)
def test_no_tick_is_lost_or_learned_twice(tmp_path, log):
    faults = FAULTS[log] if "FAULTS" in os.environ else QUICK[log]
    count = int(os.environ.get("FAULTS", len(faults)))
    with Deployment(tmp_path, int(os.environ.get("SEED", 0)), log) as run:
        run.open()
        inflict(run, faults, count)
        traffic = run.traffic
        traffic.stop()
        traffic.flush()

        checked, expected, revisions, expired = set(), {}, set(), 0
        for partition, records in enumerate(settled_log(run)):
            engine, learned = undisturbed(records)
            assert run.checkpoint(partition) == {k: v for k, v in engine.save().items() if v}
            assert engine.config == new_config(tomllib.loads(run.applied))
            revisions.add(engine.shared.revision)
            expired += engine.shared.expired
            assert_drivers_are_whole(run, engine, partition)
            expected |= expected_records(first_config(records), records) if run.cluster else {}
            for symbol, parts in learned.items():
                assert_published_as_learned(run, engine, symbol, parts)
                checked.add(symbol)
        assert checked == {*traffic.sent, *TIMED}
        assert [each.number for each in revisions] == [run.api.client.status().revision]
        assert expired >= 20 or count < len(faults)
        print(f"{revisions.pop().number} revisions, and {expired} streams expired")
        if run.cluster:
            found = read_topic_in_java(run.cluster.address, "forecasts")
            assert [key for key in found | expected if found.get(key) != expected.get(key)] == []
            print(f"{sum(map(len, found.values())):,} steps, each once in the forecast topic")
        assert run.api.client.forecast("SWAPPED").step > 1.9 * traffic.rounds
        assert traffic.seen
        assert traffic.rewinds == []
        assert unexpected_problems(run) == []
        assert not any("Traceback" in each.output() for each in [run.api, *run.all_workers])
        ticks, refused = sum(map(len, traffic.sent.values())), run.api.get("rejects")["counts"]
        print(f"{count} faults, {ticks:,} ticks, each learned once; retries refused: {refused}")
