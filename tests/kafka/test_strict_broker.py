"""A broker with quotas, logins that expire, small limits, and compaction by default."""

import asyncio
import gc
import logging
import random
import signal
import time
from pathlib import Path

import pytest
from aiokafka.protocol.admin import AlterConfigsRequest, DescribeConfigsRequest

from support.deployments import outage
from support.kafka import needs_apache_kafka, run_java
from support.kafka_clients import values
from support.processes import eventually
from support.refusing_proxy import RefusingProxy
from support.secured import Certificates
from support.secured_kafka import SecuredKafka
from tickwise.core.environment import Environment
from tickwise.errors import RecordTooLarge, Unavailable
from tickwise.ticklog.kafka.brokers import Brokers
from tickwise.ticklog.kafka.errors import Refused
from tickwise.ticklog.kafka.group_name import GroupName
from tickwise.ticklog.kafka.membership import Membership

pytestmark = needs_apache_kafka

LOGIN_SECONDS = 4  # on the SASL_SSL listener
TOPIC = 2  # the kind of resource


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strict")
    broker = SecuredKafka(folder, Certificates(folder))
    broker.properties["super.users"] += ";User:api;User:worker"
    broker.properties |= {
        "log.cleanup.policy": "compact",
        "log.cleaner.backoff.ms": 200,
        "log.cleaner.dedupe.buffer.size": 2**22,
        "listener.name.sasl_ssl.scram-sha-512.connections.max.reauth.ms": 1000 * LOGIN_SECONDS,
        "quota.window.num": 2,
        "group.initial.rebalance.delay.ms": 0,
        "offsets.topic.num.partitions": 1,
    }
    with broker:
        yield broker


def noise(count, size):
    """Entries that do not compress."""
    generator = random.Random(count)
    return [("A", generator.randbytes(size)) for _ in range(count)]


def stored(broker, topic):
    return [(record.key.decode(), record.value) for record in broker.read(topic, 0)]


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_a_topic_that_tickwise_creates_is_not_compacted(strict, clients):
    clients.run(clients.log(kafka_servers=strict.address, kafka_topic="made").partitions())
    eventually(lambda: strict.partitions("made"))
    answer = strict.ask(DescribeConfigsRequest([(TOPIC, "made", ["cleanup.policy"])]))
    assert answer.resources[0][-1][0][1] == "delete"


def test_a_compacted_topic_is_refused_with_the_remedy_until_it_is_mended(
    strict, clients, redis_server
):
    strict.create_topic("compacted", cleanup_policy="compact,delete")
    settings = {"kafka_servers": strict.address, "kafka_topic": "compacted"}
    remedy = "set cleanup.policy=delete"
    assert remedy in outage(redis_url=redis_server.url, **settings)
    log = clients.log(**settings)
    for use in (log.check, lambda: log.join(False)):
        with pytest.raises(Unavailable, match=remedy):
            clients.run(use())
    assert strict.end_of("compacted") == 0

    strict.ask(AlterConfigsRequest([(TOPIC, "compacted", [("cleanup.policy", "delete")])]))
    eventually(lambda: not clients.start(log.append({0: noise(1, 9)})).exception(), every=0.2)
    assert strict.end_of("compacted") == 1


def test_a_user_who_may_not_see_the_settings_goes_on_and_the_fetcher_shows_the_holes(
    strict, clients
):
    strict.create_topic("holes", segment_ms=1, min_cleanable_dirty_ratio=0)
    for operation in ("Read", "Write"):
        strict.allow("router", operation, "topic", "holes")
    login = strict.login("router", "SASL_PLAINTEXT")
    log = clients.log(kafka_topic="holes", **login)
    eventually(lambda: not clients.start(log.check()).exception(), every=0.2)
    clients.run(log.append({0: noise(10, 9)}))
    time.sleep(0.05)  # so that the next record starts a segment, and the first can be cleaned
    clients.run(log.append({0: [("B", b"b")]}))
    eventually(lambda: len(stored(strict, "holes")) == 2, every=0.2)
    reading = clients.reading("holes", **login)
    fetches = reading.up_to(11)
    assert (len(values(fetches)), sum(fetched.skipped for fetched in fetches)) == (2, 0)

    strict.revoke("router", "Read", "topic", "holes")
    reading.until(lambda: reading.fetcher.troubles)
    assert "not authorised" in reading.fetcher.troubles["holes", 0]
    strict.allow("router", "Read", "topic", "holes")
    (fetched,) = reading.until(lambda: not reading.fetcher.troubles)
    assert fetched == ([], 11, 11, 0, True)


@pytest.mark.parametrize(
    ("limit", "size"), [("max.message.bytes", 65_536), ("segment.bytes", 2**20)]
)
def test_batches_are_split_to_fit_and_a_record_that_cannot_names_the_limit(
    strict, clients, limit, size
):
    configs = {"max.message.bytes": 2**22, "cleanup.policy": "delete", limit: size}
    strict.create_topic(limit, **configs)
    log, entries = clients.log(kafka_servers=strict.address, kafka_topic=limit), noise(600, 1000)
    assert clients.run(log.append({0: entries})) == {0: 600}
    with pytest.raises(RecordTooLarge, match=f"{size + 1:,} bytes, .*raise its {limit}"):
        clients.run(log.append({0: [*entries[:2], *noise(1, size), *entries[2:4]]}))
    assert clients.run(log.append({0: entries[4:5]})) == {0: 603}
    assert stored(strict, limit) == [*entries, *entries[:2], entries[4]]


