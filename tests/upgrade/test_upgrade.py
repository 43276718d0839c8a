"""An upgrade from an earlier release, made with that release itself."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import estimators, markets
from support.answers import assert_holds
from support.processes import eventually, tickwise
from support.series import as_ticks, changes, data_file, predictable, prices
from support.service import Api, config_file, serve, worker
from tickwise_models.forecaster import Forecaster
from tickwise_models.numeric.state import migrated
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon

HERE = Path(__file__).parent
CONFIG = """
[streams.A]
drivers = ["EPU"]
models = ["fuzzy", "esn", "tree", "tsk", "ridge"]
multiscale = true
[streams.BARS]
interval = "7s"
[streams.EPU]
transform = "difference"
delay = "3s"
"""
ROUTES = ("forecasts", "explanations", "rules", "events", "history", "scores", "streams")
VALUES = prices([*changes(500, 0, -0.5), *changes(400, 1, -0.5, size=0.05)])
SERIES = {"EPU": predictable(900, 2) - 100, "A": VALUES}
IDLE = as_ticks("IDLE", predictable(100))  # it has no tick after the upgrade


def ticks(start, end):
    columns = [as_ticks(symbol, each, ids=True)[start:end] for symbol, each in SERIES.items()]
    return [tick for row in zip(*columns, strict=True) for tick in row]


def old_client(release, folder, api, sent):
    (folder / "ticks.json").write_text(json.dumps(sent))
    return json.loads(release.run(HERE / "use_client.py", api.url, folder / "ticks.json"))


def is_checkpointed(api):
    return all(p.checkpoint == p.published for p in api.client.status().partitions)


@pytest.fixture(params=["redis", "kafka"])
def servers(request, redis_server):
    log = request.getfixturevalue("kafka") if request.param == "kafka" else {}
    return {"redis_url": redis_server.url, "kafka_session_seconds": 6, **log}


def test_killed_mid_stream_and_upgraded_it_ends_as_a_gentle_upgrade_would(
    tmp_path, release, servers
):
    """Rules now move otherwise than the release's did, so both upgrade at the same checkpoint."""
    config, bars = ["--config", config_file(tmp_path, CONFIG)], as_ticks("BARS", VALUES[:704])
    with release.of(serve(tmp_path / "unbroken", *config)) as unbroken:
        unbroken.learn(IDLE + ticks(0, 210))
        unbroken.stop()
    with serve(tmp_path / "unbroken", *config) as unbroken:
        unbroken.learn(ticks(210, 899) + bars)
        eventually(lambda: unbroken.client.forecast("BARS").step == 102)  # by a heartbeat
        expected = old_client(release, tmp_path, unbroken, ticks(899, 900))

    old_worker = release.of(
        worker(tmp_path, *config, name="old", checkpoint_seconds=1000, **servers)
    )
    with release.of(Api(tmp_path, **servers)) as old_api, old_worker:
        old_api.learn(IDLE + ticks(0, 210))  # refits are under way here
        old_worker.stop()
        old_worker.start()
        old_api.learn(ticks(210, 450))  # published, and in no checkpoint
        published = {route: old_api.get(route, "A") for route in ROUTES}
        with Api(tmp_path, **servers) as api:  # 1. the API goes first
            for route, answer in published.items():
                assert_holds(api.get(route, "A"), answer)
            api.learn(ticks(450, 500))
            old_api.client.send(ticks(500, 700) + bars)
            old_worker.kill()
            assert not is_checkpointed(api)
            with worker(tmp_path, *config, **servers):  # 2. then the workers
                api.learn(ticks(690, 899))
                eventually(lambda: api.client.forecast("BARS").step == 102)
                found = old_client(release, tmp_path, api, ticks(899, 900))
                for each in (found, expected):  # the old worker published steps 211 to 500
                    each["history"][210:500] = [row["last"] for row in each["history"][210:500]]
                    each["events"] = [e for e in each["events"] if not 210 < e["step"] <= 500]
                assert_holds(found, expected)
                assert api.get("rejects")["counts"] == {"duplicate": 20}
                assert api.client.scores("IDLE").step == 100


