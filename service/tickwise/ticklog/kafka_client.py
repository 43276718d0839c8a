"""What every Kafka client of Tickwise shares: credentials, deadlines, and errors."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import (
    IllegalSaslStateError,
    KafkaConnectionError,
    KafkaError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)

from ..core.environment import Environment
from ..errors import ConfigError, Unavailable

_Client = TypeVar("_Client", bound=Any)
_LOGIN_REFUSED = (
    "the login was refused: check TICKWISE_KAFKA_USERNAME, TICKWISE_KAFKA_PASSWORD and "
    "TICKWISE_KAFKA_SASL_MECHANISM"
)


def client_options(environment: Environment) -> dict[str, Any]:
    servers = [server.strip() for server in (environment.kafka_servers or "").split(",")]
    for server in servers:
        host, colon, port = server.rpartition(":")
        if not server or "/" in server or (colon and not (host and port.isdigit())):
            raise ConfigError(f"TICKWISE_KAFKA_SERVERS: {server!r} is not host:port")
    protocol = environment.kafka_security_protocol
    options: dict[str, Any] = {
        "bootstrap_servers": servers,
        "client_id": "tickwise",
        "security_protocol": protocol,
        "metadata_max_age_ms": 15_000,  # how soon added partitions are noticed
    }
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


@asynccontextmanager
async def within(seconds: float) -> AsyncIterator[None]:
    """Raise Unavailable if Kafka fails, or takes longer than this."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise Unavailable("kafka", f"no answer in {seconds:g} s") from None
    except (KafkaError, OSError) as error:
        raise Unavailable("kafka", error) from None


async def start_admin(admin: Any, options: dict[str, Any]) -> None:
    """Make the first contact with the brokers, and name the cause if that fails."""
    try:
        await admin.start()
    except KafkaConnectionError as error:
        raise Unavailable("kafka", await _why_not_connected(options) or error) from None
    except (KeyError, ValueError):
        # aiokafka raises these on a SCRAM reply that holds an error, or a wrong signature.
        if not options.get("sasl_mechanism", "").startswith("SCRAM"):
            raise
        raise Unavailable("kafka", _LOGIN_REFUSED) from None


async def _why_not_connected(options: dict[str, Any]) -> str | None:
    """aiokafka says "unable to bootstrap" whatever went wrong; a bare connection shows what did."""
    host, port, _ = collect_hosts(options["bootstrap_servers"], randomize=False)[0]
    security = {k: v for k, v in options.items() if k.startswith(("security_", "ssl_", "sasl_"))}
    try:
        (await create_conn(host, port, **security)).close()
    except (SaslAuthenticationFailed, UnsupportedSaslMechanismError, IllegalSaslStateError):
        return _LOGIN_REFUSED
    except (KafkaError, OSError) as error:
        cause = str(error) or type(error).__name__
        return f"cannot connect to {host}:{port} by {options['security_protocol']}: {cause}"
    return None


async def started(client: _Client, seconds: float) -> _Client:
    """Start a producer or a consumer, and leave nothing behind if that fails."""
    try:
        async with within(seconds):
            await client.start()
    except BaseException:
        await stop(client)
        raise
    return client


async def stop(client: Any, seconds: float = 2) -> None:
    """Stop a producer or a consumer. With the broker down, it would wait for ever."""

    async def stopping() -> None:
        with suppress(Unavailable):
            async with within(seconds):
                await client.stop()

    # aiokafka can leak the CancelledError of a fetch that it interrupts. In a task of its own,
    # that cannot be mistaken for the caller's cancellation.
    task = asyncio.create_task(stopping())
    await asyncio.wait([task], timeout=seconds + 1)
    task.cancel()  # it can also swallow the first cancellation, and go on waiting
