"""Whatever exports, imports; and what cannot be imported is named before anything changes."""

import os
import zipfile
from contextlib import closing, suppress
from http.client import HTTPConnection

import msgspec
import numpy as np
import pytest

from support.engines import Bench
from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.service import config_file, serve
from tickwise.errors import ServiceError, StateError
from tickwise.formats.backup import read_backup, write_backup
from tickwise.formats.envelope import seal
from tickwise.formats.export import StreamExport
from tickwise.sources.admin import Admin
from tickwise.store.keys import PartitionKeys

WITH_FAULTS = pytest.mark.skipif("FAULTS" not in os.environ, reason="FAULTS is not set")
DRIVERS = [f"D{number}" for number in range(8)]
CONFIG = f"""
[streams.BOOK]
horizons = [2, 3, 5, 10, 20, "2s", "5s", "1m"]
drivers = {DRIVERS}
history = 1000000

[streams.ESN]
horizons = [2, 3, 5, 10, 20, "2s", "5s", "1m"]
esn.units = 100
"""


def market(start, stop):
    random, count = np.random.default_rng(0), 700
    columns = [as_ticks(s, predictable(count, n)) for n, s in enumerate([*DRIVERS, "ESN", "BOOK"])]
    for tick, sizes in zip(columns[-1], random.uniform(1, 9, (count, 2)).tolist(), strict=True):
        mid = tick.pop("value")
        tick |= {"bid": mid - 0.01, "ask": mid + 0.01, "bid_size": sizes[0], "ask_size": sizes[1]}
    return [tick for row in list(zip(*columns, strict=True))[start:stop] for tick in row]


def public(service, symbol):
    forecast = service.get("forecasts", symbol) | {"published_at": None, "generation": None}
    return forecast, service.client.history(symbol)


