"""A worker never goes on from a log, or a batch, that does not add up."""

import json
import shutil
import signal
import time

import pytest
from aiokafka.protocol.admin import AlterConfigsRequest

from support.kafka import ApacheKafka, why_absent
from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.service import Api, faulty_worker, serve, worker

TICKS = as_ticks("A", predictable(400), ids=True)


def values(ticks):
    return [tick["value"] for tick in ticks]


def learned(api):
    return [row.last for row in api.client.history("A")]


def messages(ticks):
    return [(tick["symbol"], json.dumps(tick).encode()) for tick in ticks]


@pytest.fixture(scope="module")
def own_broker(tmp_path_factory):
    if why_absent():
        pytest.skip(why_absent())
    with ApacheKafka(tmp_path_factory.mktemp("kafka"), {"log.cleaner.backoff.ms": 100}) as broker:
        yield broker


def test_a_log_that_lost_its_end_and_grew_again_halts(tmp_path, redis_server, own_broker):
    settings = {"redis_url": redis_server.url, "kafka_servers": own_broker.address}
    # Only their place in the log tells these apart, so one that is read again is learned again.
    ticks = [{"symbol": "A", "time": 1_600_000_000, "value": value} for value in values(TICKS)]
    with Api(tmp_path, **settings) as api:
        with worker(tmp_path, **settings) as first:
            api.wait_for_settings()
            for some in (ticks[:100], ticks[100:150]):
                api.wait_for(own_broker.produce("ticks", messages(some)))
            first.signal(signal.SIGSTOP)
            own_broker.lose_last_records("ticks", 50)
            own_broker.produce("ticks", messages(ticks[150:230]))
            first.signal(signal.SIGCONT)
            (problem,) = eventually(lambda: api.problems("gap"))
            assert "record 150 of the log is not the one that was learned" in problem["detail"]
            assert learned(api) == values(ticks[:150])
            eventually(lambda: api.client.status().partitions[0].checkpoint == 151)
            first.stop()
        with worker(tmp_path, "--accept-loss", **settings):
            eventually(lambda: api.client.forecast("A").step >= 230, 60)
            assert learned(api) == values(ticks[:230])


def test_a_topic_that_is_made_anew_while_its_worker_is_frozen_halts(tmp_path, broker, kafka):
    """No fetch fails, and the leader and its epoch are the same."""
    topic = kafka["kafka_topic"]
    with serve(tmp_path, **kafka) as service:
        service.wait_for(broker.produce(topic, messages(TICKS[:100])))
        service.signal(signal.SIGSTOP)
        time.sleep(1)  # for the fetch that is under way to be answered
        broker.delete_topic(topic)
        broker.create_topic(topic)
        broker.produce(topic, messages(TICKS[100:]))
        service.signal(signal.SIGCONT)
        eventually(lambda: service.problems("gap"))
        assert learned(service) == values(TICKS[:100])


def test_holes_that_compaction_has_left_halt(tmp_path, redis_server, own_broker):
    """The topic's policy has been put right since, so only the offsets can tell."""
    quick = {"segment_ms": 1, "min_cleanable_dirty_ratio": 0}
    own_broker.create_topic("holed", cleanup_policy="compact", **quick)
    for start in range(0, 400, 100):
        own_broker.produce("holed", messages(TICKS[start : start + 100]))
    eventually(lambda: len(own_broker.read("holed", 0)) < 400)
    request = AlterConfigsRequest([(2, "holed", [("cleanup.policy", "delete")])])
    assert own_broker.ask(request).resources[0][0] == 0
    settings = {"kafka_servers": own_broker.address, "kafka_topic": "holed"}
    with serve(tmp_path, redis_url=redis_server.url, **settings) as service:
        (problem,) = eventually(lambda: service.problems("gap"))
        assert "as a compacted one does" in problem["detail"]
        assert service.client.forecasts(["A"]) == []


