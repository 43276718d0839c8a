"""Each limit refuses clearly and takes nothing; totals stay right."""

import json
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.deployments import ask_new_app
from support.processes import eventually
from support.series import as_ticks, predictable
from support.servers import Redis
from support.service import Api, config_file, serve, worker

BODY, BATCH = 100_000, 50
LOG = "tickwise:{ticks}:log"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture(scope="module")
def limited(tmp_path_factory, store):
    folder = tmp_path_factory.mktemp("limited")
    config = config_file(folder, "max_streams = 3")
    settings = {"max_body_bytes": BODY, "max_batch": BATCH, "checkpoint_seconds": 0.1}
    with serve(folder, "--config", config, redis_url=store.url, **settings) as running:
        running.learn([{"symbol": "A", "value": 1}])
        yield running


@pytest.fixture
def refused(limited, store):
    """Post a body, check the status and that the log did not grow, and return the answer."""

    def post(status, body, path="/v1/ticks"):
        before = store.call("GET", f"{LOG}-end")
        answer = limited.http.post(path, content=body)
        assert answer.status_code == status, answer.text
        assert store.call("GET", f"{LOG}-end") == before is not None
        return answer.json()

    return post


def tick(symbol="A", more=""):
    return f'{{"symbol": "{symbol}", "value": 1{more}}}'


def array(ticks):
    return f"[{','.join(ticks)}]"


def total(text, name):
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    return sum(sample.value for sample in samples if sample.name == name)


@pytest.mark.parametrize("path", ["/v1/ticks", "/v1/feeds"])
@pytest.mark.parametrize("send", [bytes, lambda body: iter([body])], ids=["declared", "chunked"])
def test_body_size(limited, refused, path, send):
    body = tick().encode()
    assert "TICKWISE_MAX_BODY_BYTES" in refused(413, send(body.ljust(BODY + 1)), path)["detail"]
    headers = {"Content-Type": "application/json"}
    fitting = limited.http.post(path, content=send(body.ljust(BODY)), headers=headers)
    assert fitting.status_code == 202


def test_a_declared_size_is_refused_before_the_body_comes(limited):
    with socket.create_connection(("127.0.0.1", limited.port), timeout=10) as connection:
        head = f"POST /v1/ticks HTTP/1.1\r\nHost: localhost\r\nContent-Length: {BODY + 1}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("join", [array, "\n".join], ids=["array", "lines"])
def test_nesting(limited, refused, join):
    def nested(levels):
        return join([tick(), tick(more=f', "x": {"[" * (levels - 1)}{"]" * (levels - 1)}')])

    assert limited.http.post("/v1/ticks", content=nested(16)).status_code == 202
    assert refused(422, nested(17))["detail"] == "tick 1: it is nested more than 16 levels deep"
    assert "nested" in refused(422, nested(40_000))["detail"]


@pytest.mark.parametrize("join", [array, "\n".join], ids=["array", "lines"])
def test_batch_length(limited, refused, join):
    assert "TICKWISE_MAX_BATCH" in refused(413, join([tick()] * (BATCH + 1)))["detail"]
    assert (
        limited.http.post("/v1/ticks", content=join([tick()] * BATCH)).json()["accepted"] == BATCH
    )


def test_max_streams(limited, refused):
    sent = limited.client.send([json.loads(tick(symbol)) for symbol in "AEFD"])
    assert (sent.accepted, sent.refused) == (3, ["D"])
    limited.client.wait(sent)
    answer = refused(422, array(map(tick, "BC")))
    assert (answer["index"], answer["field"], answer["refused"]) == (0, "symbol", ["B", "C"])
    assert "max_streams, which is 3" in answer["detail"]
    limited.learn([json.loads(tick("E"))])
    assert [stream.symbol for stream in limited.client.streams()] == ["A", "E", "F"]


def test_the_redis_log_is_trimmed_behind_the_checkpoint(limited, store):
    for _ in range(20):
        sent = limited.client.send([json.loads(tick())] * 10)
    eventually(lambda: store.call("XLEN", LOG) == 1)
    assert limited.client.status().partitions[0].checkpoint == sent.positions["0"]


@pytest.mark.parametrize("log", ["redis", "kafka"])
def test_a_backlog_is_refused_until_a_worker_catches_up(tmp_path, store, kafka, log):
    settings = kafka if log == "kafka" else {"kafka_topic": "backlog"}
    settings |= {"redis_url": store.url, "max_backlog": 100}
    ticks = as_ticks("A", predictable(110))
    with Api(tmp_path, **settings) as api:
        api.client.send(ticks[:99])
        sent = api.client.send(ticks[99:100])
        answer = api.http.post("/v1/ticks", json=ticks[100:])
        assert (answer.status_code, answer.headers["Retry-After"]) == (429, "1")
        assert "TICKWISE_MAX_BACKLOG" in answer.json()["detail"]
        with worker(tmp_path, **settings):
            api.client.wait(sent)
            api.learn(ticks[100:])
        assert api.get("forecasts", "A")["step"] == 110
        assert api.get("rejects")["counts"] == {}


def test_two_api_processes_report_the_same_totals(tmp_path, limited, store):
    def accepted(api):
        return total(api.http.get("/metrics").text, "tickwise_ticks_total")

    limited.learn([json.loads(tick())])
    before = accepted(limited)
    with Api(tmp_path, redis_url=store.url) as second:
        limited.learn([json.loads(tick())] * 3)
        second.learn([json.loads(tick())] * 4)
        assert accepted(limited) == accepted(second) == before + 7


def test_each_app_counts_its_own_requests_under_bounded_labels(store):
    for count in (1000, 3):
        unknown = [("GET", f"/unknown/{number}", {}) for number in range(count)]
        text = ask_new_app(*unknown, ("GET", "/metrics", {}), redis_url=store.url)[-1].text
        assert total(text, "tickwise_http_requests_total") == count
        assert text.count("tickwise_http_requests_total{") == 1
