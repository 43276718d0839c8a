"""The brokers' addresses and the credentials, from the environment."""

import ssl
from typing import Any, NamedTuple

from aiokafka.conn import collect_hosts

from ...core.environment import Environment
from ...errors import ConfigError


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def bootstrap_addresses(environment: Environment) -> list[Address]:
    servers = [server.strip() for server in (environment.kafka_servers or "").split(",")]
    for server in servers:
        host, colon, port = server.rpartition(":")
        if not server or "/" in server or (colon and not (host and port.isdigit())):
            raise ConfigError(f"TICKWISE_KAFKA_SERVERS: {server!r} is not host:port")
    return [Address(host, port) for host, port, _ in collect_hosts(servers)]


def connection_options(environment: Environment) -> dict[str, Any]:
    """As aiokafka names them."""
    protocol = environment.kafka_security_protocol
    options: dict[str, Any] = {"client_id": "tickwise", "security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(environment)
    if protocol.startswith("SASL"):
        if not (environment.kafka_username and environment.kafka_password):
            raise ConfigError(
                f"{protocol} needs TICKWISE_KAFKA_USERNAME and TICKWISE_KAFKA_PASSWORD"
            )
        options["sasl_mechanism"] = environment.kafka_sasl_mechanism
        options["sasl_plain_username"] = environment.kafka_username
        options["sasl_plain_password"] = environment.kafka_password.get_secret_value()
    return options


def _tls_context(environment: Environment) -> ssl.SSLContext:
    setting = "TICKWISE_KAFKA_CA_FILE"
    try:
        context = ssl.create_default_context(cafile=environment.kafka_ca_file)
        if environment.kafka_cert_file:
            setting = "TICKWISE_KAFKA_CERT_FILE and TICKWISE_KAFKA_KEY_FILE"
            context.load_cert_chain(environment.kafka_cert_file, environment.kafka_key_file)
    except OSError as error:
        raise ConfigError(f"{setting}: {error.strerror or error}") from None
    return context
