"""What whoever is on call is told: `status`, `stale_detail`, and the count of stale streams."""

import json
import time

import pytest

from support.processes import error_line, eventually, free_port, tickwise
from support.service import Api, config_file, worker
from tickwise.api.stalls import worker_problems
from tickwise.core.times import SECOND
from tickwise.formats.published import PartitionStatus
from tickwise.store.reader import PartitionReport
from tickwise.worker.status import StatusKeeper


def test_a_dead_feed_a_closed_market_and_a_dead_worker_are_told_apart(tmp_path, redis_server):
    hour = (time.gmtime().tm_hour + 12) % 23
    config = f"""
    defaults.stale_after = "1s"
    [streams]
    FRESH.stale_after = "1h"
    SHUT.session = "{hour:02}:00-{hour + 1:02}:00"
    """
    in_session = (time.time() // 86400 - 1) * 86400 + hour * 3600 + 60
    settings = {"redis_url": redis_server.url, "metrics_streams": 1}
    working = worker(tmp_path, "--config", config_file(tmp_path, config), **settings)
    with Api(tmp_path, **settings) as api, working:

        def status(*arguments):
            return tickwise("status", *arguments, "--url", api.url)

        def detail(symbol):
            return api.client.forecast(symbol).stale_detail or ""

        api.learn([{"symbol": "FRESH", "value": 1}])
        well = status()
        assert (well.returncode, well.stdout[:12]) == (0, "all is well:")
        api.learn(
            [{"symbol": "SHUT", "time": in_session, "value": 1}]
            + [{"symbol": "LATE", "time": "2020-01-02", "value": 1}]
            + [{"symbol": symbol, "value": 1} for symbol in ("QUIET", "X", "Y")]
            + [{"symbol": "Y", "value": -1}] * 3
        )
        assert "Check the feed;" in eventually(lambda: detail("QUIET"))
        assert "market is closed" in detail("SHUT")
        assert "set max_delay" in detail("LATE")
        assert "refused" in detail("Y")
        assert api.client.forecast("FRESH").stale_detail is None
        metrics = api.http.get("/metrics").text
        for reason, count in (("silent", 2), ("old", 1), ("refusing", 1)):
            assert f'tickwise_stale_streams{{named="false",reason="{reason}"}} {count}.0' in metrics

        codes = [status(symbol).returncode for symbol in ("FRESH", "SHUT", "NEVER")]
        assert codes == [0, 0, 1]
        refusing = status("Y")
        assert (refusing.returncode, 'set transform = "difference"' in refusing.stdout.lower()) == (
            1,
            True,
        )
        assert "stale: QUIET, X: The feed has gone quiet" in status().stdout

        tag, feed = api.http.get("/v1/forecasts/X").headers["etag"], api.client.live(["X"])
        assert "Check the feed;" in next(feed).stale_detail
        working.kill()
        assert "Start a worker" in next(feed).stale_detail
        assert api.http.get("/v1/forecasts/X", headers={"If-None-Match": tag}).status_code == 200
        assert api.client.forecast("X").stale_reason == "silent"
        assert "has had no worker since" in eventually(lambda: api.problems("worker"))[0]["detail"]
        down = status("--json")
        assert (down.returncode, json.loads(down.stdout)["ok"]) == (1, False)
        assert status("FRESH").returncode == 1


def test_a_service_that_does_not_answer_is_a_problem():
    found = tickwise("status", "--json", "--url", f"http://127.0.0.1:{free_port()}")
    assert "no answer from" in error_line(found)
    assert json.loads(found.stdout)["ok"] is False


class Log:
    """As far as a status looks at it."""

    def end(self, partition):
        return 100

    def trouble(self, partition):
        return None


@pytest.mark.parametrize(("was_level", "kinds"), [(False, ["behind"]), (True, [])])
def test_a_worker_that_moves_on_but_far_behind_is_a_problem(was_level, kinds):
    """One that was level a moment ago has only met a producer's own old stamps."""
    keeper, status = StatusKeeper(Log(), 0), PartitionStatus()
    keeper.take_over(status)
    keeper.packed(100 if was_level else 0, 0, None)
    keeper.count_latencies([(50, time.time_ns() - 60 * SECOND, b"")])
    keeper.packed(51, 51, None)
    assert [each.kind for each in worker_problems(0, PartitionReport(51, 0, status), 49)] == kinds
    keeper.packed(100, 100, None)
    assert worker_problems(0, PartitionReport(100, 0, status), 1) == []
