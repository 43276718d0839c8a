"""The forecast topic has each step once, whatever becomes of the worker or the topic."""

import json
import subprocess

import pytest

from support.kafka import needs_apache_kafka
from support.outlets import expected_records, read_topic
from support.processes import environment, eventually, tickwise_command
from support.series import as_ticks, predictable
from support.service import Api, worker
from tickwise.core.config import Config
from tickwise.core.times import MILLISECOND

pytestmark = needs_apache_kafka

TICKS = as_ticks("A", predictable(900))


def steps_in(broker, topic):
    return [json.loads(value)["step"] for value in read_topic(broker.address, topic).get(b"A", [])]


def test_it_starts_with_the_next_step_and_says_what_a_worker_without_it_left_out(
    tmp_path, broker, kafka, redis_server
):
    plain, topic = kafka | {"redis_url": redis_server.url}, kafka["kafka_topic"] + "-out"
    with Api(tmp_path, **plain) as api:
        for turn, wanted in enumerate([None, topic, None, topic]):
            with worker(
                tmp_path, **plain, **{"forecast_topic": wanted} if wanted else {}
            ) as running:
                api.wait_for_settings()
                api.learn(TICKS[10 * turn :][:10])
                running.stop()
        assert steps_in(broker, topic) == [*range(11, 21), *range(31, 41)]
        (problem,) = api.get("status")["problems"]
        assert "records 21 to 30, which a worker learned without" in problem["detail"]


def test_while_it_cannot_be_written_forecasts_go_on_for_a_time_and_no_step_is_lost(
    tmp_path, broker, kafka, redis_server
):
    topic = kafka["kafka_topic"] + "-out"
    settings = kafka | {"redis_url": redis_server.url, "forecast_topic": topic}
    settings |= {"forecast_wait_seconds": 2, "checkpoint_seconds": 0.2, "kafka_session_seconds": 6}
    broker.create_topic(topic, max_message_bytes=100)
    with Api(tmp_path, **settings) as api:
        with worker(tmp_path, **settings) as running:
            api.wait_for_settings()
            api.learn(TICKS[:300])
            (problem,) = eventually(lambda: api.problems("topic"))
            assert "raise max.message.bytes" in problem["detail"]
            assert "300 steps wait" in problem["detail"]
            assert "have stopped" in problem["detail"]
            accepted = api.client.send(TICKS[300:])
            eventually(lambda: api.client.status().partitions[0].lag == 600)
            running.stop()
        assert (api.steps("A"), api.client.status().partitions[0].checkpoint <= 1) == (300, True)

        with worker(tmp_path, **settings):
            broker.delete_topic(topic)
            api.client.wait(accepted)
            eventually(lambda: api.client.status().partitions[0].checkpoint == 901, 60)
            eventually(lambda: not api.get("status")["problems"])
    log = broker.read(kafka["kafka_topic"], 0)
    messages = [(each.offset, each.timestamp * MILLISECOND, each.value) for each in log]
    assert read_topic(broker.address, topic) == expected_records(Config(), messages)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"forecast_topic": "out"}, "needs the log in Kafka"),
        ({"forecast_topic": "ticks", "kafka_servers": "127.0.0.1:1"}, "is the topic of ticks"),
    ],
)
def test_a_topic_that_could_have_no_effect_is_refused(redis_server, settings, cause):
    env = environment(redis_url=redis_server.url, **settings)
    done = subprocess.run(tickwise_command("worker"), env=env, capture_output=True, text=True)
    assert (done.returncode != 0, cause in done.stderr) == (True, True)
