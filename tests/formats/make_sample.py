"""Records what this release stores, as the sample of a new format: give it a new folder."""

import base64
import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import estimators
from support.processes import tickwise
from support.series import START, as_ticks, changes, predictable, prices
from support.servers import Redis
from support.service import Api, config_file, worker

CONFIG = """
[streams.A]
drivers = ["EPU"]
models = ["fuzzy", "esn", "tree", "tsk", "ridge"]
multiscale = true
history = 20
[streams.BARS]
interval = "7s"
horizons = [2, "30s"]
fee = 0.0001
history = 20
[streams.EPU]
transform = "difference"
delay = "3s"
history = 20
"""
ROUTES = ("forecasts", "explanations", "rules", "events", "history", "scores", "streams")
_READS = {
    b"string": ["GET"],
    b"list": ["LRANGE", 0, -1],
    b"set": ["SMEMBERS"],
    b"hash": ["HGETALL"],
}
_READS |= {b"zset": ["ZRANGE", 0, -1], b"stream": ["XRANGE", "-", "+"]}


def ticks(start, end):
    values = prices([*changes(300, 0, -0.5), *changes(200, 1, -0.5, size=0.05)])
    series = {"EPU": predictable(500, 2) - 100, "A": values, "BARS": values}
    columns = [as_ticks(symbol, each, ids=True)[start:end] for symbol, each in series.items()]
    for tick in columns[-1]:
        value, size = tick["value"], tick["time"] % 11
        tick |= {"bid": value - 0.1, "ask": value + 0.1, "bid_size": size, "ask_size": 5}
        tick |= {"side": "buy" if size % 3 else "sell", "inputs": {"funding": size % 4}}
    return [tick for row in zip(*columns, strict=True) for tick in row]


def plain(value):
    """A Redis reply as JSON, with each pair of a hash in turn."""
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return [plain(part) for part in (sum(value.items(), ()) if isinstance(value, dict) else value)]


def every_key(redis):
    kinds = {key: redis.call("TYPE", key) for key in redis.call("KEYS", "*") if b"lease" not in key}
    return [
        [key.decode(), kind.decode(), plain(redis.call(_READS[kind][0], key, *_READS[kind][1:]))]
        for key, kind in kinds.items()
    ]


def record(folder, scratch):
    with Redis(scratch) as redis, Api(scratch, redis_url=redis.url) as api:
        config = config_file(scratch, CONFIG)
        with worker(
            scratch, "--config", config, redis_url=redis.url, checkpoint_seconds=0.1
        ) as first:
            api.learn(ticks(0, 410))
            api.learn(as_ticks("A", [1]) + as_ticks("GONE", [1]))
            tickwise("state", "export", folder / "backup.zip", "--symbol=A", "--url", api.url)
            exported = api.get("forecasts", "A")
            first.stop()
        published = {route: api.get(route, "A") for route in ROUTES}
        # These stay in the log, unread: one record of each kind that the API writes.
        api.http.delete("/v1/state/GONE")
        api.http.post("/v1/feeds", json={"symbol": "FED", "drivers": ["EPU"]})
        for path in ("/v1/state/EPU", "/v1/state/BARS"):  # the second goes in parts
            api.http.put(path, content=api.http.get(path).content).raise_for_status()
        positions = api.client.send(ticks(410, 415) + as_ticks("FED", [1], START + 415)).positions
        keys = every_key(redis)
        with worker(scratch, redis_url=redis.url):
            api.wait_for(positions)
            resumed = {symbol: api.get("forecasts", symbol) for symbol in ("A", "EPU", "FED")}
    answers = {
        "exported": exported,
        "published": published,
        "positions": positions,
        "resumed": resumed,
    }
    (folder / "redis.json.gz").write_bytes(
        gzip.compress(json.dumps(answers | {"keys": keys}).encode())
    )


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(sys.argv[1]), Path(temporary))
    pickles = Path(sys.argv[1], "estimators.pickle.gz")
    subprocess.run([sys.executable, "-P", estimators.__file__, pickles], check=True)
