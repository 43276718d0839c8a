"""The life of a `serve` process and its embedded server."""

import re
import signal
import socket
from pathlib import Path

import pytest
import redis

from support.processes import error_line, eventually, is_listening, tickwise
from support.series import as_ticks, predictable
from support.service import Api, config_file, serve
from tickwise.engine import Engine
from tickwise.formats.pages import Pages

TICKS = as_ticks("A", predictable(60_000), ids=True)


def embedded_server(folder):
    """The process id and the socket of the server that last started on a data folder."""
    log = (folder / "data" / "valkey.log").read_text()
    pid = int(re.findall(r"pid=(\d+)", log)[-1])
    title = Path(f"/proc/{pid}/cmdline").read_text()
    return pid, re.search(r"/\S+/valkey\.sock", title)[0]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def final_state(service, folder):
    service.learn(TICKS[-1:])
    eventually(lambda: (p := service.client.status().partitions[0]).checkpoint == p.published)
    with redis.Redis(unix_socket_path=embedded_server(folder)[1]) as client:
        pages = client.hgetall("tickwise:{ticks:0}:checkpoint")
    engine = Engine.load(Pages().read({name.decode(): page for name, page in pages.items()}))
    engine.state.table.heard[:], engine.shared.revision = 0, None  # the runs' own clocks gave these
    engine.touch_everything()
    state = engine.save()
    forecast = service.get("forecasts", "A") | {"published_at": None}
    return state, forecast, service.get("history", "A"), service.get("events", "A")


def test_killed_mid_stream_it_ends_as_an_unbroken_run_does_and_leaves_no_server(tmp_path):
    with serve(tmp_path / "unbroken", checkpoint_seconds=0.3) as service:
        service.client.send(TICKS[:30_000])
        service.client.send(TICKS[30_000:-1])
        expected = final_state(service, tmp_path / "unbroken")

    with serve(tmp_path, checkpoint_seconds=0.3) as service:
        for start, end in [(0, 20_000), (20_000, 45_000), (45_000, len(TICKS) - 1)]:
            pid, path = embedded_server(tmp_path)
            service.learn(TICKS[start : start + 500])  # published, and not yet checkpointed
            service.client.send(TICKS[start + 500 : end])  # in the log, and not yet published
            service.kill()
            eventually(lambda: has_ended(pid) and not Path(path).exists())  # noqa: B023
            service.start()
        assert final_state(service, tmp_path) == expected
        assert service.get("rejects")["counts"] == {}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_checkpoints_and_stops_everything(tmp_path, number):
    with serve(tmp_path, checkpoint_seconds=1000) as service:
        pid, _ = embedded_server(tmp_path)
        service.learn(TICKS[:100])
        service.signal(number)
        assert service.child.wait(10) == 0
        assert has_ended(pid)
        assert "Traceback" not in service.output()
        assert service.start().client.status().partitions[0].checkpoint == 101  # with the settings


def test_a_second_serve_on_one_folder_refuses(tmp_path):
    with serve(tmp_path) as first:
        second = tickwise("serve", "--port", 0, "--data-dir", tmp_path / "data")
        assert "in use by another `tickwise serve`" in error_line(second)
        first.learn(TICKS[:1])


def test_a_taken_port_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = tickwise("serve", "--port", port, "--data-dir", tmp_path)
    assert f"port {port}: address already in use" in error_line(result)
    assert result.stderr.count("\n") == 1


def test_bad_settings_are_one_line(tmp_path):
    bad = tickwise("serve", "--config", config_file(tmp_path, "[defaults]\nlevel = 95"))
    assert "level must be between" in error_line(bad)
    assert "No such file" in error_line(tickwise("worker", "--config", tmp_path / "none.toml"))
    assert "TICKWISE_REDIS_URL is not set" in error_line(tickwise("api", "--port", 0))
    assert "TICKWISE_REDIS_URL" in error_line(tickwise("api", redis_url="localhost:6379"))


def test_the_demo_serves_explained_forecasts_and_keeps_moving(tmp_path):
    with Api(tmp_path, "--pace", 0.05, command="demo", redis_url="redis://never.invalid") as demo:
        first = demo.client.forecast("SP500")
        assert first.ready
        assert {name: d.status for name, d in first.drivers.items()} == {
            "VIX": "ok",
            "EUR/USD": "ok",
        }
        assert "Rule" in demo.client.explanation("WTI").text
        assert demo.client.rules("NASDAQ", active=True)[0].text.startswith("IF volatility is")
        eventually(lambda: demo.client.forecast("SP500").step > first.step + 2)
        assert f"curl {demo.url}/v1/forecasts/SP500" in demo.output()
        assert demo.stop() == 0
        assert not is_listening(demo.port)
