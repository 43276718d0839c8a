"""A worker that is compiling still obeys signals."""

import signal

import pytest

from support.processes import Process, children_of, eventually, is_alive
from support.service import serve, worker


@pytest.mark.parametrize(("command", "number"), [("serve", "SIGTERM"), ("worker", "SIGINT")])
def test_a_signal_during_the_first_compile_ends_it_and_all_its_processes(
    tmp_path, redis_server, command, number
):
    planned = {"serve": serve, "worker": worker}[command](tmp_path, redis_url=redis_server.url)
    cache = tmp_path / "empty"
    with Process(planned.command, planned.log, planned.env | {"NUMBA_CACHE_DIR": cache}) as running:
        children = eventually(lambda: children_of(running.child.pid), 120)
        running.signal(getattr(signal, number))
        assert running.child.wait(60) == 0
    assert not any(map(is_alive, children))
    assert "compiling the models" in running.output()
    assert "Traceback" not in running.output()
    assert not list(cache.glob("features-*/**/*.nbc"))  # it did not wait for the first kernel
