"""Elections, and partitions that have no leader."""

import pytest

from support.kafka import KafkaCluster, needs_apache_kafka
from support.kafka_clients import values
from support.processes import eventually
from tickwise.errors import Unavailable
from tickwise.ticklog.kafka.epochs import LeaderEpoch

pytestmark = needs_apache_kafka


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with KafkaCluster(tmp_path_factory.mktemp("cluster")) as nodes:
        nodes.start()
        yield nodes


def entries(*texts):
    return [("A", text) for text in texts]


def test_an_election_and_back_between_two_fetches_is_a_break_and_a_seek_is_none(cluster, clients):
    cluster.nodes[1].create_topic("elected", 1, 3)
    cluster.wait_until_in_sync("elected")
    cluster.elect("elected", 1)
    log = clients.log(kafka_servers=cluster.address, kafka_topic="elected")
    clients.run(log.append({0: entries(b"a", b"b")}))
    reading = clients.reading("elected", kafka_servers=cluster.address)
    assert values(reading.up_to(2)) == [b"a", b"b"]
    cluster.elect("elected", 2)
    cluster.elect("elected", 1)
    clients.run(log.append({0: entries(b"c")}))
    fetches = reading.up_to(3)
    assert (values(fetches), fetches[0].after_break) == ([b"c"], True)

    reading.fetcher.positions["elected", 0] = 1
    (fetched,) = reading.up_to(3)
    assert (values([fetched]), *fetched[1:]) == ([b"b", b"c"], 3, 1, 0, False)


def test_a_fetcher_goes_back_to_a_broker_that_restarts_and_leads_again(cluster, clients):
    def source():
        return str(reading.brokers.leader(reading.places[0]))

    first = cluster.nodes[1]
    first.create_topic("returning", 1, 3)
    cluster.wait_until_in_sync("returning")
    cluster.elect("returning", 1)
    log = clients.log(kafka_servers=cluster.address, kafka_topic="returning")
    reading = clients.reading("returning", kafka_servers=cluster.address)
    first.stop()
    clients.run(log.append({0: entries(b"a")}))
    reading.up_to(1)
    first.start()
    cluster.wait_until_in_sync("returning")
    reading.poll()
    assert source() != first.address
    cluster.elect("returning", 1)
    clients.run(log.append({0: entries(b"b")}))
    assert values(reading.up_to(2)) == [b"b"]
    assert source() == first.address


def test_a_partition_with_no_leader_holds_up_no_other(cluster, clients):
    cluster.nodes[1].create_topic("split", 3, 1)
    settings = {"kafka_servers": cluster.address, "kafka_topic": "split"}
    (lost,) = [n for n, (leader, *_) in cluster.nodes[1].partitions("split").items() if leader == 3]
    kept = (lost + 1) % 3
    cluster.nodes[3].stop()
    eventually(lambda: all(cluster.nodes[n].partitions("split")[lost][0] == -1 for n in (1, 2)))
    log, reading = clients.log(**settings), clients.reading("split", 3, **settings)
    eventually(lambda: not clients.start(log.append({kept: entries(b"a")})).exception())

    both = clients.start(log.append({lost: entries(b"never"), kept: entries(b"b")}))
    assert clients.run(log.append({kept: entries(b"c")})) == {kept: 3}
    assert not both.done()
    with pytest.raises(Unavailable, match=f"partition {lost}: .*no leader") as failure:
        both.result(60)
    assert failure.value.ends == {kept: 2}
    clients.run(log.check())

    async def leaderless():
        return log.leaderless()

    assert clients.run(leaderless()) == {lost}
    assert clients.run(clients.log(**settings).end(lost)) == 0
    reading.until(lambda: reading.fetcher.positions["split", kept] == 3)
    assert list(reading.fetcher.troubles) == [("split", lost)]
    assert "no leader" in reading.fetcher.troubles["split", lost]

    cluster.nodes[3].start()
    reading.until(lambda: not reading.fetcher.troubles)
    assert clients.run(log.append({lost: entries(b"d")})) == {lost: 1}
    assert clients.run(leaderless()) == set()


@pytest.mark.parametrize("epochs", [(0, 1, 2, 5), (1000, 1001, 70_000), (2**31 - 1,)])
def test_each_epoch_is_found_in_few_fetches_and_an_earlier_one_is_not_gone_back_to(epochs):
    search, known = LeaderEpoch(), 0
    for epoch in epochs:
        for _ in range(2 * (epoch - known).bit_length()):
            if search.guess != epoch:
                assert search.try_later() if search.guess < epoch else search.try_earlier()
        assert search.guess == epoch
        search.confirm()
        known = epoch
    assert (search.try_earlier(), search.guess) == (False, known)
