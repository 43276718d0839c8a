"""Redis with a password, TLS or a cluster, and a broker that lacks idempotence."""

import shutil
from functools import partial
from urllib.parse import quote

import pytest

from support.deployments import Tansu, outage, post_to_new_app, redis_cluster
from support.engines import Bench
from support.processes import eventually, free_port
from support.secured import Certificates, Proxy
from support.secured_redis import PASSWORD, SecuredRedis
from support.series import as_ticks, predictable
from support.servers import Redis
from support.service import Api, serve, worker

WRONG = "wrong-p@ssword"
TICKS = as_ticks("A", predictable(300))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("locked"), "--requirepass", PASSWORD) as server:
        yield server


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with redis_cluster(tmp_path_factory.mktemp("cluster")) as nodes:
        yield nodes


def url(server, password=PASSWORD, scheme="redis"):
    return f"{scheme}://:{quote(password, safe='')}@{server.address}"


def assert_forecasts(service, ticks):
    symbol = ticks[0]["symbol"]
    served, expected = service.get("forecasts", symbol), Bench().send(*ticks).forecast(symbol)
    assert (served["step"], served["forecast"]) == (len(ticks), expected["forecast"])
    assert served["models"] == expected["models"]  # the blend alone may be "no change"


def assert_hidden(password, text):
    assert password not in text
    assert quote(password, safe="") not in text


def test_redis_over_tls_with_a_password(tmp_path, locked, certificates):
    with Proxy(free_port(), locked.port, certificates.server_context()) as proxy:
        secure = url(proxy, scheme="rediss")
        with serve(tmp_path, redis_url=f"{secure}?ssl_ca_certs={certificates.ca}") as service:
            service.learn(TICKS)
            assert_forecasts(service, TICKS)
            assert_hidden(PASSWORD, service.output())
        assert "certificate verify failed" in outage(redis_url=secure)


def test_a_redis_certificate_for_another_host_is_refused(locked, certificates):
    with Proxy(free_port(), locked.port, certificates.server_context("other.test")) as proxy:
        secure = f"{url(proxy, scheme='rediss')}?ssl_ca_certs={certificates.ca}"
        assert "mismatch" in outage(redis_url=secure)


def test_a_servers_own_tls_with_a_client_certificate(tmp_path, certificates):
    with SecuredRedis(tmp_path / "redis", certificates=certificates) as server:
        with serve(tmp_path, redis_url=server.url) as service:
            service.learn(TICKS)
            assert_forecasts(service, TICKS)
        anonymous = server.url_with(ssl_certfile=None, ssl_keyfile=None)
        assert "ssl_certfile" in outage(redis_url=anonymous)
        assert "rediss://" in outage(redis_url=url(server))


def test_a_cluster_with_tls_and_a_password(tmp_path, certificates, kafka):
    secured = partial(SecuredRedis, certificates=certificates)
    settings = kafka | {"redis_cluster": True, "kafka_partitions": 6, "kafka_topic": "secured"}
    series = [as_ticks(f"S{seed}", predictable(300, seed)) for seed in range(8)]
    with redis_cluster(tmp_path / "cluster", server=secured) as nodes:
        with serve(tmp_path, redis_url=nodes[0].url, **settings) as service:
            service.learn([tick for ticks in series for tick in ticks])
            assert all(node.call("DBSIZE") for node in nodes)
            for ticks in series:
                assert_forecasts(service, ticks)
            assert_hidden(PASSWORD, service.output())
        wrong, untrusted = nodes[0].url_with(WRONG), nodes[0].url_with(ssl_ca_certs=None)
        assert "password in TICKWISE_REDIS_URL" in outage(redis_url=wrong, redis_cluster=True)
        assert "certificate verify failed" in outage(redis_url=untrusted, redis_cluster=True)
        assert "rediss://" in outage(redis_url=url(nodes[0]), redis_cluster=True)


def test_a_redis_password_without_tls(locked):
    assert post_to_new_app(redis_url=url(locked), kafka_topic="plain").status_code == 202
    assert "password in TICKWISE_REDIS_URL" in outage(redis_url=locked.url)


