"""The one configuration: changing it live, and what restarts and rebalances leave of it."""

import json
import tomllib
from contextlib import ExitStack

import pytest

from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.service import Api, serve, worker
from tickwise.ticklog.sender import default_partition

TICKS = {symbol: as_ticks(symbol, predictable(200)) for symbol in ("A/USDT", "B/USDT", "C")}
FIRST = "[streams.C]\nhorizons = [2]\n"
SECOND = '[streams."*/USDT"]\nhorizons = [3]\n[streams."B*"]\nlags = 5\n[streams."*/UDST"]\n'


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def put(api, text, **headers):
    return api.http.put("/v1/config", content=text, headers=headers)


def apply(api, text):
    answer = put(api, text)
    assert answer.status_code == 202, answer.text
    api.wait_for(answer.json()["positions"])


def horizons(api, symbol):
    return list(api.client.forecast(symbol).horizons)


def is_at(api, revision):
    return {each.revision for each in api.client.status().partitions} == {revision}


def test_a_live_change_is_previewed_guarded_applied_and_outlives_a_restart(tmp_path):
    first, second = written(tmp_path, "1.toml", FIRST), written(tmp_path, "2.toml", SECOND)
    with serve(tmp_path, "--config", first, key="w", write_keys="w", read_keys="r") as api:

        def run(*arguments, key="w"):
            return tickwise("config", *arguments, "--url", api.url, "--key", key)

        api.learn([tick for own in TICKS.values() for tick in own[:100]])
        before = api.http.get("/v1/config")
        assert before.headers["etag"] == '"1"'
        assert run("apply", second, "--dry-run").stdout.splitlines() == [
            "A/USDT: takes the new horizons",
            "B/USDT: takes the new horizons; keeps its lags until it is reset or replaced",
            "C: takes the new horizons; it forgets what the horizon 2 has learned",
            'no stream matches [streams."*/UDST"]',
            "this was a dry run: the configuration stays at revision 1",
        ]
        assert "read key" in error_line(run("apply", second, key="r"))
        bad = written(tmp_path, "bad.toml", SECOND + "level = 2")
        assert "bad.toml: streams.*/UDST" in error_line(run("apply", bad))
        assert put(api, SECOND, **{"If-Match": '"7"'}).status_code == 412
        for body in ("", "[", "{", '{"streams": 5}', b"\xff"):
            assert put(api, body).status_code == 422
        assert api.http.put("/v1/config?dry-run=1", content=SECOND).status_code == 422
        assert (api.http.get("/v1/config").text, is_at(api, 1)) == (before.text, True)

        assert run("apply", second, "--if-revision", 1).stdout.endswith("revision 2 is in force\n")
        assert [horizons(api, symbol) for symbol in TICKS] == [["3"], ["3"], []]
        assert [each["symbol"] for each in api.problems("settings")] == ["B/USDT"]
        assert api.get("status")["notices"] == ['no stream matches [streams."*/UDST"]']
        retried = put(api, SECOND, **{"If-Match": '"1"'}).json()
        assert (retried["changed"], retried["revision"]) == (False, 2)
        assert tomllib.loads(run("show", key="r").stdout) == tomllib.loads(SECOND)
        assert not put(api, api.http.get("/v1/config").text).json()["changed"]
        back = api.http.put("/v1/config?dry_run=true", content=SECOND.replace("5", "3")).json()
        assert back["streams"] == [
            {"symbol": "B/USDT", "applied": [], "pending": [], "warnings": []}
        ]

        api.learn(TICKS["A/USDT"][100:150])
        api.stop()
        api.start().learn(TICKS["A/USDT"][150:])
        assert api.client.scores("A/USDT", horizon=3).scored > 30
        assert is_at(api, 2)
        assert "later than this worker's file" in api.output()
        api.stop()
        first.write_text(FIRST.replace("2", "4"))
        api.start().learn(TICKS["C"][100:101])
        assert (horizons(api, "C"), horizons(api, "A/USDT"), is_at(api, 3)) == (["4"], [], True)