def test_the_codes_that_are_retried_are_the_java_clients():
    table = [
        line.split() for line in run_java(Path(__file__).with_name("ErrorCodes.java")).splitlines()
    ]
    retried = {int(code) for code, _, is_retried in table if is_retried == "true"}
    assert {int(code) for code, *_ in table if Refused(int(code), "").is_passing} == retried


@pytest.mark.parametrize(
    ("code", "is_written"),
    [(2, False), (13, False), (13, True), (46, True), (74, False), (75, False), (89, False)],
)
def test_a_write_that_meets_a_passing_error_is_logged_once(strict, clients, code, is_written):
    topic, entries = f"passing-{code}-{is_written}", noise(6, 9)
    strict.create_topic(topic, cleanup_policy="delete")
    with RefusingProxy(strict) as proxy:
        log = clients.log(kafka_servers=proxy.address, kafka_topic=topic)
        assert clients.run(log.append({0: entries[:2]})) == {0: 2}
        proxy.refusals.append((code, is_written))
        assert clients.run(log.append({0: entries[2:4]})) == {0: 4}
        assert clients.run(log.append({0: entries[4:]})) == {0: 6}
        assert not proxy.refusals
    assert stored(strict, topic) == entries


def test_a_final_error_is_not_retried_and_spoils_no_later_write(strict, clients):
    strict.create_topic("final", cleanup_policy="delete")
    with RefusingProxy(strict) as proxy:
        log = clients.log(kafka_servers=proxy.address, kafka_topic="final")
        proxy.refusals.append((87, False))
        with pytest.raises(Unavailable, match="INVALID_RECORD"):
            clients.run(log.append({0: noise(3, 9)}))
        assert clients.run(log.append({0: noise(2, 9)})) == {0: 2}


def test_a_fetch_quota_is_named_and_waited_out(strict, clients, caplog):
    """The batch is seven seconds of the quota, which is longer than a fetch may take."""
    strict.create_topic("fetched", cleanup_policy="delete")
    strict.produce("fetched", entries := noise(1, 80_000))
    strict.set_quota("worker", consumer_byte_rate=10_000)
    reading = clients.reading("fetched", **strict.login("worker", "SASL_PLAINTEXT"))
    reading.until(lambda: warnings(caplog))
    strict.set_quota("worker", consumer_byte_rate=10**9)
    troubles = dict(reading.fetcher.troubles)
    assert values(reading.up_to(1)) == [entries[0][1]]
    assert all("throttled Tickwise by a quota" in each for each in warnings(caplog))
    assert ("quota" in troubles["fetched", 0], reading.fetcher.troubles) == (True, {})


def test_a_write_that_has_begun_outlasts_a_quota_and_one_that_cannot_begin_names_it(
    strict, clients
):
    """The first batch is over five seconds of the quota, which is longer than a write may take."""
    strict.create_topic("written", cleanup_policy="delete")
    strict.set_quota("api", producer_byte_rate=40_000)
    log = clients.log(kafka_topic="written", **strict.login("api", "SASL_PLAINTEXT"))
    large = clients.start(log.append({0: (entries := noise(300, 1000))}))
    eventually(lambda: strict.end_of("written") > 0)
    with pytest.raises(Unavailable, match="throttled Tickwise by a quota"):
        clients.run(log.append({0: noise(1, 9)}))
    assert large.result(60) == {0: 300}
    assert stored(strict, "written") == entries


def test_no_call_fails_when_logins_expire(strict, clients, caplog):
    async def join():
        environment = Environment(**settings)
        brokers = clients.closing(Brokers(environment))
        return clients.closing(Membership(environment, brokers, GroupName(environment, None)))

    strict.create_topic("expiring", cleanup_policy="delete")
    settings = strict.login("anyone") | {"kafka_topic": "expiring"}
    member = clients.run(join())
    eventually(lambda: clients.run(member.commit({0: 0})), 60)
    log, reading = clients.log(**settings), clients.reading("expiring", **settings)
    caplog.clear()
    count, until = 0, time.monotonic() + 1.6 * LOGIN_SECONDS
    while time.monotonic() < until:
        count += 1
        clients.run(log.check())
        assert clients.run(log.append({0: noise(1, 9)})) == {0: count}
        assert len(values(reading.up_to(count))) == 1
        clients.run(member.commit({0: count}))
    assert warnings(caplog) == []
    assert member.assignment == (1, {0})


def test_closing_leaves_no_socket_open_though_the_broker_does_not_end_its_tls(strict, recwarn):
    async def use_and_close():
        brokers = Brokers(Environment(**strict.login("anyone")))
        await brokers.refresh([])
        strict.signal(signal.SIGSTOP)
        await brokers.close()

    try:
        asyncio.run(use_and_close())
    finally:
        strict.signal(signal.SIGCONT)
    gc.collect()
    assert [str(warning.message) for warning in recwarn] == []
