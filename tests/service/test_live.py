import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from support.engines import Bench
from support.processes import free_port
from support.series import as_ticks, changes, predictable, prices
from support.service import config_file, serve
from tickwise import ServiceError
from tickwise.views.explanation import describe_explanation
from tickwise.views.rules import describe_rules
from tickwise.views.scores import describe_scores

BOT = Path(__file__).parents[2] / "examples" / "bot.py"


def test_the_stream_gives_each_new_forecast_then_its_staleness_then_ends_with_the_server(tmp_path):
    with serve(
        tmp_path,
        "--config",
        config_file(tmp_path, "defaults = {stale_after = '2s', max_delay = 'any'}"),
    ) as service:
        first, second = as_ticks("a,b", [1, 2])
        service.learn([first, {"symbol": "other", "value": 1}])
        with closing(service.client.live(["a,b", "not yet"])) as live:
            assert next(live).step == 1
            service.learn([second])
            assert [(f.step, f.stale) for f in (next(live), next(live))] == [(2, False), (2, True)]
            assert service.stop() == 0
            with pytest.raises(ServiceError, match="ended the live stream"):
                next(live)
        assert "Traceback" not in service.output()


def test_a_reader_that_stalls_gets_the_latest_and_not_a_backlog(tmp_path):
    symbols, rounds = [f"S{number}" for number in range(1000)], 40
    with serve(tmp_path) as service, socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", service.port))
        reader.sendall(b"GET /v1/live HTTP/1.0\r\n\r\n")
        for step in range(1, rounds + 1):
            service.learn([{"symbol": symbol, "value": step} for symbol in symbols])
        reader.settimeout(30)
        steps = set()
        with reader.makefile("rb") as lines:
            while rounds not in steps:
                if (line := lines.readline()).startswith(b'data: {"symbol":"S0"'):
                    steps.add(int(line.partition(b'"step":')[2].partition(b",")[0]))
        assert len(steps) < rounds / 2


def test_the_example_bot_acts_only_on_skill(service):
    skilled = predictable(1500)
    skilled[-1] = 1.02 * skilled[-2]
    series = {"bot-young": [1, 2], "bot-walk": prices(changes(500)), "bot-skilled": skilled}
    for name, values in series.items():
        service.learn(as_ticks(name, values, time.time() - 60 * (len(values) - 1), gap=60))
    series["bot-old"] = skilled
    service.learn(as_ticks("bot-old", skilled, gap=60))

    def decisions(url):
        command = [
            sys.executable,
            BOT,
            *series,
            "bot-none",
            "--url",
            url,
            "--polls=1",
            "--cost=5e-4",
        ]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert [line.split(maxsplit=1)[1][:24] for line in decisions(service.url).splitlines()] == [
        "flat: the models are war",
        "flat: the models are not",
        "short: expecting " + f"{service.client.forecast('bot-skilled').forecast:.6g}",
        "flat: the forecast is st",
        "flat: there is no foreca",
    ]
    unknown = [sys.executable, BOT, "bot-skilled", "--url", service.url, "--polls=1"]
    assert "flat: there is no good quote" in subprocess.check_output(unknown, text=True)
    assert decisions(f"http://127.0.0.1:{free_port()}").count("flat: no answer") == 5


def test_tick_by_tick_every_answer_is_of_the_forecasts_own_step(service):
    """Rules are sent only in the parts that change, here across a birth and a change of regime."""
    values = prices([*changes(300, 0, -0.5), *changes(60, 1, -0.5, size=0.08)])
    ticks, bench, counts = as_ticks("BY-TICK", values), Bench(), set()
    views = {
        "explanations": describe_explanation,
        "rules": describe_rules,
        "scores": describe_scores,
    }
    for some in [ticks[:295], *([tick] for tick in ticks[295:])]:
        service.learn(some)
        snapshot = bench.send(*some).snapshot("BY-TICK")
        for route, describe in views.items():
            assert service.get(route, "BY-TICK") == describe(snapshot)
        counts.add(len(describe_rules(snapshot)["rules"]))
    assert len(counts) > 1
