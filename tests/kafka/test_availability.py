"""Brokers that are missing, silent, or too few."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from aiokafka.protocol.admin import DescribeConfigsRequest
from aiokafka.protocol.commit import OffsetFetchRequest

from support.deployments import post_to_new_app
from support.kafka import KafkaCluster, needs_apache_kafka
from support.processes import eventually, free_port
from support.series import as_ticks
from support.service import Api, serve

TICKS = as_ticks("A", range(1, 8))


def test_a_silent_bootstrap_address_stops_nothing(tmp_path, kafka, redis_server):
    with socket.create_server(("127.0.0.1", port := free_port())):
        kafka["kafka_servers"] += f",127.0.0.1:{port}"
        answers = [post_to_new_app(redis_url=redis_server.url, **kafka) for _ in range(12)]
        assert [answer.status_code for answer in answers] == [202] * 12
        with serve(tmp_path, redis_url=redis_server.url, **kafka) as service:
            eventually(lambda: service.steps("A") == 12)


@needs_apache_kafka
def test_a_topic_waits_for_its_replicas_and_a_refused_write_is_never_sent_later(
    tmp_path, redis_server
):
    def post(tick):
        return strict.http.post("/v1/ticks", json=tick)

    def why_unready(api):
        return api.http.get("/readyz").json()["checks"]["kafka"]

    with KafkaCluster(tmp_path / "kafka") as cluster:
        settings = {"redis_url": redis_server.url, "kafka_servers": cluster.address}
        cluster.start(1, 2)
        broker, api = cluster.nodes[1], Api(tmp_path, **settings)
        cluster.push(api)
        api.start(wait_for="/healthz")
        assert "cannot be created: INVALID_REPLICATION_FACTOR" in why_unready(api)
        cluster.start(3)
        eventually(lambda: why_unready(api) == "ok")
        assert sorted(eventually(lambda: broker.partitions("ticks"))[0][1]) == [1, 2, 3]
        answer = broker.ask(DescribeConfigsRequest([(2, "ticks", ["min.insync.replicas"])]))
        assert answer.resources[0][-1][0][1:4] == ("2", False, 1)  # 1: set on the topic itself

        broker.create_topic("strict", 1, 3, min_insync_replicas=3)
        strict = cluster.enter_context(Api(tmp_path, kafka_topic="strict", **settings))
        assert post(TICKS[0]).status_code == 202
        cluster.nodes[3].stop()
        eventually(lambda: "NOT_ENOUGH_REPLICAS" in why_unready(strict))
        eventually(lambda: why_unready(api) == "ok")  # a broker refuses its first producer id
        with ThreadPoolExecutor(5) as threads:
            for answer in threads.map(post, TICKS[1:6]):
                assert (answer.status_code, "NOT_ENOUGH_REPLICAS" in answer.text) == (503, True)
        assert "partition 0: NOT_ENOUGH_REPLICAS; answering 503" in strict.output()

        cluster.start(3)
        eventually(lambda: why_unready(strict) == "ok")
        assert post(TICKS[6]).status_code == 202
        time.sleep(1)
        assert [json.loads(r.value)["value"] for r in broker.read("strict", 0)] == [1, 7]


def test_a_topic_that_is_deleted_under_the_api_is_created_again(
    tmp_path, broker, kafka, redis_server
):
    with Api(tmp_path, redis_url=redis_server.url, **kafka) as api:
        assert api.client.send(TICKS).positions == {"0": 7}
        broker.delete_topic(kafka["kafka_topic"])
        eventually(lambda: api.http.post("/v1/ticks", json=TICKS[0]).status_code == 202)
        assert len(broker.read(kafka["kafka_topic"], 0)) == 1


def test_a_workers_checkpoint_is_committed_for_lag_tools(tmp_path, broker, kafka):
    def committed():
        topic = kafka["kafka_topic"]
        return broker.ask(OffsetFetchRequest(f"tickwise-{topic}", [(topic, [0])])).topics[0][1][0][
            1
        ]

    with serve(tmp_path, checkpoint_seconds=0.2, **kafka) as service:
        service.learn(TICKS)
        eventually(lambda: committed() == 1 + len(TICKS))  # the settings come first
