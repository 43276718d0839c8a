"""Keys that Redis evicts or is told to delete, and records that expire unread."""

import json

import pytest

from support.processes import eventually
from support.series import as_ticks, predictable
from support.service import Api, serve, worker

SHARED, OWN = "tickwise:{ticks}:", "tickwise:{ticks:0}:"
TICKS, IDLE = as_ticks("A", predictable(60)), as_ticks("IDLE", predictable(20, 1))


def places(api):
    forecasts = api.client.forecasts(stream.symbol for stream in api.client.streams())
    return [(each.symbol, each.generation, each.step) for each in forecasts]


def test_a_running_worker_writes_lost_keys_again_and_says_so(tmp_path, redis_server):
    with serve(tmp_path, redis_url=redis_server.url, checkpoint_seconds=0.2) as service:
        service.learn(TICKS[:40] + IDLE)
        eventually(lambda: service.client.status().partitions[0].checkpoint == 61)
        before = service.get("rules", "IDLE")
        lost = [SHARED + name for name in ("homes", "symbols", "partitions", "log-end")]
        assert redis_server.call("DEL", *lost, OWN + "checkpoint", OWN + "streams") == 6
        eventually(lambda: len(service.problems("lost")) == 3)
        assert all("noeviction" in problem["detail"] for problem in service.problems("lost"))
        service.learn(TICKS[40:])
        assert service.get("rules", "IDLE") == before
        service.stop()
        assert places(service.start()) == [("A", 1, 60), ("IDLE", 1, 20)]
        assert service.get("rejects")["counts"] == {}


@pytest.mark.parametrize("damage", [["DEL"], ["HSET", "checkpoint", "junk"]], ids=["lost", "junk"])
def test_a_partition_without_its_head_halts_until_the_loss_is_accepted(
    tmp_path, redis_server, damage
):
    with serve(tmp_path, redis_url=redis_server.url) as service:
        ticks = [tick | {"id": 1} for tick in TICKS]
        service.learn(ticks[:40] + [tick | {"id": 1} for tick in IDLE])
        service.stop()
        redis_server.call(damage[0], OWN + "head", *damage[1:])
        (problem,) = service.start().problems("checkpoint")
        assert OWN + "head" in problem["detail"]
        service.stop()
        service.command.append("--accept-loss")
        service.start().learn(ticks[40:])
        assert places(service) == [("A", 2, 60), ("IDLE", 2, 20)]


def test_an_adjustment_and_a_reset_that_expire_before_a_checkpoint_are_named(
    tmp_path, redis_server, broker, kafka
):
    settings = {"redis_url": redis_server.url, "kafka_session_seconds": 6, **kafka}
    with serve(tmp_path, checkpoint_seconds=1000, **settings) as service:
        service.learn(TICKS + IDLE + as_ticks("GONE", [1]))
        service.stop()
        service.start().http.delete("/v1/state/GONE")
        sent = service.http.post("/v1/adjustments", json={"symbol": "A", "factor": 0.5}).json()
        service.wait_for(sent["positions"])
        service.kill()
        broker.expire(kafka["kafka_topic"], sent["positions"]["0"])
        service.command.append("--accept-loss")
        (problem,) = service.start().problems("lost")
        assert problem["detail"].startswith("A, GONE: what was published could not be learned")
        assert places(service) == [("A", 2, 60), ("GONE", 2, 1), ("IDLE", 1, 20)]


def test_records_that_expired_before_any_worker_came_and_a_missing_partition_are_listed(
    tmp_path, redis_server, broker, kafka
):
    topic, settings = kafka["kafka_topic"], {"redis_url": redis_server.url, **kafka}
    broker.create_topic(topic, partitions=2)
    sent = [(t["symbol"], json.dumps(t).encode(), int(t in IDLE)) for t in TICKS + IDLE]
    positions = broker.produce(topic, sent)
    broker.expire(topic, 10)
    with Api(tmp_path, **settings) as api:
        eventually(lambda: [p.lag for p in api.client.status().partitions] == [60, 20])
        assert 'tickwise_worker_up{partition="1"} 0.0' in api.http.get("/metrics").text
        with worker(tmp_path, **settings):
            api.wait_for(positions)
            (problem,) = api.problems("lost")
            assert "partition 0 had no state, and its log begins at offset 10" in problem["detail"]
        broker.delete_topic(topic)
        broker.create_topic(topic)
        (problem,) = eventually(lambda: api.problems("gap"))
        assert "partition 1 has streams, but the topic no longer has" in problem["detail"]
        assert api.http.delete("/v1/state/IDLE").status_code == 409


def test_a_user_that_may_not_append_to_the_log_is_not_ready(tmp_path, redis_server):
    with Api(tmp_path, redis_url=redis_server.url) as api:
        assert not redis_server.call("KEYS", "*")
        redis_server.call("ACL", "SETUSER", "default", "-xadd")
        assert "xadd" in api.http.get("/readyz").json()["checks"]["redis"]
