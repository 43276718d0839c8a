"""A worker goes on releasing held ticks when its clock, or the log's, is set back an hour."""

import json
import sys
import time
from pathlib import Path

import msgspec

from support.processes import Process, environment, eventually
from support.service import Api, config_file
from tickwise.store.keys import SharedKeys

SHIFTED = Path(__file__).parents[1] / "support" / "shifted_clock.py"


def log_an_hour_ahead(redis, tick):
    keys, record = SharedKeys("ticks"), msgspec.msgpack.encode([json.dumps(tick).encode()])
    script = """redis.call('XADD', KEYS[1], redis.call('INCR', KEYS[2]) .. '-0',
        'time', ARGV[1], 'v1', ARGV[2])"""
    redis.call("EVAL", script, 2, keys.log, keys.log_end, int(1000 * (time.time() + 3600)), record)


def test_a_stream_with_lateness_does_not_stay_a_tick_behind(tmp_path, redis_server):
    (ahead := tmp_path / "ahead").touch()
    config = config_file(tmp_path, "defaults.lateness = '200ms'")
    command = [sys.executable, "-P", SHIFTED, ahead, "worker", "--config", config]
    with (
        Api(tmp_path, redis_url=redis_server.url) as api,
        Process(command, tmp_path / "worker.log", environment(redis_url=redis_server.url)),
    ):
        eventually(lambda: api.http.get("/v1/config").is_success, 120)
        api.learn([{"symbol": "A", "value": 1}])
        eventually(lambda: api.steps("A") == 1)

        ahead.unlink()
        api.learn([{"symbol": "A", "value": 2}])
        eventually(lambda: api.steps("A") == 2)

        log_an_hour_ahead(redis_server, {"symbol": "A", "value": 3})
        eventually(lambda: api.steps("A") == 3)
        api.learn([{"symbol": "A", "value": 4}])
        (problem,) = eventually(lambda: api.problems("clock"))
        assert (problem["symbol"], api.client.forecast("A").last) == ("A", 4)
