"""The scripted run: an API and a worker in this process, which reach their servers by proxies."""

import asyncio
import json
import secrets
from collections import defaultdict
from contextlib import AsyncExitStack
from itertools import groupby

import httpx
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from redis import asyncio as aioredis

from tickwise.api import create_app
from tickwise.core.config import make_config
from tickwise.core.environment import Environment
from tickwise.core.times import MILLISECOND
from tickwise.engine import Engine
from tickwise.formats.pages import Pages
from tickwise.worker import Worker

from ..kafka import why_absent
from ..series import as_ticks, predictable
from ..servers import read_partition, redis_log_messages
from .calls import KafkaProxy, Plan, RedisProxy

STREAMS = [f"S{number}" for number in range(16)]  # enough for checkpoints of several slices
SHORT, IMPORTED, SPLIT = STREAMS[:3]
CONFIG = make_config({"defaults": {"drivers": ["FX", "OIL"]}, "streams": {SHORT: {"history": 9}}})
IS_RELEASE = not hasattr(CONFIG, "text")  # an earlier one, which the sweep is also tried on
CHANGED = CONFIG if IS_RELEASE else CONFIG.with_stream("S1*", drivers=["FX"], horizons=[2])
TICKS = {
    symbol: as_ticks(symbol, predictable(300, seed), ids=True)
    for seed, symbol in enumerate(["FX", "OIL", *STREAMS])
}
_PATIENCE_SECONDS = 60
_MAY_BE_LISTED = ("stalled", "refused", "worker")  # the worker has been stopped


async def _until(condition):
    async with asyncio.timeout(_PATIENCE_SECONDS):
        while not (value := await condition()):
            await asyncio.sleep(0.05)
    return value


