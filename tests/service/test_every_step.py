"""The push feed that misses nothing, and the clients' iterators over it."""

import asyncio
import json
import time
from contextlib import aclosing, closing, contextmanager
from itertools import islice

import pytest

from support.processes import eventually, free_port
from support.proxy import LossyProxy
from support.series import as_ticks, predictable
from support.service import Api, config_file, serve, worker
from tickwise import Client, ServiceError, schemas
from tickwise.api.backend import Backend
from tickwise.api.live.every import EveryStep
from tickwise.api.live.hub import Follower, Hub
from tickwise.api.live.positions import Position, Positions, digest
from tickwise.core.environment import Environment
from tickwise_client import AsyncClient
from tickwise_client.following import Events

CONFIG = """
defaults.max_delay = 'any'
streams.SHORT.history = 5
streams.H.horizons = [2]
"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("every")
    with serve(folder, "--config", config_file(folder, CONFIG)) as service:
        yield service


@contextmanager
def feed(api, *symbols, after=None):
    """Each event's id, name and data."""
    query, headers = {"every": True, "symbol": symbols}, {"Last-Event-ID": after or ""}
    with api.http.stream("GET", "/v1/live", params=query, headers=headers) as response:
        read = Events().read
        yield (
            (e.get(b"id", b"").decode(), e.get(b"event"), json.loads(e.get(b"data", "null")))
            for data in response.iter_bytes()
            for e in read(data)
            if e.keys() & {b"id", b"data"}
        )


def places(events, count):
    return [(data["symbol"], data["step"]) for *_, data in islice(events, count)]


def test_every_step_comes_once_as_history_has_it(desk):
    ticks = as_ticks("H", predictable(700), gap=60)
    desk.learn(ticks[:100])
    with feed(desk, "H") as events:
        found = [next(events)[2]]
        for start, stop in [(100, 101), (101, 110), (110, 699), (699, 700)]:
            desk.client.send(ticks[start:stop])
            found += [data for *_, data in islice(events, stop - start)]
    history, ahead = (desk.get("history", "H", horizon=h)["history"][99:] for h in ("", "2"))
    for event, row, own in zip(found, history, ahead, strict=True):
        assert event.keys() == schemas.Step.model_fields.keys()
        assert row.items() <= event.items()
        assert event["horizons"]["2"].items() <= own.items()
    assert [event["step"] for event in found if not event["stale"]] == [100, 101, 110, 699, 700]


def test_a_reader_resumes_after_any_event_with_none_missed_or_repeated(desk):
    series = [as_ticks(name, predictable(20, seed)) for seed, name in enumerate(("a,b", "R", "é"))]
    symbols = [ticks[0]["symbol"] for ticks in series]
    with feed(desk, *symbols) as events:
        opening, _, nothing = next(events)
        desk.learn([tick for ticks in series for tick in ticks[:4]])
        first = list(islice(events, 12))
    desk.learn([tick for ticks in series for tick in ticks[4:]])
    assert nothing is None
    for count, after in enumerate([opening, *(each[0] for each in first)]):
        with feed(desk, *reversed(symbols), after=after) as events:
            found = places(iter(first), count) + places(events, 60 - count)
        for symbol in symbols:
            assert [step for own, step in found if own == symbol] == list(range(1, 21))


def test_what_history_has_dropped_and_a_reset_are_gaps(desk):
    ticks = as_ticks("SHORT", predictable(1000))
    desk.learn(ticks[:3])
    with feed(desk, "SHORT") as events:
        after = next(events)[0]
    desk.learn(ticks[3:])
    with closing(desk.client.steps(["SHORT"], after=after)) as steps:
        gap = next(steps)
        assert (gap.reason, gap.generation, gap.first_step) == ("history", 1, 4)
        rest = range(gap.last_step + 1, 1001)
        assert [each.step for each in islice(steps, len(rest))] == list(rest)
        assert len(rest) >= 5
        desk.wait_for(desk.http.delete("/v1/state/SHORT").json()["positions"])
        desk.learn(ticks[:2])
        gap, *new = islice(steps, 3)
        assert (gap.reason, gap.generation, gap.first_step) == ("reset", 1, 1001)
        assert [(each.generation, each.step) for each in new] == [(2, 1), (2, 2)]
    with closing(desk.client.steps("SHORT", after=after)) as steps:
        gap, first = islice(steps, 2)
        assert (gap.reason, gap.first_step, first.generation, first.step) == ("reset", 4, 2, 1)


@pytest.mark.parametrize("given", ["7", "1.!!!!", "1.AAAA", "2."])
def test_an_id_from_elsewhere_is_refused(desk, given):
    with pytest.raises(ServiceError, match="Last-Event-ID") as caught:
        next(desk.client.steps(["A"], after=given))
    assert caught.value.status == 422


def test_a_reader_that_is_ahead_of_a_log_in_redis_is_told_and_gets_the_new_steps(desk):
    ticks, ahead = as_ticks("BACK", predictable(4)), Positions()
    ahead.move("BACK", Position(1, 9))  # as it would be after Redis had gone back
    desk.learn(ticks[:3])
    with closing(desk.client.steps(["BACK"], after=ahead.id().decode())) as steps:
        assert next(steps).reason == "reset"
        desk.learn(ticks[3:])
        assert next(steps).step == 4