def test_a_wrong_redis_password_is_named_and_never_shown(tmp_path, locked):
    service = serve(tmp_path, redis_url=url(locked, WRONG))
    try:
        service.start(wait_for="/healthz")
        answers = [service.http.get(path) for path in ("/readyz", "/v1/forecasts/A")]
        for answer in [*answers, service.http.post("/v1/ticks", json=TICKS)]:
            assert answer.status_code == 503
            assert "password in TICKWISE_REDIS_URL" in answer.text
            assert_hidden(WRONG, answer.text)
        eventually(lambda: "password in TICKWISE_REDIS_URL" in service.output())
        assert_hidden(WRONG, service.output())
    finally:
        service.__exit__(None)


def test_debians_redis_server(tmp_path):
    binary = shutil.which("redis-server") or pytest.skip("redis-server is not on PATH")
    with (
        Redis(tmp_path / "redis", binary=binary) as server,
        serve(tmp_path, redis_url=server.url) as service,
    ):
        service.learn(TICKS[:200])
        assert service.stop() == 0
        service.start().learn(TICKS[200:])
        assert_forecasts(service, TICKS)


def test_a_cluster_serves_every_route_through_a_worker_restart(tmp_path, cluster, kafka):
    settings = kafka | {"redis_url": cluster[0].url, "redis_cluster": True, "kafka_partitions": 6}
    settings["kafka_topic"] = "clustered"  # the name decides which nodes hold the keys
    symbols = ["a{b}", "{}", "}x{", "EUR/USD", "^GSPC", "M&M.NS", "ETH/USDT:USDT", "A"]
    series = [as_ticks(symbol, predictable(300, seed)) for seed, symbol in enumerate(symbols)]
    with worker(tmp_path, **settings) as working, Api(tmp_path, **settings) as api:
        api.learn([tick for ticks in series for tick in ticks[:200]])
        assert working.stop() == 0
        sent = api.client.send([tick for ticks in series for tick in ticks[200:]] + TICKS[:1])
        working.start()
        api.client.wait(sent)

        assert len(sent.positions) > 2
        assert all(node.call("DBSIZE") for node in cluster)
        for symbol, ticks in zip(symbols, series, strict=True):
            assert_forecasts(api, ticks)
            assert [row.step for row in api.client.history(symbol)] == list(range(1, 301))
            for route in ("explanations", "rules", "scores", "events", "streams"):
                assert api.get(route, symbol)["symbol"] == symbol
        assert {stream.symbol for stream in api.client.streams()} == set(symbols)
        assert {forecast.symbol for forecast in api.client.forecasts(symbols)} == set(symbols)
        assert api.get("rejects")["counts"] == {"late": 1}
        assert api.get("status")["problems"] == []
        assert "defaults" in api.get("config")
        assert "tickwise_redis_up 1.0" in api.http.get("/metrics").text


def test_a_cluster_node_without_the_setting_says_so(cluster):
    for node in cluster:
        assert "set TICKWISE_REDIS_CLUSTER=true" in outage(redis_url=node.url)


def test_the_cluster_setting_on_a_lone_server_says_so(locked):
    assert "luster mode is not enabled" in outage(redis_url=url(locked), redis_cluster=True)


def test_a_broker_without_idempotence_is_warned_of_once(tmp_path, locked):
    with (
        Tansu(tmp_path / "tansu") as broker,
        serve(
            tmp_path, redis_url=url(locked), kafka_servers=broker.address, kafka_topic="t"
        ) as service,
    ):
        service.learn(TICKS[:200])
        service.learn(TICKS[200:])
        assert_forecasts(service, TICKS)
        assert service.output().count("no idempotent producer") == 1


def test_a_scram_refusal_in_the_brokers_own_way(tmp_path, locked):
    with Tansu(tmp_path, "--authentication") as broker:
        assert "TICKWISE_KAFKA_PASSWORD" in outage(
            redis_url=url(locked),
            kafka_servers=broker.address,
            kafka_security_protocol="SASL_PLAINTEXT",
            kafka_sasl_mechanism="SCRAM-SHA-512",
            kafka_username="nobody",
            kafka_password=WRONG,
        )


def test_idempotence_is_kept_in_an_outage_and_where_offered(tmp_path, locked, kafka, caplog):
    with Tansu(tmp_path) as stopped:
        pass
    assert stopped.address in outage(redis_url=url(locked), kafka_servers=stopped.address)
    assert post_to_new_app(redis_url=url(locked), **kafka).status_code == 202
    assert "idempotent" not in caplog.text