class Run(AsyncExitStack):
    """With no `kafka_port`, the log is in Redis."""

    def __init__(self, redis_port, kafka_port, fault):
        super().__init__()
        self._redis_port, self._kafka_port = redis_port, kafka_port
        self._topic = f"sweep-{secrets.token_hex(6)}"  # and the Redis user of its proxied calls
        self._redis = aioredis.Redis(host="127.0.0.1", port=redis_port, protocol=2)
        self.plan = Plan(fault, self._redis, self._topic)
        self._partitions = range(2 if kafka_port else 1)
        self._sent = dict.fromkeys(TICKS, 0)
        self._entries = {}  # of a log in Redis, which is trimmed as it goes
        self._workers = []  # each with its task, its stop event and its proxies
        self._has_crashed = False
        self._has_topic = kafka_port and not why_absent()  # the stand-in has no transactions

    def _environment(self, redis_port, kafka_port):
        login = "" if redis_port == self._redis_port else f"{self._topic}:password@"
        return Environment(
            redis_url=f"redis://{login}127.0.0.1:{redis_port}",
            kafka_servers=f"127.0.0.1:{kafka_port}" if kafka_port else None,
            kafka_topic=self._topic,
            kafka_partitions=len(self._partitions),
            kafka_session_seconds=6 if kafka_port else 2,
            checkpoint_seconds=0.5,
            **{"forecast_topic": f"{self._topic}-out"} if self._has_topic else {},
        )

    async def _proxied(self, side):
        proxies = [await RedisProxy(self.plan, side, self._redis_port, self._crash).start()]
        proxies[0].before_trim = self._copy_entries
        if self._kafka_port:
            proxies += [await KafkaProxy(self.plan, side, self._kafka_port, self._crash).start()]
        for proxy in proxies:
            self.push_async_callback(proxy.close)
        return self._environment(proxies[0].port, self._kafka_port and proxies[1].port), proxies

    async def _client(self, environment):
        app = create_app(environment)
        await self.enter_async_context(app.router.lifespan_context(app))
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
        return await self.enter_async_context(client)

    async def _set_up(self):
        await self.enter_async_context(self._redis)
        self.push_async_callback(self._forget)
        rights = "on", ">password", "~*", "+@all"
        await self._redis.execute_command("ACL SETUSER", self._topic, *rights)
        self._direct = await self._client(self._environment(self._redis_port, self._kafka_port))
        self._api = await self._client((await self._proxied("api"))[0])

    async def _forget(self):
        await self._redis.execute_command("ACL DELUSER", self._topic)
        if keys := await self._redis.keys(f"tickwise:{{{self._topic}*"):
            await self._redis.delete(*keys)
        if self._has_topic:  # a broker that kept every run's topics would run out of memory
            admin = AIOKafkaAdminClient(bootstrap_servers=f"127.0.0.1:{self._kafka_port}")
            await admin.start()
            self.push_async_callback(admin.close)
            await admin.delete_topics([self._topic, f"{self._topic}-out"])

    async def _start_worker(self):
        environment, proxies = await self._proxied("worker")
        worker, stop = Worker(environment, CONFIG), asyncio.Event()
        task = asyncio.create_task(worker.run(stop))
        self._workers.append((worker, task, stop, proxies))
        self.push_async_callback(asyncio.wait, [task])
        self.callback(stop.set)

    def _crash(self, caller):
        """To its servers it is as good as killed."""
        _, task, stop, proxies = self._workers[-1]
        if caller in proxies and not task.done():  # a read can be answered after its worker stopped
            for proxy in proxies:
                proxy.cut()
            stop.set()
            self._has_crashed = True

    async def _status(self):
        """It also replaces a worker that has crashed."""
        if self._has_crashed:
            self._has_crashed = False
            await self._start_worker()
        _, task, stop, _ = self._workers[-1]
        assert stop.is_set() or not task.done(), f"the worker ended with {task.exception()!r}"
        status = (await self._direct.get("/v1/status")).json()
        halts = [problem for problem in status["problems"] if problem["symbol"] is None]
        assert not halts, halts
        return status

    async def _reach(self, positions):
        async def has_reached():
            found = {
                str(p["partition"]): p["published"] for p in (await self._status())["partitions"]
            }
            is_there = all(found.get(str(p), 0) >= end for p, end in positions.items())
            return is_there and self._workers[-1][0].ready

        await _until(has_reached)

    async def _is_saved(self):
        return all(p["checkpoint"] == p["published"] for p in (await self._status())["partitions"])

    async def _await_checkpoint(self):
        await _until(self._is_saved)

    async def _stop_worker(self):
        while True:
            await self._reach({})
            _, task, stop, _ = self._workers[-1]
            stop.set()
            await task
            if not self._has_crashed:
                if not self._has_topic or await self._is_saved():
                    return
                # It writes no checkpoint if the forecast topic takes over two seconds to catch up.
                self.plan.unsaved_stops += 1
                await self._start_worker()
            await self._await_checkpoint()  # a successor that is stopped in its replay writes none

    async def _ask(self, client, method, path, **options):
        """Again after a 503, as the manual says to."""

        async def answer():
            response = await client.request(method, path, **options)
            assert response.is_success or response.status_code == 503, response.text
            return response.is_success and response

        return await _until(answer)

    def _next(self, symbols, count):
        ticks = [tick for s in symbols for tick in TICKS[s][self._sent[s] :][:count]]
        self._sent |= {symbol: self._sent[symbol] + count for symbol in symbols}
        return ticks

    async def _write(self, client, method, path, **options):
        return (await self._ask(client, method, path, **options)).json()["positions"]

    async def _post(self, client, symbols, count=1):
        return await self._write(client, "POST", "/v1/ticks", json=self._next(symbols, count))

    async def _produce_driver(self):
        """As an outside producer, whose ticks the worker has to copy to the other partition."""
        if not self._kafka_port:
            return await self._post(self._api, ["OIL"], 2)
        async with AIOKafkaProducer(bootstrap_servers=f"127.0.0.1:{self._kafka_port}") as producer:
            for tick in self._next(["OIL"], 2):
                sent = await producer.send_and_wait(self._topic, json.dumps(tick).encode(), None, 0)
        return {0: sent.offset + 1}

    async def _pile_up(self):
        for _ in range(25):  # a worker takes this many entries of a Redis log in two reads
            await self._post(self._direct, [SHORT], 5)
        return await self._post(self._direct, STREAMS, 3)

    async def play(self):
        await self._set_up()
        api, plan = self._api, self.plan
        backlog = await self._pile_up()
        plan.phase = "start"
        await self._start_worker()
        await self._reach(backlog)
        await self._reach(await self._post(api, STREAMS))
        plan.phase = "first stop"
        await self._stop_worker()
        backlog = await self._pile_up()
        plan.phase = "catch-up"
        await self._start_worker()
        await self._reach(backlog)
        plan.phase = "live"
        for _ in range(2):
            await self._reach(await self._post(api, STREAMS))
        plan.phase = "drivers"
        await self._reach(await self._produce_driver())
        await self._reach(await self._post(api, ["FX", *STREAMS]))
        plan.phase = "checkpoint"
        await self._await_checkpoint()
        plan.phase = "adjustment"
        adjustment = {"symbol": SPLIT, "factor": 0.5, "id": "split"}
        await self._reach(await self._write(api, "POST", "/v1/adjustments", json=adjustment))
        plan.phase = "import"
        state = (await self._ask(api, "GET", f"/v1/state/{IMPORTED}")).content
        await self._reach(await self._write(api, "PUT", f"/v1/state/{IMPORTED}", content=state))
        plan.phase = "configuration"
        if not IS_RELEASE:
            await self._reach(await self._write(api, "PUT", "/v1/config", content=CHANGED.text))
        plan.phase = "stop"
        await self._reach(await self._post(api, STREAMS))
        await self._stop_worker()

    async def _copy_entries(self):
        self._entries |= dict(await self._redis.xrange(f"tickwise:{{{self._topic}}}:log"))

    async def _log(self, partition):
        if self._kafka_port:
            found = await read_partition(f"127.0.0.1:{self._kafka_port}", self._topic, partition)
            return [(each.offset, each.timestamp * MILLISECOND, each.value) for each in found]
        await self._copy_entries()
        return redis_log_messages(self._entries.values())

    async def check(self):
        """All that is stored and served must be what an engine makes of the log, undisturbed."""
        status, checked = (await self._direct.get("/v1/status")).json(), set()
        logs = []
        assert [p for p in status["problems"] if p["kind"] not in _MAY_BE_LISTED] == []
        for partition in self._partitions:
            # A worker may have repeated its settings, or a copy, just before it stopped.
            log = (await self._log(partition))[: status["partitions"][partition]["published"]]
            engine, steps = Engine(CONFIG), defaultdict(list)
            logs.append(log)
            for _, messages in groupby(log, lambda message: b'"import"' in message[2]):
                engine.apply(list(messages))
                for part in engine.flush().learned():
                    steps[part.symbol].append(part)
            key = f"tickwise:{{{self._topic}:{partition}}}:checkpoint"
            stored = {
                name.decode(): data for name, data in (await self._redis.hgetall(key)).items()
            }
            assert Pages().read(stored) == engine.save(), f"checkpoint {partition} differs"
            assert engine.config == CHANGED, f"the configuration of {partition} differs"
            for driver in ("FX", "OIL"):
                assert engine.drivers[driver].values == self._values(driver), f"{driver} differs"
            for symbol, parts in steps.items():
                await self._check_history(engine.streams[symbol], parts)
                checked.add(symbol)
        streams = (await self._direct.get("/v1/streams")).json()["streams"]
        assert {stream["symbol"] for stream in streams} == checked == TICKS.keys()
        if self._has_topic:
            await self._check_topic(logs)

    def _values(self, symbol):
        return [tick["value"] for tick in TICKS[symbol][: self._sent[symbol]]]

    async def _check_topic(self, logs):
        from ..outlets import committed_records, expected_records

        found = await committed_records(f"127.0.0.1:{self._kafka_port}", f"{self._topic}-out")
        expected = {key: own for log in logs for key, own in expected_records(CONFIG, log).items()}
        assert found == expected, "the forecast topic differs"

    async def _check_history(self, stream, parts):
        symbol = stream.symbol
        values = [value for part in parts for value in part.batch.steps["value"].tolist()]
        assert values == self._values(symbol), f"the log lacks ticks of {symbol}"
        assert len(stream.adjustments) == (symbol == SPLIT)
        if IS_RELEASE:  # it has other rows, and its losses show in its checkpoint
            return
        from ..outlets import expected_history

        expected = expected_history(parts, stream.adjustments)
        served = (await self._direct.get(f"/v1/history/{symbol}")).json()["history"]
        assert served == expected[-stream.settings.history :], f"the history of {symbol} differs"
