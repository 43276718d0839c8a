"""What an operator sees when something is wrong, and the way out of it."""

import json
import signal
import struct

import pytest

from support.deployments import Tansu
from support.kafka import any_broker
from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.servers import Redis
from support.service import Api, config_file, serve, worker

TICKS = as_ticks("A", predictable(300), ids=True)
CHECKPOINT = "tickwise:{ticks:0}:checkpoint"


def test_an_outage_is_a_503_that_names_the_dependency_and_then_passes(tmp_path, redis_server):
    with (
        any_broker(tmp_path / "broker") as broker,
        serve(
            tmp_path, redis_url=redis_server.url, kafka_servers=broker.address, **broker.settings
        ) as service,
    ):
        service.learn(TICKS[:100])
        outages = [
            ("redis", redis_server.stop, redis_server.start),
            (
                "redis",
                *(lambda n=n: redis_server.signal(n) for n in (signal.SIGSTOP, signal.SIGCONT)),
            ),
            ("kafka", broker.stop, broker.start),
        ]
        for name, begin, end in outages:
            begin()
            refused, probe = service.http.post("/v1/ticks", json=TICKS), service.http.get("/readyz")
            assert (refused.status_code, refused.json()["dependency"]) == (503, name)
            assert probe.status_code == 503
            assert [key for key, check in probe.json()["checks"].items() if check != "ok"] == [name]
            read = service.http.get("/v1/forecasts/A")
            assert read.status_code == (200 if name == "kafka" else 503)
            assert service.http.get("/healthz").status_code == 200
            end()
            eventually(lambda: service.http.get("/readyz").status_code == 200)
        service.learn(TICKS)
        assert [row.last for row in service.client.history("A")] == [t["value"] for t in TICKS]


def test_a_gap_halts_the_partition_until_the_loss_is_accepted(tmp_path, redis_server):
    settings = {"redis_url": redis_server.url, "checkpoint_seconds": 1000}
    with Api(tmp_path, **settings) as api:
        with worker(tmp_path, **settings) as first:
            api.wait_for_settings()
            api.learn(TICKS[:50])
            first.stop()
        api.client.send(TICKS[50:75])
        api.client.send(TICKS[75:])
        redis_server.call("XTRIM", "tickwise:{ticks}:log", "MINID", 77)

        with worker(tmp_path, **settings) as halted:
            (problem,) = eventually(lambda: api.problems("gap"))
            assert "checkpoint is at 51, but the log starts at 76" in problem["detail"]
            assert "--accept-loss" in problem["detail"]
            assert api.client.forecast("A").step == 50
            halted.stop()
        with worker(tmp_path, "--accept-loss", **settings):
            eventually(lambda: api.client.forecast("A").step == 275)
            assert api.client.forecast("A").generation == 1
            assert api.get("status")["problems"] == []


@pytest.mark.parametrize("records", [20, 200], ids=["shorter", "longer"])
def test_a_topic_that_was_made_anew_is_not_taken_for_the_old(
    tmp_path, redis_server, broker, kafka, records
):
    def fill(ticks):
        broker.create_topic(topic)
        return broker.produce(topic, [("A", json.dumps(tick).encode()) for tick in ticks])

    def serving(*flags):
        settings = kafka | {"redis_url": redis_server.url, "kafka_session_seconds": 6}
        return serve(tmp_path, *flags, checkpoint_seconds=1000, **settings)

    topic = kafka["kafka_topic"]
    positions = fill(TICKS[:100])
    with serving() as service:
        service.wait_for(positions)  # published, and killed before a checkpoint
    broker.delete_topic(topic)
    positions = fill(TICKS[100 : 100 + records])
    with serving() as service:
        eventually(lambda: service.problems("gap"))
        assert service.client.forecast("A").step == 100
        service.stop()
    with serving("--accept-loss") as service:
        eventually(lambda: [f.generation for f in service.client.forecasts(["A"])] == [2])
        service.wait_for(positions)
        history = service.client.history("A")
        assert [row.last for row in history] == [t["value"] for t in TICKS[100:][:records]]
        assert history[0].step == 1


def test_drivers_are_still_copied_once_the_loss_of_a_topic_is_accepted(
    tmp_path, redis_server, broker, kafka
):
    def send_rates(rates):
        messages = [("FX", json.dumps(tick).encode(), 0) for tick in rates]
        service.wait_for(broker.produce(topic, messages))
        tick = rates[-1] | {"symbol": "A"}
        service.wait_for(broker.produce(topic, [("A", json.dumps(tick).encode(), 1)]))
        return service.client.forecast("A").drivers["FX"].value

    topic, rates = kafka["kafka_topic"], as_ticks("FX", range(1, 52))
    flags = "--config", config_file(tmp_path, "streams.A.drivers = ['FX']"), "--accept-loss"
    with serve(
        tmp_path, *flags, redis_url=redis_server.url, kafka_partitions=2, **kafka
    ) as service:
        assert send_rates(rates[:50]) == 50
        service.stop()
        broker.delete_topic(topic)
        service.start()
        eventually(lambda: all(p.published < 50 for p in service.client.status().partitions))
        assert send_rates(rates[50:]) == 51


