"""Calendars in a running service: through the log, and in what readers see."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

import support
from support.processes import Process, environment, eventually, tickwise
from support.series import predictable
from support.service import Api, config_file, serve, worker
from tickwise.formats.hours import HOURS_FIELD, PublishedHours
from tickwise.store.keys import PartitionKeys

CONFIG = """
[streams.A]
calendar = "NYSE"
session = "calendar"
interval = "1h"
align = "open"
horizons = ["2h"]
"""


def library_is(folder, **given):
    (folder / "next.json").write_text(json.dumps(given))
    return (folder / "next.json").replace(folder / "library.json")


def other_worker(folder, library, *arguments, **settings):
    script = Path(support.__file__).with_name("other_library.py")
    command = [sys.executable, "-P", script, library, "worker", *arguments]
    return Process(command, folder / "other.log", environment(**settings))


@pytest.fixture
def servers(redis_server):
    return {"redis_url": redis_server.url, "kafka_session_seconds": 1, "checkpoint_seconds": 3600}


def published_calendar(redis_server):
    data = redis_server.call("HGET", PartitionKeys("ticks", 0).streams, HOURS_FIELD)
    return data and PublishedHours(data).of("A")


def test_a_worker_with_another_library_replays_to_the_same_numbers(tmp_path, servers, redis_server):
    times = pd.date_range("2018-10-15", "2018-12-15", freq="30min", tz="UTC")
    table = pd.DataFrame({"time": times.strftime("%FT%TZ"), "value": predictable(len(times))})
    ticks = table.assign(symbol="A").to_dict("records")
    # The later library has a holiday in each half. Only the second can take effect.
    library = library_is(tmp_path, holidays=["2018-10-24", "2018-12-12"])
    table[~table["time"].str.startswith("2018-12-12")].to_csv(tmp_path / "A.csv", index=False)
    config, out = config_file(tmp_path, CONFIG), tmp_path / "out.csv"

    with Api(tmp_path, **servers) as api:
        with worker(tmp_path, "--config", config, **servers):
            api.learn(ticks[:1500])
            first = published_calendar(redis_server)
            assert api.get("status")["partitions"][0]["checkpoint"] == 0
        with other_worker(tmp_path, library, **servers):
            eventually(lambda: published_calendar(redis_server) != first, 120)
            api.learn(ticks[1500:])
            config.write_text('defaults = {interval = "1h", horizons = ["2h"]}')
            flags = "--calendar=XNYS", "--session=calendar", "--align=open", "--config", config
            result = tickwise("backtest", tmp_path / "A.csv", *flags, "--forecasts", out)
            assert result.returncode == 0, result.stderr
            expected = pd.read_csv(out)
            eventually(lambda: api.steps("A") == len(expected))
            served = pd.DataFrame(api.get("history", "A", limit=5000)["history"])
            assert served["time"].tolist() == expected["time"].tolist()
            # The backtest's library has no holiday on the 12th, so they part on its eve.
            same = served["time"] < "2018-12-11"
            for name in ("forecast", "upper"):
                pd.testing.assert_series_equal(served[name][same], expected[name][same], rtol=1e-12)
            assert (api.client.forecast("A").generation, api.get("status")["problems"]) == (1, [])


def test_a_calendar_that_runs_out_is_listed_and_a_worker_extends_one_as_years_pass(
    tmp_path, servers, redis_server
):
    config = config_file(tmp_path, CONFIG)
    library = library_is(tmp_path, ends=str(pd.Timestamp.now().date() - pd.Timedelta(days=7)))
    with Api(tmp_path, **servers) as api:
        with other_worker(tmp_path, library, "--config", config, **servers):
            (problem,) = eventually(lambda: api.problems("calendar"), 120)
            assert "XNYS ended at" in problem["detail"]
            assert "pip install --upgrade exchange_calendars" in problem["detail"]
            now = pd.Timestamp.now("UTC").timestamp()
            api.learn([{"symbol": "A", "time": now - ago, "value": 1} for ago in (7200, 0)])
            assert api.client.forecast("A").market_open is None
        with other_worker(tmp_path, library_is(tmp_path), **servers):
            eventually(lambda: api.client.forecast("A").market_open is not None, 120)
            eventually(lambda: not api.problems("calendar"))
            end = published_calendar(redis_server).exchange.end
            library_is(tmp_path, days=366)
            eventually(lambda: published_calendar(redis_server).exchange.end > end)


def hours_from_now(*hours):
    now = pd.Timestamp.now("UTC")
    return "-".join((now + pd.Timedelta(hours=each)).strftime("%H:%M") for each in hours)


def test_market_open_is_in_the_routes_the_metrics_and_the_page(tmp_path, browser):
    text = f"""
    defaults.stale_after = "1ms"
    [streams]
    PLAIN.calendar = "none"
    OPEN.session = ["{hours_from_now(-1, 1)}", "{hours_from_now(3, 4)}"]
    SHUT.session = "{hours_from_now(-3, -1)}"
    SHUT.max_delay = "any"
    """
    expected = {"ALWAYS": True, "OPEN": True, "PLAIN": None, "SHUT": False}
    earlier = pd.Timestamp.now("UTC").timestamp() - 7200
    with serve(
        tmp_path, "--config", config := config_file(tmp_path, text), "--calendar=24/7"
    ) as service:
        client = service.client
        service.learn([{"symbol": s, "value": 1} for s in ("ALWAYS", "OPEN", "PLAIN")])
        service.learn([{"symbol": "SHUT", "value": 1, "time": earlier}])
        assert {s: client.forecast(s).market_open for s in 2 * list(expected)} == expected
        assert {each.symbol: each.market_open for each in client.streams()} == expected
        metrics = service.http.get("/metrics").text
        assert [
            line for line in metrics.splitlines() if line.startswith("tickwise_stream_market")
        ] == [
            f'tickwise_stream_market_open{{symbol="{symbol}"}} {is_open:.1f}'
            for symbol, is_open in expected.items()
            if is_open is not None
        ]
        assert 'tickwise_stream_resuming{symbol="OPEN"} 0.0' in metrics

        page = browser.new_page()
        page.goto(service.url)
        expect(page.get_by_role("row", name="SHUT")).to_contain_text("market closed")
        page.get_by_role("link", name="SHUT").click()
        expect(page.locator(".bar .badge").last).to_have_text("market closed")
        page.close()

        # New hours show with no new step, and a poller that holds the ETag is told.
        held = {"If-None-Match": service.http.get("/v1/forecasts/SHUT").headers["ETag"]}
        service.stop()
        config.write_text("")
        service.command.remove("--calendar=24/7")
        service.start()
        eventually(lambda: client.forecast("SHUT").market_open is None)
        assert service.http.get("/v1/forecasts/SHUT", headers=held).status_code == 200


def test_reading_a_stored_configuration_loads_no_calendar_library():
    code = (
        "import sys, tickwise.api.app, tickwise.worker, tickwise.core.config as c;"
        "c.make_config({'defaults': {'calendar': 'XNYS'}}); c.new_config({});"
        "assert not {'exchange_calendars', 'pandas'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
