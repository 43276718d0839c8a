"""A Redis primary that stops being one, and a Redis that cannot take a write."""

import signal

from support.deployments import redis_cluster
from support.processes import eventually
from support.proxy import LossyProxy
from support.series import as_ticks, predictable
from support.servers import Redis
from support.service import Api, serve

TICKS = as_ticks("A", predictable(200), ids=True)


def assert_heals(service):
    eventually(lambda: service.http.get("/readyz").status_code == 200, 60, every=0.2)
    eventually(lambda: service.http.post("/v1/ticks", json=TICKS).status_code == 202)
    eventually(lambda: service.http.get("/v1/forecasts/A").json().get("step") == 200, 60)
    assert [row.last for row in service.client.history("A")] == [t["value"] for t in TICKS]


def why_unready(service):
    answer = service.http.get("/readyz")
    assert answer.status_code == 503
    return answer.json()["checks"]["redis"]


def test_a_demoted_primary_fails_readiness_until_its_address_moves(tmp_path, redis_server):
    with (
        Redis(tmp_path / "replica") as replica,
        LossyProxy(redis_server.port) as address,
        serve(tmp_path, redis_url=f"redis://127.0.0.1:{address.port}") as service,
    ):
        redis_server.call("CONFIG", "SET", "repl-diskless-sync-delay", 0)
        replica.call("REPLICAOF", "127.0.0.1", redis_server.port)
        replica.wait_until_synced()
        service.learn(TICKS[:100])
        redis_server.call("FAILOVER")
        eventually(lambda: replica.call("ROLE")[0] == b"master")
        assert "READONLY" in why_unready(service)
        assert "READONLY" in service.output()
        address.target_port = replica.port
        assert_heals(service)


def test_a_full_redis_fails_readiness_and_still_serves_forecasts(tmp_path, redis_server):
    with serve(tmp_path, redis_url=redis_server.url) as service:
        service.learn(TICKS[:100])
        redis_server.call("CONFIG", "SET", "maxmemory", 1)
        assert "maxmemory" in why_unready(service)
        assert service.client.forecast("A").step == 100
        redis_server.call("CONFIG", "SET", "maxmemory", 0)
        assert_heals(service)


def test_a_frozen_primary_of_a_cluster_is_left_for_its_replica(tmp_path, kafka):
    with redis_cluster(tmp_path / "cluster", replicas=True) as nodes:
        slot = nodes[0].call("CLUSTER", "KEYSLOT", f"{{{kafka['kafka_topic']}:0}}")
        frozen = nodes[(slot > 5460) + (slot > 10922)]  # it has the stream, and is in the URL
        with serve(tmp_path, redis_url=frozen.url, redis_cluster=True, **kafka) as service:
            service.learn(TICKS[:100])
            frozen.signal(signal.SIGSTOP)
            assert "redis is unavailable" in why_unready(service)
            assert_heals(service)


def test_a_worker_is_unready_while_it_cannot_write(tmp_path, redis_server):
    with Api(tmp_path, command="worker", redis_url=redis_server.url) as working:
        redis_server.call("CONFIG", "SET", "min-replicas-to-write", 1)
        assert "NOREPLICAS" in why_unready(working)
