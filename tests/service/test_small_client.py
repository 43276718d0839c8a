"""The client that can be installed alone: blocking and asynchronous, light, and tolerant."""

import asyncio
import inspect
import json
import subprocess
import sys
import threading
import tomllib
from contextlib import aclosing, closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice

import pytest

import tickwise
import tickwise.schemas
import tickwise_client
from support.programs import ROOT
from support.series import as_ticks, predictable
from tickwise_client import AsyncClient, Client, ServiceError, schemas

SYMBOL = "SMALL/CLIENT"
CALLS = {
    **dict.fromkeys(["forecast", "explained_forecast", "explanation", "scores"], ([SYMBOL], {})),
    **dict.fromkeys(["rules", "events", "history", "history_frame"], ([SYMBOL], {})),
    **dict.fromkeys(["streams", "active_rules", "all_events"], ([], {"match": SYMBOL})),
    **dict.fromkeys(["forecasts", "live", "steps"], ([[SYMBOL, "NONE"]], {})),
    "history_file": ([SYMBOL, "csv"], {"limit": 3}),
    "rules_at": ([SYMBOL, "2100-01-01"], {}),
}
ENDLESS = {"live": 1, "steps": 1}


@pytest.fixture(scope="module")
def desk(service):
    service.learn(as_ticks(SYMBOL, predictable(150), ids=True))  # it can be set up twice
    return service


def blocking(url, name, given, named, count=None):
    with Client(url) as client:
        answer = getattr(client, name)(*given, **named)
        if not inspect.isgenerator(answer):
            return answer
        with closing(answer):
            return list(islice(answer, count))


def awaiting(url, name, given, named, count=None):
    async def ask():
        async with AsyncClient(url) as client:
            answer = getattr(client, name)(*given, **named)
            if not inspect.isasyncgen(answer):
                return await answer
            async with aclosing(answer):
                if count is None:
                    return [item async for item in answer]
                return [await anext(answer) for _ in range(count)]

    return asyncio.run(ask())


either = pytest.mark.parametrize("ask", [blocking, awaiting])


@contextmanager
def answering(text):
    """The URL of a server that has one answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Tickwise-Every", "true")
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *details):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def parameters(kind):
    methods = inspect.getmembers(kind, inspect.isfunction)
    return {name: inspect.signature(m).parameters for name, m in methods if name[0] != "_"}


def test_the_two_clients_have_the_same_methods_and_parameters():
    plain, other = parameters(Client), parameters(AsyncClient)
    other["close"] = other.pop("aclose")
    assert plain == other
    assert plain.keys() == {*CALLS, "send", "wait", "status", "close"}


@pytest.mark.parametrize("name", CALLS)
def test_the_two_clients_give_the_same_answers(desk, name):
    plain, other = (
        ask(desk.url, name, *CALLS[name], ENDLESS.get(name)) for ask in (blocking, awaiting)
    )
    if name == "history_frame":
        assert len(plain) == 150
        assert plain.equals(other)
    else:
        assert plain == other
        assert plain or "events" in name


@either
def test_either_client_sends_and_waits(desk, ask):
    symbol = f"SMALL/{ask.__name__}"
    accepted = ask(desk.url, "send", [as_ticks(symbol, [1, 2, 3])], {})
    ask(desk.url, "wait", [accepted], {})
    assert desk.client.forecast(symbol).last == 3


@either
def test_a_refusal_is_a_service_error_with_its_status(desk, ask):
    with pytest.raises(ServiceError, match="NONE") as refusal:
        ask(desk.url, "forecast", ["NONE"], {})
    assert refusal.value.status == 404


@either
def test_a_request_too_long_to_send_is_a_service_error(desk, ask):
    with pytest.raises(ServiceError, match="too long"):
        ask(desk.url, "forecasts", [["S" * 64] * 1000], {})


@either
def test_steps_of_an_empty_list_are_refused_and_not_those_of_every_stream(desk, ask):
    with pytest.raises(ServiceError, match="no symbols"):
        ask(desk.url, "steps", [[]], {}, 1)


def test_the_client_imports_none_of_the_services_weight(desk):
    code = f"""
import sys
from tickwise_client import AsyncClient, Client
with Client({desk.url!r}) as client:
    assert len(client.history({SYMBOL!r})) == client.forecast({SYMBOL!r}).step
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"tickwise", "tickwise_models", "numpy", "pandas", "pyarrow", "numba", "scipy"}
    assert "tickwise_client.client" in loaded
    assert not loaded & {*heavy, "fastapi", "redis", "aiokafka"}


def test_the_full_install_has_the_same_classes():
    assert (tickwise.Client, tickwise.ServiceError) == (Client, ServiceError)
    for name in schemas.__all__:
        assert getattr(tickwise.schemas, name) is getattr(schemas, name)


def test_the_lazy_names_are_listed():
    assert set(tickwise_client.__all__) <= set(dir(tickwise_client))


@pytest.fixture
def newer(desk):
    """A forecast, as a later release might give it."""
    known = desk.get("forecasts", SYMBOL)
    return known | {
        "novelty": {"a": [1]},
        "stale_reason": "halted",
        "transform": "logit",
        "drivers": {"D": {"status": "paused", "value": None, "time": None, "novelty": 1}},
        "horizons": {"1s": known | {"novelty": 1}},
    }


@either
def test_unknown_fields_and_values_are_tolerated(ask, newer):
    with answering(json.dumps(newer)) as url:
        found = ask(url, "forecast", [SYMBOL], {})
    assert (found.stale_reason, found.transform) == ("halted", "logit")
    assert found.drivers["D"].status == "paused"
    assert found.forecast == found.horizons["1s"].forecast == newer["forecast"]


@either
def test_unknown_events_are_passed_over_and_a_gap_may_have_a_new_reason(ask, newer):
    gap = {"symbol": SYMBOL, "generation": 1, "reason": "moved", "first_step": 1, "last_step": 2}
    events = [
        "event: novelty\nid: a\ndata: not even JSON",
        f"event: gap\nid: b\ndata: {json.dumps(gap | {'novelty': 1})}",
        f"novelty: 1\nid: c\ndata: {json.dumps(newer)}",
    ]
    with answering("".join(f"{event}\n\n" for event in events)) as url:
        missed, step = ask(url, "steps", [], {}, 2)
        (forecast,) = ask(url, "live", [[SYMBOL]], {}, 1)
    assert (missed.reason, missed.event_id) == ("moved", "b")
    assert (step.stale_reason, step.event_id) == ("halted", "c")
    assert forecast.step == step.step == 150


def test_the_two_packages_have_one_version_and_one_licence():
    folders = ROOT, ROOT / "client"
    full, small = (tomllib.loads((f / "pyproject.toml").read_text())["project"] for f in folders)
    for key in ("version", "license", "requires-python"):
        assert full[key] == small[key]
    assert len({(folder / "LICENSE").read_text() for folder in folders}) == 1
