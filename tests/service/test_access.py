"""Keys, exposure, web pages, and what the logs may hold."""

import json
import logging

import httpx
import pytest

from support.deployments import ask_new_app
from support.processes import error_line, tickwise
from support.service import serve
from tickwise.core.environment import Environment
from tickwise.errors import ConfigError
from tickwise.runtime.logging_setup import start_logging
from tickwise.runtime.running import check_exposure

READ, OTHER_READ, WRITE = "read-key-one", "read-key-two", "write-key-one"
TICK = {"symbol": "A", "value": 1}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = {"read_keys": f"{READ}, {OTHER_READ},", "write_keys": WRITE}
    with serve(tmp_path_factory.mktemp("keyed"), key=WRITE, **keys) as running:
        running.learn([TICK])
        yield running


def bearer(key):
    return {} if key is None else {"Authorization": f"Bearer {key}".strip()}


@pytest.mark.parametrize(
    ("key", "reading", "writing"),
    [
        (None, 401, 401),
        ("", 401, 401),
        (WRITE[:-1], 401, 401),
        (READ, 200, 403),
        (OTHER_READ, 200, 403),
        (WRITE, 200, 202),
    ],
)
def test_what_each_key_may_do(keyed, key, reading, writing):
    with httpx.Client(base_url=keyed.url, headers=bearer(key)) as http:
        assert http.get("/v1/forecasts/A").status_code == reading
        assert http.post("/v1/ticks", json=TICK).status_code == writing


def test_only_probes_and_the_documentation_are_open(keyed):
    with httpx.Client(base_url=keyed.url) as http:
        assert http.get("/docs").status_code == 200
        answers = {
            (method, path): http.request(method, path.replace("{symbol}", "A")).status_code
            for path, methods in http.get("/openapi.json").json()["paths"].items()
            for method in methods
        }
        assert http.get("/metrics").headers["WWW-Authenticate"] == "Bearer"
    opened = {key: status for key, status in answers.items() if status != 401 and key[1] != "/"}
    assert opened == {("get", "/healthz"): 200, ("get", "/readyz"): 200}


def test_one_kind_of_key_alone(redis_server):
    requests = [("GET", "/v1/streams", {}), ("POST", "/v1/ticks", {"json": TICK})]
    for keys, expected in [({"write_keys": WRITE}, [200, 401]), ({"read_keys": READ}, [401, 401])]:
        answers = ask_new_app(*requests, redis_url=redis_server.url, **keys)
        assert [answer.status_code for answer in answers] == expected


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_beyond_loopback_needs_keys_or_the_flag(host):
    for keys in ("", " , "):
        with pytest.raises(ConfigError, match="--allow-no-keys"):
            check_exposure(host, Environment(write_keys=keys), False)
    check_exposure(host, Environment(), True)
    check_exposure(host, Environment(write_keys=WRITE), False)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost"])
def test_loopback_needs_no_keys(host):
    check_exposure(host, Environment(), False)


@pytest.mark.parametrize("command", ["serve", "api"])
def test_the_commands_refuse_before_they_listen(tmp_path, command):
    # No machine has this documentation address, so even a broken check could not listen on it.
    result = tickwise(command, "--host", "192.0.2.1", cwd=tmp_path)
    assert "--allow-no-keys" in error_line(result)


@pytest.mark.parametrize(
    "kind", ["application/json", "text/plain", "application/x-www-form-urlencoded"]
)
def test_a_web_page_cannot_post_but_curl_can(service, kind):
    symbol, rebound = f"page {kind}", f"page.example:{service.port}"

    def post(headers):
        body = json.dumps({"symbol": symbol, "value": 1})
        return service.http.post(
            "/v1/ticks", content=body, headers=headers | {"Content-Type": kind}
        )

    for headers in [
        {"Origin": "https://page.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{service.port + 1}"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": rebound, "Origin": f"http://{rebound}", "Sec-Fetch-Site": "same-origin"},
    ]:
        assert post(headers).status_code == 403, headers
    assert post({"Origin": service.url, "Sec-Fetch-Site": "same-origin"}).status_code == 202
    service.wait_for(post({}).json()["positions"])
    assert service.get("forecasts", symbol)["step"] == 2


def test_a_rebound_name_cannot_read(service):
    assert service.http.get("/v1/streams", headers={"Host": "page.example"}).status_code == 403
    assert service.http.get("/v1/streams", headers={"Host": "localhost"}).status_code == 200


def test_beyond_loopback_a_program_may_use_any_name_and_a_page_may_not(redis_server):
    program = {"Host": "tickwise:8000"}
    page = program | {"Origin": "http://tickwise:8000"}
    requests = [("POST", "/v1/ticks", {"json": TICK, "headers": h}) for h in (program, page)]
    answers = ask_new_app(*requests, loopback_only=False, redis_url=redis_server.url)
    assert [answer.status_code for answer in answers] == [202, 403]


def test_logs_are_json_lines_without_keys(keyed):
    for key in (READ, WRITE, "unknown-key"):
        answer = httpx.post(f"{keyed.url}/v1/ticks?key={key}", content="{", headers=bearer(key))
        assert key not in answer.text
    entries = [json.loads(line) for line in keyed.output().splitlines()]
    assert f"listening on {keyed.url}" in [entry["message"] for entry in entries]
    assert all({"time", "level", "logger", "message"} <= entry.keys() for entry in entries)
    assert not any(key in keyed.output() for key in (READ, WRITE, "unknown-key"))


@pytest.mark.parametrize("form", ["json", "text"])
@pytest.mark.parametrize("url", ["redis://:s%40cret@h", "unix:///s?password=s%40cret"])
def test_secrets_are_masked_in_every_part_of_an_entry(capsys, monkeypatch, form, url):
    monkeypatch.setattr(logging.root, "handlers", [])
    secrets = {"write_keys": WRITE, "kafka_password": "kafka-word", "redis_url": url}
    start_logging(Environment(log_format=form, **secrets))
    text = f"<{WRITE} kafka-word s@cret s%40cret>"
    logging.getLogger("tickwise").error(text, exc_info=ValueError(text), extra={"cause": text})
    assert capsys.readouterr().err.count("<*** *** *** ***>") == 3