def test_a_rolling_deploy_undoes_nothing_and_a_rollback_still_works(tmp_path, redis_server):
    servers = {"redis_url": redis_server.url, "kafka_session_seconds": 2}
    files = written(tmp_path, "old.toml", "[defaults]"), written(tmp_path, "new.toml", FIRST)
    old, new = (worker(tmp_path, "--config", file, name=file.stem, **servers) for file in files)
    ticks = iter(TICKS["C"])

    def learn(count):
        api.learn([next(ticks) for _ in range(count)])
        return horizons(api, "C")

    with Api(tmp_path, **servers) as api, old:
        assert learn(10) == []
        with new:  # it only stands by
            eventually(lambda: is_at(api, 2), 120)
            assert learn(100) == ["2"]
            scored = api.client.scores("C", horizon=2).scored
            old.stop()
            learn(1)
            old.start()  # as after a crash, with the file that is being replaced
            eventually(lambda: "later than this worker's file" in old.output(), 120)
            assert learn(1) == ["2"]
            assert api.client.scores("C", horizon=2).scored == scored + 2
            new.stop()
            assert (learn(1), is_at(api, 2)) == (["2"], True)  # it may only be restarting
        eventually(lambda: is_at(api, 3))
        assert learn(1) == []
        assert "rolled back to this worker's file" in old.output()

        old.stop()
        with new:  # no worker has the later file, so there is no wait
            assert learn(1) == ["2"]


def test_a_worker_that_ran_all_along_takes_a_partition_and_undoes_nothing(tmp_path, redis_server):
    servers = {"redis_url": redis_server.url, "kafka_session_seconds": 2}
    files = written(tmp_path, "old.toml", "[defaults]"), written(tmp_path, "new.toml", FIRST)
    old, new = (worker(tmp_path, "--config", file, name=file.stem, **servers) for file in files)
    with Api(tmp_path, **servers) as api, old:
        api.learn(TICKS["C"][:10])
        with new:
            eventually(lambda: is_at(api, 2), 120)
            redis_server.call("DEL", "tickwise:{ticks}:config")  # as if it were evicted
            eventually(lambda: api.get("status")["revision"] == 2)
            new.stop()
        redis_server.call("DEL", "tickwise:{ticks}:log-lease")
        assert (
            "no running worker has the file" in eventually(lambda: api.get("status")["notices"])[0]
        )
        api.learn(TICKS["C"][10:20])
        assert (horizons(api, "C"), is_at(api, 2)) == (["2"], True)


@pytest.mark.parametrize("arguments", [(), ("--config", "first.toml")])
def test_a_new_partition_and_an_emptied_redis_get_the_latest_revision(
    tmp_path, redis_server, kafka, broker, arguments
):
    servers = {"redis_url": redis_server.url, "kafka_session_seconds": 6, **kafka}
    arguments = [*arguments[:1], *(written(tmp_path, name, FIRST) for name in arguments[1:])]
    working = worker(tmp_path, *arguments, **servers)
    with Api(tmp_path, **servers) as api, ExitStack() as stack:
        early = api.client.send(TICKS["A/USDT"][:50])  # they lie before any settings in the log
        stack.enter_context(working)
        api.client.wait(early)
        apply(api, SECOND + '[streams."A*"]\nlags = 7' * bool(arguments))
        api.learn(TICKS["A/USDT"][50:])
        if arguments:
            expected = api.client.scores("A/USDT", horizon=3), api.client.history("A/USDT")
            working.stop()
            redis_server.call("FLUSHALL")
            working.start()
            eventually(lambda: api.get("status")["revision"] == 2 and is_at(api, 2), 120)
            assert (
                api.client.scores("A/USDT", horizon=3),
                api.client.history("A/USDT"),
            ) == expected
        else:
            broker.add_partitions(kafka["kafka_topic"], 2)
            symbol = next(s for s in map("B{}/USDT".format, range(99)) if default_partition(s, 2))
            tick = json.dumps({"symbol": symbol, "value": 1}).encode()
            api.wait_for(broker.produce(kafka["kafka_topic"], [(symbol, tick, 1)]))
            eventually(lambda: is_at(api, 2))
            assert (horizons(api, symbol), api.problems("settings")) == (["3"], [])


def test_freshness_follows_a_change_but_a_change_is_no_tick(tmp_path):
    replay = '[defaults]\nmax_delay = "any"\nstale_after = "{}"\n'
    with serve(tmp_path) as api:
        apply(api, replay.format("1s"))
        api.learn(TICKS["C"][:60] + [{"symbol": f"S{n}", "value": 1} for n in range(150)])
        eventually(lambda: api.client.forecast("C").stale)
        apply(api, replay.format("1s") + "level = 0.8")
        forecast = api.client.forecast("C")
        assert (forecast.level, forecast.stale_reason) == (0.8, "silent")
        apply(api, replay.format("1h") + "lags = 4")
        assert not api.client.forecast("C").stale

        api.learn([{"symbol": "S149", "value": -1}] * 3)  # many pending settings hide no loss
        eventually(lambda: api.problems("refused"))
        assert (len(api.problems("settings")), api.get("status")["unlisted"]) == (
            100,
            {"settings": 51},
        )
        assert 'tickwise_problems{kind="settings"} 151.0' in api.http.get("/metrics").text
