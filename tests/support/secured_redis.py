"""A server that has only a TLS port, and wants a password and a client certificate."""

import shutil
from urllib.parse import quote, urlencode

import pytest
import redis

from .processes import free_port
from .servers import Redis

PASSWORD = "right p@ss/word"


class SecuredRedis(Redis):
    def __init__(self, folder, *flags, certificates):
        binary = shutil.which("valkey-server") or shutil.which("redis-server")
        if not binary:
            pytest.skip("the embedded Valkey has no TLS, and no other server is on PATH")
        port, keys = free_port(), folder / "server.pem"
        tls = ["--port", 0, "--tls-port", port, "--tls-ca-cert-file", certificates.ca]
        tls += ["--tls-cert-file", keys, "--tls-key-file", keys]
        tls += ["--tls-cluster", "yes", "--tls-replication", "yes"]
        login = ["--requirepass", PASSWORD, "--masterauth", PASSWORD]
        super().__init__(folder, *tls, *login, *flags, binary=binary, port=port)
        certificates.write_server_keys(keys)
        self._files = {
            "ssl_ca_certs": certificates.ca,
            "ssl_certfile": certificates.cert,
            "ssl_keyfile": certificates.key,
        }
        self.url = self.url_with()

    def url_with(self, password=PASSWORD, **files):
        """Its URL with some parts changed. A file that is None is left out."""
        query = urlencode({name: path for name, path in (self._files | files).items() if path})
        return f"rediss://:{quote(password, safe='')}@{self.address}?{query}"

    def client(self):
        return redis.Redis.from_url(self.url, protocol=2)