def state(service, *arguments):
    return tickwise("state", *arguments, "--url", service.url)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A backup, and what its service published after some more ticks."""
    folder = tmp_path_factory.mktemp("large")
    with serve(folder, "--config", config_file(folder, CONFIG), checkpoint_seconds=0.2) as old:
        old.learn(market(0, 600))
        assert "exported 10 streams" in state(old, "export", folder / "b.zip").stdout
        old.learn(market(600, 700))
        return folder / "b.zip", {symbol: public(old, symbol) for symbol in ("BOOK", "ESN")}


@pytest.mark.parametrize(
    "log", ["redis", pytest.param("kafka", marks=WITH_FAULTS), "kafka with messages of 64 KiB"]
)
def test_large_streams_are_imported_and_go_on_alike(tmp_path, request, large, log):
    (backup, expected), settings = large, {"max_body_bytes": 200_000}
    assert max(member.file_size for member in zipfile.ZipFile(backup).infolist()) > 10**6
    if log != "redis":
        settings |= request.getfixturevalue("kafka")
        limit = {} if log == "kafka" else {"max_message_bytes": 65_536}
        request.getfixturevalue("broker").create_topic(settings["kafka_topic"], 2, **limit)
    many = "".join(f"[streams.'{n:060}']\nlevel = 0.9\n" for n in range(2000))  # 150 KB
    with serve(tmp_path, "--config", config_file(tmp_path, CONFIG + many), **settings) as new:
        imported = state(new, "import", backup)
        assert "imported 10 streams" in imported.stdout, imported.stderr
        new.learn(market(600, 700))
        assert {symbol: public(new, symbol) for symbol in expected} == expected
        assert (new.get("status")["problems"], new.get("rejects")["counts"]) == ([], {})


def exports(*symbols):
    bench = Bench().send(*(tick for s in symbols for tick in as_ticks(s, predictable(30))))
    return [StreamExport(symbol, bench.engine.streams[symbol].save()) for symbol in symbols]


def backup_of(folder, members):
    write_backup(folder / "b.zip", [(each.symbol, each.pack()) for each in members], {})
    return folder / "b.zip"


def with_arrays_cut(export):
    saved = msgspec.msgpack.decode(export.stream[10:])
    return StreamExport(export.symbol, seal(saved | {"arrays": saved["arrays"][:-64]}))


def test_a_stream_that_does_not_load_is_named_and_nothing_is_imported(tmp_path, service):
    good, bad = exports("checked-1", "checked-2")
    line = error_line(state(service, "import", backup_of(tmp_path, [good, with_arrays_cut(bad)])))
    assert service.steps("checked-1") == 0
    assert "checked-2 cannot be imported, so nothing was" in line
    with Admin(service.url) as admin, pytest.raises(ServiceError, match="checked-2 cannot be load"):
        admin.import_stream(with_arrays_cut(bad))


def test_a_damaged_member_is_named(tmp_path, service):
    members = exports("member-1", "member-2")
    data = bytearray((backup := backup_of(tmp_path, members)).read_bytes())
    data[data.index(members[1].pack()) + 100] ^= 1
    backup.write_bytes(data)
    assert "member-2: it is damaged" in error_line(state(service, "import", backup))
    assert service.steps("member-1") == 0


def test_no_flipped_bit_is_misread_or_gives_another_kind_of_error(tmp_path):
    backup = backup_of(tmp_path, [StreamExport(symbol, b"state") for symbol in "AB"])
    whole, expected = backup.read_bytes(), list(read_backup(backup))
    for at, byte in enumerate(whole):
        for bit in (1, 128):
            backup.write_bytes(whole[:at] + bytes([byte ^ bit]) + whole[at + 1 :])
            with suppress(StateError):
                assert list(read_backup(backup)) == expected


@pytest.fixture
def small(tmp_path, redis_server):
    config = config_file(tmp_path, "max_streams = 3")
    settings = {"redis_url": redis_server.url, "checkpoint_seconds": 0.2}
    with serve(tmp_path, "--config", config, **settings) as service:
        service.learn(as_ticks("A", predictable(20)))
        yield service


def test_a_backup_that_has_no_room_changes_nothing_and_a_late_refusal_says_what_was_done(
    tmp_path, small
):
    backup = backup_of(tmp_path, exports(*"ABCD"))
    line = error_line(state(small, "import", backup, "--replace"))
    assert [small.steps(symbol) for symbol in "ABCD"] == [20, 0, 0, 0]
    assert "D would take partition 0 past max_streams" in line

    from tickwise.sources.restoring import send

    def take_the_room(_):
        small.learn(as_ticks("live", [1]))

    with Admin(small.url) as admin, pytest.raises(ServiceError) as refused:
        send(admin, backup, list("ABCD"), take_the_room)
    assert "stopped at C" in str(refused.value)
    assert "max_streams streams already. Imported: A, B. Not tried: D" in str(refused.value)


def test_a_stream_whose_published_rows_are_damaged_is_exported_and_mended(
    tmp_path, small, redis_server
):
    before = small.client.forecast("A").forecast
    eventually(lambda: small.http.get("/v1/state/A").is_success)
    redis_server.call("HSET", PartitionKeys("ticks", 0).streams, "A", "junk", "A\nc", "junk")
    exported = state(small, "export", tmp_path / "b.zip")
    assert "exported 1 stream " in exported.stdout
    assert "A is exported without its history" in exported.stderr
    assert "imported 1 stream" in state(small, "import", tmp_path / "b.zip", "--replace").stdout
    after = small.client.forecast("A")
    assert (after.forecast, after.step, after.generation) == (before, 20, 2)


@pytest.mark.parametrize("method", ["PUT", "POST"])
def test_an_import_has_a_limit_of_its_own(service, method):
    assert service.http.request(method, "/v1/state/A", content=bytes(9 * 2**20)).status_code == 422
    with closing(HTTPConnection("127.0.0.1", service.port, timeout=30)) as connection:
        connection.request(method, "/v1/state/A", headers={"Content-Length": str(256 * 2**20 + 1)})
        answer = connection.getresponse()
        assert (answer.status, b"the limit of an import" in answer.read()) == (413, True)
