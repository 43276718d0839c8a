import json
import math
import subprocess
import sys
from unittest.mock import ANY

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.processes import eventually
from support.series import as_ticks, changes, predictable, prices
from support.service import config_file, serve
from tickwise import schemas

SHAPES = {
    "forecasts": schemas.Forecast,
    "explanations": schemas.Explanation,
    "rules": schemas.Rules,
    "events": schemas.Events,
    "history": schemas.History,
    "scores": schemas.Scores,
    "streams": schemas.StreamStatus,
}
SYMBOLS = ["EUR/USD", "^GSPC", "M&M.NS", "AIG+", "ETH/USDT:USDT", "<b>x</b>", "a{b}", "=1+1"]
SYMBOLS += ["a,b", "50%2F", "..", "/ES", "日経 225", "a?b#c"]


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_any_symbol_works_in_every_route_as_documented(service, symbol):
    service.learn(as_ticks(symbol, predictable(120)))
    for route, shape in SHAPES.items():
        answer = service.get(route, symbol)
        assert shape.model_validate(answer).symbol == symbol
        assert answer.keys() == shape.model_fields.keys()
    assert [forecast.symbol for forecast in service.client.forecasts([symbol])] == [symbol]
    assert symbol in [stream.symbol for stream in service.client.streams()]


def test_slashes_may_be_plain_and_symbols_listed(service):
    service.learn(as_ticks("GBP/USD", [1]) + as_ticks("GBP/JPY", [2]))
    assert service.http.get("/v1/forecasts/GBP/USD").json()["last"] == 1
    both = service.get("forecasts", symbols="GBP/JPY,nobody,GBP/USD")
    assert ([f["last"] for f in both["forecasts"]], both["missing"]) == ([2, 1], ["nobody"])


@pytest.mark.parametrize("route", SHAPES)
def test_an_unknown_symbol_is_a_404_that_names_it(service, route):
    response = service.http.get(f"/v1/{route}/nobody")
    assert response.status_code == 404
    assert "nobody" in response.json()["detail"]


def test_before_warm_up_the_forecast_is_the_last_value_and_the_rest_is_null(service):
    service.learn(as_ticks("young", [10, 11, 12]))
    forecast = service.get("forecasts", "young")
    assert (forecast["ready"], forecast["forecast"], forecast["has_skill"]) == (False, 12, False)
    assert {forecast[name] for name in ("lower", "upper", "p_up", "skill", "rule")} == {None}
    scores = service.get("scores", "young")
    assert {value for score in scores["scores"].values() for value in score.values()} == {None}
    assert "warming up" in service.get("explanations", "young")["text"]
    assert service.get("rules", "young")["rules"] == []


def test_contributions_add_up_to_the_served_change(service):
    service.learn(as_ticks("explained", predictable(1500)))
    forecast, why = service.get("forecasts", "explained"), service.get("explanations", "explained")
    assert forecast["has_skill"]
    pairs = [(why, forecast), *((why["models"][m], forecast["models"][m]) for m in why["models"])]
    for breakdown, served in pairs:
        assert breakdown["change"] == served["forecast"] - forecast["last"] != 0
        total = math.fsum(part["contribution"] for part in breakdown["contributions"])
        assert total == pytest.approx(breakdown["change"], rel=1e-14)
    assert f"Rule {forecast['rule']} is active" in why["text"]


def test_a_jump_in_volatility_shows_as_an_event_and_an_active_rule(service):
    values = prices([*changes(500), *changes(100, seed=1, size=0.05)])
    service.learn(as_ticks("jumpy", values))
    *_, event = service.get("events", "jumpy", kind="regime")["events"]
    assert event["time"] < event["detected_time"]
    active = service.get("rules", "jumpy", active=True)["rules"]
    assert event["rule"] in [rule["id"] for rule in active]
    assert "IF volatility is extremely high" in active[-1]["text"]
    assert len(active) < len(service.get("rules", "jumpy")["rules"])


def test_a_body_may_be_a_tick_an_array_or_lines(service):
    first, second, *rest = as_ticks("shapes", [1, 2, 3, 4])
    bodies = [json.dumps(first, indent=2), json.dumps([second]), "\r\n".join(map(json.dumps, rest))]
    answers = [service.http.post("/v1/ticks", content=body) for body in bodies]
    assert [(a.status_code, a.json()["accepted"]) for a in answers] == [
        (202, 1),
        (202, 1),
        (202, 2),
    ]
    service.wait_for(answers[-1].json()["positions"])
    assert [row.last for row in service.client.history("shapes")] == [1, 2, 3, 4]