def test_a_symbol_on_two_partitions_is_reported_until_it_is_reset(tmp_path, broker, kafka):
    with serve(tmp_path, kafka_partitions=2, **kafka) as service:

        def write(partition, ticks):
            messages = [("A", json.dumps(tick).encode(), partition) for tick in ticks]
            service.wait_for(broker.produce(kafka["kafka_topic"], messages))

        write(0, TICKS[:10])
        write(1, TICKS[10:30])
        (problem,) = eventually(lambda: service.problems("split"))
        assert problem["symbol"] == "A"
        assert "partitions 0 and 1" in problem["detail"]
        assert service.client.forecast("A").step == 10

        assert tickwise("state", "reset", "A", "--url", service.url).returncode == 0
        write(1, TICKS[30:35])
        eventually(lambda: not service.problems("split"))
        service.learn(TICKS[35:40])  # the API follows the symbol to its new home
        forecast = service.client.forecast("A")
        assert (forecast.generation, forecast.step) == (2, 10)


def test_a_plain_driver_tick_reaches_streams_on_every_partition(tmp_path, broker, kafka):
    config, symbols = (
        config_file(tmp_path, "defaults.drivers = ['FX']"),
        [f"S{i}" for i in range(30)],
    )
    with serve(tmp_path, "--config", config, kafka_partitions=4, **kafka) as service:
        tick = json.dumps(as_ticks("FX", [5.5])[0]).encode()
        service.wait_for(broker.produce(kafka["kafka_topic"], [("FX", tick)]))
        service.learn([as_ticks(symbol, [1])[0] for symbol in symbols])
        assert {f.drivers["FX"].value for f in service.client.forecasts(symbols)} == {5.5}
        assert all(partition.streams for partition in service.client.status().partitions)


def test_a_damaged_stream_is_isolated_until_its_backup_is_imported(tmp_path, redis_server):
    backup = tmp_path / "backup.zip"
    with serve(tmp_path, redis_url=redis_server.url, checkpoint_seconds=0.2) as service:
        service.learn(TICKS[:200] + as_ticks("B", [1]))
        assert tickwise("state", "export", backup, "--url", service.url).returncode == 0
        service.stop()
        damaged = redis_server.call("HGET", CHECKPOINT, "stream:A")[:-100]
        redis_server.call("HSET", CHECKPOINT, "stream:A", damaged)

        service.start().learn(TICKS[200:] + as_ticks("B", [2]))
        (problem,) = service.problems("isolated")
        assert (problem["symbol"], "truncated" in problem["detail"]) == ("A", True)
        assert service.client.forecast("B").step == 2
        assert service.get("rejects")["counts"] == {"isolated": 100}
        eventually(lambda: (p := service.client.status().partitions[0]).checkpoint == p.published)
        assert redis_server.call("HGET", CHECKPOINT, "stream:A") == damaged

        tickwise("state", "import", backup, "--symbol=A", "--replace", "--url", service.url)
        service.learn(TICKS[200:])
        assert service.client.forecast("A").step == 300
        eventually(lambda: not service.problems("isolated"))


def test_a_checkpoint_from_a_newer_release_halts_and_is_kept(tmp_path, redis_server):
    with serve(tmp_path, redis_url=redis_server.url) as service:
        service.learn(TICKS)
        service.stop()
        saved = redis_server.call("HGET", CHECKPOINT, "engine")
        redis_server.call(
            "HSET", CHECKPOINT, "engine", saved[:4] + struct.pack("<H", 9) + saved[6:]
        )
        before = redis_server.call("HGETALL", CHECKPOINT)
        service.start()
        assert "newer release" in service.problems("checkpoint")[0]["detail"]
        assert "newer release" in error_line(tickwise("state", "reset", "A", "--url", service.url))
        service.stop()
        assert redis_server.call("HGETALL", CHECKPOINT) == before


def test_a_standby_takes_over_the_redis_log_from_a_killed_worker(tmp_path, redis_server):
    settings = {"redis_url": redis_server.url, "kafka_session_seconds": 2}
    with Api(tmp_path, **settings) as api, worker(tmp_path, **settings) as first:
        api.learn(TICKS[:100])
        with worker(tmp_path, name="standby", **settings):
            first.kill()
            api.learn(TICKS)
            assert [row.last for row in api.client.history("A")] == [t["value"] for t in TICKS]


def test_the_group_takes_over_from_a_killed_worker(tmp_path):
    with Redis(tmp_path / "redis") as redis, Tansu(tmp_path / "tansu") as broker:
        settings = {"redis_url": redis.url, "kafka_servers": broker.address}
        settings |= {"kafka_partitions": 2, "kafka_session_seconds": 6}
        ticks = [tick | {"symbol": symbol} for tick in TICKS for symbol in "ABCDEF"]
        with (
            Api(tmp_path, **settings) as api,
            worker(tmp_path, **settings) as first,
            worker(tmp_path, name="second", **settings),
        ):
            eventually(lambda: len({p.worker for p in api.client.status().partitions}) == 2, 60)
            api.learn(ticks[:600])
            first.kill()
            api.learn(ticks)
            assert [forecast.step for forecast in api.client.forecasts("ABCDEF")] == [300] * 6