def test_a_reader_of_many_streams_restarts_after_any_event_with_none_repeated(desk):
    symbols = [f"MANY{number}" for number in range(250)]
    desk.learn([tick for symbol in symbols for tick in as_ticks(symbol, [1])])
    with closing(desk.client.steps(symbols)) as steps:
        place = list(islice(steps, 250))[-1].event_id
    desk.learn([tick for symbol in symbols for tick in as_ticks(symbol, [1, 2])[1:]])
    found = []
    for count in (1, 1, 2, 5, 7, 100, 134):
        with closing(desk.client.steps(symbols, after=place + "\n")) as steps:
            found += islice(steps, count)
        place = found[-1].event_id
    assert sorted((step.symbol, step.step) for step in found) == sorted((s, 2) for s in symbols)
    with pytest.raises(ServiceError, match="not an event_id"):
        next(desk.client.steps(symbols, after=place + "~x"))


def test_a_reader_that_is_catching_up_as_redis_fails_is_told_of_no_reset(tmp_path, redis_server):
    async def read():
        backend = Backend(Environment(redis_url=redis_server.url), None)
        hub, follower = (
            Hub(backend.store, backend.reader, lambda: False),
            Follower(["A", "B"], True),
        )
        hub.join(follower)
        resumed = {digest(symbol): Position(1, 5) for symbol in "AB"}
        events = EveryStep(hub, follower, resumed, False).events()
        first = await anext(events)  # of one stream; the other waits its turn
        redis_server.kill()
        await asyncio.wait_for(hub._task, 30)
        rest = [data async for data in events]
        await backend.close()
        return first, b"".join(rest)

    with serve(tmp_path, redis_url=redis_server.url) as service:
        service.learn(as_ticks("A", predictable(60)) + as_ticks("B", predictable(60)))
    first, rest = asyncio.run(read())
    assert first.count(b"data:") == 55
    assert b"gap" not in rest


def test_a_first_connection_that_fails_is_an_error():
    with Client(f"http://127.0.0.1:{free_port()}") as client, pytest.raises(ServiceError):
        next(client.steps())


def test_the_clients_go_on_through_restarts_with_many_streams_and_no_announcements(
    tmp_path, redis_server
):
    """The worker's login has no channels, so the API must find the changes for itself."""
    redis_server.call("ACL", "SETUSER", "mute", "on", ">x", "~*", "+@all", "resetchannels")
    muted = redis_server.url.replace("//", "//mute:x@")
    symbols = [f"S{number}" for number in range(250)]

    def ticks(step):
        return [{"symbol": symbol, "value": step} for symbol in symbols[: 200 + 10 * step]]

    async def follow(api):
        async with AsyncClient(api.url) as client, aclosing(client.steps()) as steps:
            found = [await anext(steps) for _ in ticks(1)]
            await client.wait(await client.send(ticks(2)))
            found += [await anext(steps) for _ in range(101)]
            for step in (3, 4):
                await client.wait(await client.send(ticks(step)))
                api.kill()
                api.start()
            await client.send(ticks(5))
            total = sum(len(ticks(step)) for step in range(1, 6))
            found += [await anext(steps) for _ in range(total - len(found))]
            latest = {each.symbol: each.step async for each in client.streams()}
        return found, latest

    with Api(tmp_path, redis_url=redis_server.url) as api, worker(tmp_path, redis_url=muted):
        api.learn(ticks(1))
        found, latest = asyncio.run(asyncio.wait_for(follow(api), 60))
        for symbol in symbols:
            own = [each.step for each in found if each.symbol == symbol]
            assert own == list(range(1, latest[symbol] + 1))


def test_the_blocking_client_outlasts_redis_and_readers_share_its_reads(tmp_path, redis_server):
    def commands():
        stats = redis_server.call("INFO", "commandstats")
        return stats.get("cmdstat_hmget", {}).get("calls", 0)

    ticks = as_ticks("A", predictable(9))
    with (
        LossyProxy(redis_server.port) as proxy,
        Api(tmp_path, redis_url=f"redis://127.0.0.1:{proxy.port}") as api,
        Api(tmp_path, redis_url=redis_server.url) as other,
    ):
        with (
            worker(tmp_path, redis_url=redis_server.url),
            closing(api.client.steps(["A"])) as steps,
        ):
            other.learn(ticks[:1])
            assert next(steps).step == 1
            redis_server.call("CLIENT", "KILL", "TYPE", "pubsub")
            proxy.lose_answers(1)
            other.learn(ticks[1:])
            assert [each.step for each in islice(steps, 8)] == list(range(2, 10))
        readers = [api.client.live(["A"]) for _ in range(20)]
        assert {next(reader).step for reader in readers} == {9}
        eventually(lambda: redis_server.call("PUBSUB", "CHANNELS"))
        before = commands()
        time.sleep(1)
        assert commands() - before < len(readers)
        for reader in readers:
            reader.close()
        eventually(lambda: not redis_server.call("PUBSUB", "CHANNELS"))