def test_an_old_worker_halts_at_what_it_cannot_honour(tmp_path, release, servers):
    backup = tmp_path / "backup.zip"
    config = config_file(tmp_path, f"{CONFIG}esn.units = 100")  # so that EPU is sent in parts
    with release.of(serve(tmp_path / "source", "--config", config)) as source:
        source.learn(ticks(0, 450))
        release.run("-m", "tickwise", "state", "export", backup, "--url", source.url)
        exported = {route: source.get(route, "A") for route in ROUTES}

    with Api(tmp_path, **servers) as api:
        with release.of(worker(tmp_path, name="old", **servers)) as old:
            api.learn(IDLE)
            refused = tickwise("state", "import", backup, "--symbol=EPU", "--url", api.url)
            assert "from a newer release" in refused.stderr
            positions = api.client.send(as_ticks("B", [1])).positions
            assert (len(api.problems("record")), api.get("rejects")["counts"]) == (1, {})
            assert api.client.forecasts(["B"]) == []
            old.stop()
        with worker(tmp_path, "--config", config, **servers) as new:
            eventually(lambda: not api.problems("record"), 120)
            api.wait_for(positions)
            assert [forecast.step for forecast in api.client.forecasts(["EPU", "B"])] == [450, 1]
            assert (
                tickwise("state", "import", backup, "--symbol=A", "--url", api.url).returncode == 0
            )
            for route, answer in exported.items():
                assert_holds(api.get(route, "A"), answer)
            new.stop()
        with release.of(worker(tmp_path, name="rolled-back", **servers)):
            api.client.send(as_ticks("B", [1, 2])[1:])
            assert (
                "newer release" in eventually(lambda: api.problems("checkpoint"), 120)[0]["detail"]
            )
            assert api.client.forecast("B").step == 1


def test_its_pickled_estimators_go_on_as_they_would_have(tmp_path, release):
    release.run("-P", estimators.__file__, tmp_path / "pickles")
    estimators.assert_pickles_go_on(tmp_path / "pickles")


def test_every_real_series_is_forecast_as_the_release_did_until_its_first_jump(tmp_path, release):
    script, folder = HERE / "backtest_files.py", data_file("ibm_trades.csv.gz").parent
    release.run(script, folder, tmp_path / "old")
    subprocess.run([sys.executable, script, folder, tmp_path / "new"], check=True)
    old, new = (pickle.loads((tmp_path / name).read_bytes()) for name in ("old", "new"))
    assert new.keys() == old.keys()
    assert len(old) > 40
    assert sum(count for *_, count in new.values()) > 100_000
    for name, (forecasts, events, count) in new.items():
        expected, old_events, _ = old[name]
        # Rules now move and merge otherwise, so after their first change only `esn` is the same.
        changed = [e["step"] - 1 for e in events + old_events if e["kind"] in ("regime", "merge")]
        alike = min([count, *changed])
        for rows, columns in ((alike, forecasts.columns), (count, ["time", "esn"])):
            pd.testing.assert_frame_equal(
                forecasts[:rows][columns], expected[:rows][columns], rtol=0, atol=1e-9, obj=name
            )
        early = [[e for e in each if e["step"] <= alike] for each in (events, old_events)]
        assert early[0] == early[1], name


def test_steps_that_replay_otherwise_after_an_upgrade_start_a_generation(
    tmp_path, release, redis_server, kafka, broker
):
    """The release stamped these with the log's time, so it learned the retry too."""
    if release.commit != "24db285":
        pytest.skip("later releases read `timestamp`")
    servers = {"redis_url": redis_server.url, "kafka_session_seconds": 6, **kafka}
    trade = (
        "T",
        json.dumps({"symbol": "T", "timestamp": 1_600_000_000, "price": 5, "id": 1}).encode(),
    )
    old = release.of(worker(tmp_path, name="old", checkpoint_seconds=1000, **servers))
    with Api(tmp_path, **servers) as api, old:
        api.learn(IDLE)
        for _ in range(2):
            api.wait_for(broker.produce(kafka["kafka_topic"], [trade]))
        assert api.client.forecast("T").step == 2
        old.kill()
        with worker(tmp_path, **servers):
            api.learn(as_ticks("T", [5, 6])[1:])
            found = [(f.generation, f.step) for f in api.client.forecasts(["T", "IDLE"])]
            assert found == [(2, 2), (1, 100)]
            assert [row.last for row in api.client.history("T")] == [6]


def test_a_stream_saved_at_a_close_knows_its_nights_with_no_reset(tmp_path, release):
    if release.commit == "24db285":
        pytest.skip("it had no horizons, and saved nothing of its bars' spacing")
    table = markets.walk(markets.hours(markets.NEW_YORK, 15, 200))
    times, prices, cut = table.index.as_unit("ns").asi8, table["price"].to_numpy(), 26 * 100
    np.savez(tmp_path / "bars.npz", times=times[:cut], prices=prices[:cut])
    release.run(HERE / "save_forecaster.py", tmp_path / "bars.npz", tmp_path / "saved.npz")
    forecaster = Forecaster(Options(horizons=(Horizon.of_steps(4),)))
    forecaster.restore(migrated(dict(np.load(tmp_path / "saved.npz")), 2))
    batch, later = forecaster.run(times[cut:], prices[cut:]), table[cut:]
    next_step = batch.steps["deviation"] / later["truth"]
    assert next_step[: 26 * 5].between(0.6, 1.6).all()
    four_steps = (batch.horizons["deviation"][0] / markets.ahead(later, 4))[:-4]
    assert four_steps[: 26 * 5].min() > 0.6
    assert np.abs(np.log(four_steps[26 * 50 :])).max() < 0.4
