"""What Tickwise is measured against. Run as a module, it starts the peer that it is given."""

import asyncio
import math
import pickle
import sys
import time
from collections import defaultdict, deque
from contextlib import nullcontext
from typing import Any

FEATURES = [f"lag{number}" for number in range(12)]


def river_pipeline() -> Any:
    from river import linear_model, preprocessing

    return preprocessing.StandardScaler() | linear_model.LinearRegression()


class RiverStream:
    """That pipeline on the last 12 log changes of one symbol."""

    def __init__(self) -> None:
        self.model, self.lags, self.last = river_pipeline(), deque([0.0] * 12, 12), math.nan
        self.x = dict.fromkeys(FEATURES, 0.0)
        self.forecast = math.nan

    def learn(self, value: float) -> None:
        change = 0.0 if math.isnan(self.last) else math.log(value / self.last)
        self.model.learn_one(self.x, change)
        self.lags.appendleft(change)
        self.x, self.last = dict(zip(FEATURES, self.lags, strict=True)), value
        self.forecast = self.model.predict_one(self.x)


def _consumer(broker: str, topic: str) -> Any:
    from aiokafka import AIOKafkaConsumer

    return AIOKafkaConsumer(
        topic, bootstrap_servers=broker, auto_offset_reset="earliest", fetch_max_wait_ms=200
    )


async def consume(
    broker: str,
    topic: str,
    count: int | str,
    redis_url: str | None = None,
    forecast_topic: str = "",
) -> float:
    """Seconds to read and validate a topic; with a Redis, to be a plain worker on it too.

    With a `forecast_topic`, it produces each forecast there, in no transaction.
    """
    import msgspec
    from aiokafka import AIOKafkaProducer
    from redis.asyncio import Redis

    from tickwise.core.ticks import parse_tick

    streams: dict[str, RiverStream] = defaultdict(RiverStream)
    async with (
        _consumer(broker, topic) as consumer,
        Redis.from_url(redis_url or "redis://") as redis,
        AIOKafkaProducer(bootstrap_servers=broker) if forecast_topic else nullcontext() as producer,
    ):
        count = int(count)
        began = saved_at = time.perf_counter()
        while count > 0:
            for records in (await consumer.getmany(timeout_ms=200, max_records=20_000)).values():
                ticks = [parse_tick(record.value) for record in records]
                count -= len(ticks)
                if redis_url is None:
                    continue
                for tick in ticks:
                    (stream := streams[tick.symbol]).learn(tick.value)
                    if producer:
                        said = {"time": tick.time, "last": tick.value, "forecast": stream.forecast}
                        value = msgspec.json.encode(said, enc_hook=float)
                        await producer.send(forecast_topic, value, tick.symbol.encode())
                forecasts = {tick.symbol: streams[tick.symbol].forecast for tick in ticks}
                await redis.mset(forecasts | {topic: records[-1].offset + 1})
                if time.perf_counter() - saved_at > 5:
                    await redis.hset(
                        "state", mapping={s: pickle.dumps(m) for s, m in streams.items()}
                    )
                    saved_at = time.perf_counter()
        return time.perf_counter() - began


async def relay(broker: str, topic: str, redis_url: str) -> None:
    """Put each record in Redis under its key, one command a batch."""
    from redis.asyncio import Redis

    async with _consumer(broker, topic) as consumer, Redis.from_url(redis_url) as redis:
        while True:
            for records in (await consumer.getmany(timeout_ms=200)).values():
                values = {record.key: record.value for record in records}
                await redis.mset(values | {topic: records[-1].offset + 1})


def worker_with_short_history() -> None:
    """Tickwise's own, keeping only what release 7c0c9fa kept of a step."""
    from tickwise.cli import main
    from tickwise.formats import history

    kept = ("time", "last", "forecast", "lower", "upper", "regime")
    for name in ("_OF_STEP", "KEPT_OF_FORECAST"):
        setattr(history, name, tuple(f for f in getattr(history, name) if f.name in kept))
    sys.argv[1:] = ["worker"]
    main()


def bare_api(port: str, redis_url: str) -> None:
    import uvicorn
    from fastapi import FastAPI, Response
    from redis.asyncio import Redis

    app, redis = FastAPI(), Redis.from_url(redis_url)

    @app.get("/v1/forecasts/{symbol}")
    async def forecast(symbol: str) -> Response:
        return Response(await redis.get(symbol), media_type="application/json")

    uvicorn.run(app, host="127.0.0.1", port=int(port), access_log=False, log_level="warning")


def bare_many(port: str, redis_url: str, answer_path: str) -> None:
    """It fetches the rows that are asked for, and encodes an answer that was made beforehand."""
    from pathlib import Path

    import msgspec
    import uvicorn
    from fastapi import FastAPI, Response
    from redis.asyncio import Redis

    app, redis = FastAPI(), Redis.from_url(redis_url)
    answer = msgspec.json.decode(Path(answer_path).read_bytes())

    @app.get("/v1/forecasts")
    async def forecasts(symbols: str) -> Response:
        assert all(await redis.hmget("tickwise:{ticks:0}:streams", symbols.split(",")))
        return Response(msgspec.json.encode(answer), media_type="application/json")

    uvicorn.run(app, host="127.0.0.1", port=int(port), access_log=False, log_level="warning")


def backtest(path: str) -> None:
    import pandas as pd

    stream = RiverStream()
    for value in pd.read_csv(path)["value"].tolist():
        stream.learn(value)


if __name__ == "__main__":
    if asyncio.iscoroutine(started := globals()[sys.argv[1]](*sys.argv[2:])):
        import uvloop

        uvloop.run(started)