GOOD = '{"symbol": "untaken", "value": 1}'


@pytest.mark.parametrize(
    ("body", "index", "field"),
    [
        (f'[{GOOD}, {{"symbol": "untaken", "value": NaN}}]', 1, "value"),
        (f'{GOOD}\n{GOOD}\n{{"symbol": "untaken", "value": 1, "time": "noon"}}', 2, "time"),
        (f'[{GOOD}, {{"value": 1}}]', 1, "symbol"),
        (f"{GOOD}\n{{bad", 1, None),
        (f"[{GOOD}, 7]", 1, None),
        (f"[{GOOD}", None, "body"),
        (b"\xff\xfe", 0, None),
        ("", 0, None),
    ],
)
def test_a_bad_batch_names_the_tick_and_field_and_nothing_is_taken(service, body, index, field):
    response = service.http.post("/v1/ticks", content=body)
    assert response.status_code == 422
    assert (response.json().get("index"), response.json()["field"]) == (index, field)
    service.learn([{"symbol": "marker", "value": 1}])
    assert service.http.get("/v1/streams/untaken").status_code == 404


def test_a_bad_parameter_is_named(service):
    response = service.http.get("/v1/history/x?limit=many")
    assert (response.status_code, response.json()["field"]) == (422, "limit")


def test_refused_ticks_are_listed_and_counted(service):
    service.learn(as_ticks("tardy", [1, 2]))
    service.learn(as_ticks("tardy", [3]))
    answer = schemas.Rejects.model_validate(service.get("rejects", symbol="tardy"))
    assert [reject.reason for reject in answer.rejects] == ["late"]
    assert json.loads(answer.rejects[0].message)["value"] == 3
    assert answer.counts["late"] >= 1
    assert service.get("streams", "tardy")["rejected"] == {"late": 1}


def test_streams_are_paged_in_order(service):
    service.learn([{"symbol": f"~page{i}", "value": 1} for i in range(5)])
    first = service.get("streams", after="~page", limit=3)
    second = service.get("streams", after=first["next"], limit=2)
    listed = [stream["symbol"] for stream in first["streams"] + second["streams"]]
    assert listed == [f"~page{i}" for i in range(5)]


def test_unknown_urls_add_no_metric_labels(service):
    for number in range(1000):
        service.http.get(f"/nowhere/{number}" if number % 2 else f"/v1/forecasts/none{number}")
    families = {
        f.name: f for f in text_string_to_metric_families(service.http.get("/metrics").text)
    }
    routes = {sample.labels["route"] for sample in families["tickwise_http_requests"].samples}
    assert {"unmatched", "/v1/forecasts/{symbol}"} <= routes
    assert len(routes) < 30


def test_the_api_does_not_import_numba():
    code = "import sys, tickwise.cli, tickwise.runtime.running; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_staleness_history_length_and_bars_follow_the_config(tmp_path):
    text = "streams.A = {stale_after = '1s', max_delay = 'any', history = 300}\n"
    text += "streams.B.interval = '1s'"
    with serve(tmp_path, "--config", config_file(tmp_path, text)) as service:
        service.learn([{"symbol": "B", "value": 7}])
        ticks = as_ticks("A", predictable(2000))
        for start in range(0, 2000, 250):
            service.learn(ticks[start : start + 250])

        fresh = service.http.get("/v1/forecasts/A")
        assert fresh.json()["stale"] is False

        def poll():
            held = {"If-None-Match": fresh.headers["ETag"]}
            return service.http.get("/v1/forecasts/A", headers=held)

        assert poll().status_code == 304
        eventually(lambda: poll().status_code == 200)
        stale = {"stale": True, "stale_reason": "silent", "stale_detail": ANY}
        assert poll().json() == fresh.json() | stale

        history = service.get("history", "A")["history"]
        assert [row["step"] for row in history] == list(range(1701, 2001))
        assert [row["last"] for row in history] == [tick["value"] for tick in ticks[1700:]]
        assert service.get("history", "A", limit=2)["history"] == history[-2:]

        (bar,) = eventually(lambda: service.client.forecasts(["B"]))  # closed by a heartbeat
        assert (bar.step, bar.last, bar.time.microsecond) == (1, 7, 0)
