"""`serve` on a machine that loses power, or runs out of disk."""

import asyncio
import os
import random
import re
import shutil
import signal
from contextlib import contextmanager

import pytest
import redis

from support.disks import SmallDisk
from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.service import serve
from tickwise.errors import StateError
from tickwise.runtime.embedded import embedded_valkey

TICKS = as_ticks("A", predictable(1200), ids=True)
SET = b"*3\r\n$3\r\nSET\r\n$4\r\nlate\r\n$5000\r\n" + b"x" * 5000 + b"\r\n"
MULTI, EXEC = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"
TORN = {
    "zeros": bytes(4096),
    "inside a command": SET[:40],
    "inside its first line": SET[:2],
    "a command that ends in zeros": SET[:-4096] + bytes(4096),
    "a transaction with no end": MULTI + SET + SET,
    "a transaction and zeros": MULTI + SET + SET[:100] + bytes(8192),
    "garbage": random.Random(0).randbytes(4096),
    "garbage like a comment": b"#abc",
    "garbage like a vast string": b"*1\r\n$99999999999999\r\n",
}


@contextmanager
def client_of(folder):
    with (
        embedded_valkey(folder) as server,
        redis.from_url(server.url) as client,
    ):
        yield client


def only(folder, pattern):
    (path,) = (folder / "appendonlydir").glob(pattern)
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "appendonlydir").iterdir()}


def add(path, more):
    path.write_bytes(path.read_bytes() + more)


def server_id(folder):
    return int(re.findall(r"pid=(\d+)", (folder / "valkey.log").read_text())[-1])


@pytest.fixture(scope="module")
def sound_folder(tmp_path_factory):
    """One key is in a snapshot, and two are in the commands after it."""
    folder = tmp_path_factory.mktemp("sound")
    with client_of(folder) as client:
        client.set("a", "1" * 100)
        client.bgrewriteaof()
        eventually(lambda: not client.info("persistence")["aof_rewrite_in_progress"])
        client.pipeline().set("b", 2).set("c", 3).execute()
    return folder


@pytest.fixture
def folder(sound_folder, tmp_path):
    return shutil.copytree(sound_folder, tmp_path / "data")


@pytest.mark.parametrize("end", TORN)
def test_a_torn_end_is_cut_off_and_kept(folder, caplog, end):
    path = only(folder, "*.incr.aof")
    whole = path.read_bytes()
    add(path, TORN[end])
    with client_of(folder) as client:
        assert sorted(client.keys()) == [b"a", b"b", b"c"]
    kept = only(folder, "*.torn-*")
    assert (path.read_bytes(), kept.read_bytes()) == (whole, TORN[end])
    (warning,) = caplog.records
    assert warning.levelname == "WARNING"
    assert f"the {len(TORN[end]):,} bytes after that are kept in {kept.name}" in warning.message


def begin_a_rewrite(folder, commands):
    """A rewrite first opens a new file of commands."""
    (folder / "appendonlydir" / "appendonly.aof.9.incr.aof").write_bytes(commands)
    add(only(folder, "*.manifest"), b"file appendonly.aof.9.incr.aof seq 9 type i\n")


def test_the_end_may_be_in_the_last_file_but_one(folder):
    add(only(folder, "*.incr.aof"), bytes(4096))
    begin_a_rewrite(folder, b"")
    with client_of(folder) as client:
        assert client.dbsize() == 3


def tear_an_earlier_file(folder):
    add(only(folder, "*.incr.aof"), SET[:40])
    begin_a_rewrite(folder, SET)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (tear_an_earlier_file, "appendonly.aof.9.incr.aof goes on from it"),
        (lambda folder: only(folder, "*.manifest").unlink(), "manifest is missing"),
        (lambda folder: only(folder, "*.manifest").write_bytes(b""), "empty AOF manifest"),
        (lambda folder: only(folder, "*.incr.aof").unlink(), "incr.aof.*No such file"),
        (lambda folder: os.truncate(only(folder, "*.rdb"), 100), "Unexpected EOF reading RDB"),
    ],
)
def test_other_damage_is_named_with_its_remedy_and_left_as_it_is(folder, damage, cause):
    damage(folder)
    before = contents(folder)
    with pytest.raises(StateError, match=f"{cause}.*tickwise state import"), client_of(folder):
        pass
    assert contents(folder) == before


def test_damage_before_whole_writes_ends_serve_with_a_remedy_that_works(folder):
    add(only(folder, "*.incr.aof"), MULTI + SET + bytes(4096) + SET + EXEC + SET)
    before = contents(folder)
    line = error_line(tickwise("serve", "--port", 0, "--data-dir", folder))
    assert "and whole writes follow" in line
    assert contents(folder) == before
    size, path = re.search(r"`truncate -s (\d+) (\S+)`", line).groups()
    os.truncate(path, int(size))
    with client_of(folder) as client:
        assert client.dbsize() == 3


def test_serve_goes_on_after_a_power_loss_and_ends_when_its_server_cannot(tmp_path):
    data = tmp_path / "data"
    with serve(tmp_path) as service:
        service.learn(TICKS[:100])
        assert service.stop() == 0
        add(only(data, "*.incr.aof"), bytes(4096))
        service.start().learn(TICKS[100:200])
        assert service.steps("A") == 200
        assert "cut back to its last whole command" in service.output()

        def kill_the_server(leaving):
            os.kill(pid := server_id(data), signal.SIGSTOP)
            add(only(data, "*.incr.aof"), leaving)
            os.kill(pid, signal.SIGKILL)
            return pid

        killed = kill_the_server(SET[:40])
        eventually(lambda: server_id(data) != killed and service.http.get("/readyz").is_success)
        service.learn(TICKS[200:300])
        assert service.steps("A") == 300
        assert "it was killed, as happens when memory runs out" in service.output()

        kill_the_server(bytes(4096) + SET)
        assert service.child.wait(30) == 1
        assert re.match("error: .* whole writes follow", service.output().splitlines()[-1])


def test_a_server_that_keeps_ending_is_given_up(tmp_path, monkeypatch):
    with embedded_valkey(tmp_path) as server:
        start = server.start

        def start_and_kill():
            start()
            os.kill(server_id(tmp_path), signal.SIGKILL)

        os.kill(server_id(tmp_path), signal.SIGKILL)
        monkeypatch.setattr(server, "start", start_and_kill)
        with pytest.raises(StateError, match="ended 5 times in a row: it was killed"):
            asyncio.run(server.keep_running(asyncio.Event()))


def test_a_full_disk_gets_no_202_that_is_not_kept(tmp_path):
    with SmallDisk(tmp_path / "data", 16) as disk:
        service = serve(tmp_path, checkpoint_seconds=1000)
        service.command[:0] = disk.prefix

        def post(start):
            return service.http.post("/v1/ticks", json=TICKS[start : start + 300])

        with service:
            service.learn(TICKS[:300])
            disk.fill()
            for answer in (post(300), post(300), service.http.get("/readyz")):
                assert answer.status_code == 503
                assert "No space left on device" in answer.text
            assert service.client.forecast("A").step >= 300

            disk.empty()
            eventually(lambda: post(300).status_code == 202)
            service.learn(TICKS[600:900])
            disk.fill()
            assert post(900).status_code == 503
            service.stop(30)
            disk.empty()
            service.start()
            eventually(lambda: service.steps("A") == 900)
            service.learn(TICKS[900:])
            assert service.steps("A") == 1200
