"""The helpers leave no socket open, which would fail whichever test next collected garbage."""

import gc
import socket
import warnings
from contextlib import contextmanager

from support.deployments import outage
from support.processes import free_port
from support.secured import Certificates, Proxy
from support.secured_redis import SecuredRedis


@contextmanager
def nothing_left_open():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        yield
        gc.collect()
    assert [str(warning.message) for warning in caught] == []


def test_a_login_that_is_refused_over_tls(tmp_path):
    certificates = Certificates(tmp_path)
    with SecuredRedis(tmp_path / "redis", certificates=certificates) as server, nothing_left_open():
        for _ in range(20):
            assert "the login was refused" in outage(redis_url=server.url_with("wrong"))


def test_a_connection_that_comes_as_a_proxy_stops(redis_server):
    port = free_port()
    with nothing_left_open():
        for _ in range(20):
            with Proxy(port, redis_server.port):
                socket.create_connection(("127.0.0.1", port)).close()
