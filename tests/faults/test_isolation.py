"""One partition's trouble stops no other, costs no lease, and is listed."""

import json

import confluent_kafka
import pytest

from support.kafka import KafkaCluster, why_absent
from support.processes import eventually
from support.series import as_ticks, predictable
from support.service import Api, config_file, faulty_worker, serve, worker
from tickwise.ticklog.sender import default_partition

needs_kafka = pytest.mark.skipif(bool(why_absent()), reason=str(why_absent()))


def symbol_on(partition, count):
    return next(
        s for s in map("S{}".format, range(100)) if default_partition(s, count) == partition
    )


def stall(api, partition):
    found = eventually(lambda: [p for p in api.problems("stalled") if p["partition"] == partition])
    assert found[0]["symbol"] == ""  # a client takes a problem with none for a halt
    return found[0]["detail"]


def test_a_long_batch_costs_no_lease_on_the_redis_log(tmp_path, redis_server):
    settings = {"redis_url": redis_server.url, "kafka_session_seconds": 3}
    with Api(tmp_path, **settings) as api, faulty_worker(tmp_path, **settings) as first:
        api.learn(as_ticks("A", [1]))
        with faulty_worker(tmp_path, name="standby", **settings) as standby:
            sent = api.client.send(as_ticks("SLOW", predictable(2000)))
            assert "its worker is busy with one batch" in stall(api, 0)
            (tmp_path / "go").touch()
            api.client.wait(sent)
            assert api.client.status().partitions[0].worker.endswith(f":{first.child.pid}")
            assert "fenced" not in first.output()
            assert "assigned" not in standby.output()
            assert api.get("status")["problems"] == []


def test_a_slow_partition_and_a_halted_one_stop_no_other(tmp_path, redis_server, broker, kafka):
    settings = {"redis_url": redis_server.url, "kafka_partitions": 3, **kafka}
    config = config_file(tmp_path, "defaults.drivers = ['FX']\ndefaults.horizons = [2]")
    well = default_partition("FX", 3)
    slow, halted = {0, 1, 2} - {well}
    symbol = symbol_on(well, 3)
    with (
        Api(tmp_path, max_backlog=20, **settings) as api,
        faulty_worker(tmp_path, "--config", config, **settings) as running,
    ):
        eventually(lambda: "assigned" in running.output(), 120)
        waiting = json.dumps(as_ticks("SLOW", [1])[0]).encode()
        trouble = [("SLOW", waiting, slow), ("", b'{"tickwise":99,"record":{}}', halted)]
        broker.produce(kafka["kafka_topic"], trouble)
        for pair in zip(as_ticks("FX", range(1, 41)), as_ticks(symbol, range(1, 41)), strict=True):
            api.wait_for({str(well): api.client.send(pair).positions[str(well)]})
        assert api.client.forecast(symbol).drivers["FX"].value == 40
        assert [problem["partition"] for problem in eventually(lambda: api.problems("record"))] == [
            halted
        ]
        assert api.client.forecasts(["SLOW"]) == []
        (tmp_path / "go").touch()
        eventually(lambda: api.client.forecasts(["SLOW"]))


@needs_kafka
def test_a_backlog_behind_an_open_transaction_or_with_no_worker_is_listed(
    tmp_path, redis_server, broker, kafka
):
    ticks, topic = as_ticks("A", predictable(3)), kafka["kafka_topic"]
    other = {"redis_url": redis_server.url, "kafka_topic": "no-worker"}
    with serve(tmp_path, **kafka) as service, Api(tmp_path, **other) as alone:
        alone.client.send(ticks[1:])
        assert alone.problems("stalled") == []
        producer = confluent_kafka.Producer(
            {"bootstrap.servers": broker.address, "transactional.id": topic, "log_level": 0}
        )
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(topic, json.dumps(ticks[0]))
        producer.flush(30)
        assert "an open transaction" in stall(service, 0)
        assert "2 records are known to wait: it has no worker" in stall(alone, 0)
        producer.commit_transaction(30)
        service.learn(ticks[1:])
        assert (service.client.forecast("A").step, service.problems("stalled")) == (3, [])


@needs_kafka
def test_a_partition_with_no_leader_stops_no_other_and_gets_its_drivers_later(
    tmp_path, redis_server
):
    with KafkaCluster(tmp_path / "kafka") as cluster:
        cluster.start()
        cluster.nodes[1].create_topic("ticks", partitions=3)
        leaders = {n: found[0] for n, found in cluster.nodes[1].partitions("ticks").items()}
        home = default_partition("FX", 3)
        dead = (home + 1) % 3
        here, there, broker = symbol_on(home, 3), symbol_on(dead, 3), cluster.nodes[leaders[home]]
        settings = {"redis_url": redis_server.url, "kafka_servers": cluster.address}
        settings["kafka_session_seconds"] = 6
        config = config_file(tmp_path, "defaults.drivers = ['FX']")
        rates, prices = as_ticks("FX", range(1, 31), ids=True), as_ticks(here, range(1, 31))
        with (
            Api(tmp_path, **settings) as api,
            worker(tmp_path, "--config", config, **settings) as first,
        ):
            eventually(lambda: "assigned" in first.output(), 120)
            api.learn([rates[0], prices[0]])
            cluster.nodes[leaders[dead]].stop()

            def produce(ticks):
                sent = [(tick["symbol"], json.dumps(tick).encode(), home) for tick in ticks]
                api.wait_for(broker.produce("ticks", sent))

            for at in range(1, 10):
                produce([rates[at], prices[at]])
            assert (
                f"partition {dead} has yet to get"
                in eventually(lambda: api.problems("copies"))[0]["detail"]
            )
            assert "it has no leader" in stall(api, dead)
            api.learn(rates[10:20] + prices[10:20])
            first.kill()
            with worker(tmp_path, "--config", config, name="next", **settings):
                produce(rates[20:] + prices[20:])
                assert api.client.forecast(here).drivers["FX"].value == 30

                cluster.start(leaders[dead])
                eventually(lambda: api.get("status")["problems"] == [], 60)
                api.learn([prices[-1] | {"symbol": there}])
                assert api.client.forecast(there).drivers["FX"].value == 30
                copies = [json.loads(r.value)["record"] for r in broker.read("ticks", dead)[:-1]]
                values = [copy["tick"]["value"] for copy in copies if copy["kind"] == "copy"]
                assert list(dict.fromkeys(values)) == list(range(1, 31))
                eventually(
                    lambda: not redis_server.call("EXISTS", f"tickwise:{{ticks:{home}}}:owed")
                )