def test_a_record_from_a_newer_release_halts_until_it_is_skipped(tmp_path, broker, kafka):
    newer = [("A", b'{"tickwise":99,"record":{}}')]
    with serve(tmp_path, checkpoint_seconds=1000, kafka_session_seconds=6, **kafka) as service:
        sent = (
            messages(TICKS[:10]) + newer + messages(TICKS[10:20]) + newer + messages(TICKS[20:30])
        )
        positions = broker.produce(kafka["kafka_topic"], sent)
        (problem,) = eventually(lambda: service.problems("record"))
        assert "newer release" in problem["detail"]
        assert "`tickwise state skip 0 11`" in problem["detail"]
        assert learned(service) == values(TICKS[:10])
        assert "is halted at 11" in error_line(
            tickwise("state", "skip", 0, 9, "--url", service.url)
        )

        assert tickwise("state", "skip", 0, 11, "--url", service.url).returncode == 0
        eventually(lambda: any("skip 0 22" in p["detail"] for p in service.problems("record")))
        service.kill()  # so the first is met again, in a replay
        service.command.append("--accept-loss")
        service.start()
        eventually(lambda: service.client.status().partitions[0].published == positions["0"])
        assert learned(service) == values(TICKS[:30])
        rejects = service.get("rejects")["rejects"]
        assert [(each["offset"], each["message"]) for each in rejects] == [
            (offset, newer[0][1].decode()) for offset in (11, 22)
        ]
        eventually(lambda: service.get("status")["problems"] == [])


def test_a_batch_that_does_not_add_up_is_learned_again_and_then_halts_at_its_record(
    tmp_path, redis_server
):
    once, lost, boom = (as_ticks(symbol, [1]) for symbol in ("LOST-ONCE", "LOST", "BOOM"))
    settings = {"redis_url": redis_server.url}
    with Api(tmp_path, **settings) as api, faulty_worker(tmp_path, **settings) as faulty:
        api.wait_for_settings()
        api.learn(TICKS[:1] + once + TICKS[1:50])
        assert api.client.forecast("LOST-ONCE").step == 1
        assert "51 records ended as 50 accepted, 0 refused, 0 held, 0 controls" in faulty.output()

        when = {"time": TICKS[250]["time"]}
        api.client.send([*TICKS[50:251], lost[0] | when, boom[0] | when, *TICKS[251:]])
        for offset, cause in (253, "Unbalanced"), (254, "ZeroDivisionError"):
            expected = f"record {offset} cannot be honoured: it failed twice, with {cause}"
            eventually(lambda e=expected: any(e in p["detail"] for p in api.problems("record")))
            assert learned(api) == values(TICKS[:251])
            answer = api.http.post("/v1/skips", json={"partition": 0, "offset": offset})
            assert answer.status_code == 202
        eventually(lambda: learned(api) == values(TICKS))
        assert api.get("rejects")["counts"] == {"invalid": 2}


def test_a_redis_log_that_was_replaced_under_its_worker_halts(tmp_path, redis_server):
    """As when the log's shard of a cluster fails over, and the state's does not."""
    settings = {"redis_url": redis_server.url}
    with Api(tmp_path, **settings) as api, worker(tmp_path, **settings) as reading:
        api.wait_for_settings()
        api.learn(TICKS[:100])
        reading.signal(signal.SIGSTOP)
        eventually(lambda: redis_server.call("INFO", "clients")["blocked_clients"] == 0)
        redis_server.call("DEL", "tickwise:{ticks}:log", "tickwise:{ticks}:log-end")
        api.client.send(TICKS[100:200])
        api.client.send(TICKS[200:])
        reading.signal(signal.SIGCONT)
        (problem,) = eventually(lambda: api.problems("gap"))
        assert "record 100 of the log is not the one that was learned" in problem["detail"]
        assert learned(api) == values(TICKS[:100])


def test_ticks_that_a_redis_log_lost_with_its_state_are_a_listed_problem(tmp_path, redis_server):
    settings, files = {"redis_url": redis_server.url}, redis_server.folder / "appendonlydir"
    with Api(tmp_path, **settings) as api, worker(tmp_path, **settings):
        api.wait_for_settings()
        api.learn(TICKS[:100])
        shutil.copytree(files, tmp_path / "older")
        api.learn(TICKS[100:200])
        redis_server.kill()
        shutil.copytree(tmp_path / "older", files, dirs_exist_ok=True)
        redis_server.start()
        eventually(lambda: api.http.get("/v1/status").is_success)
        (problem,) = eventually(lambda: api.problems("lost"))
        assert "up to offset 200. Send the latest ticks again" in problem["detail"]
        api.learn(TICKS)
        assert learned(api) == values(TICKS)
