"""`state adjust`, and `feed` of a file that is no longer what was learned."""

import pytest

from support.processes import eventually, tickwise
from support.series import as_ticks, predictable, write_csv
from support.service import config_file, serve

VALUES = predictable(300).round(2)
CONFIG = 'streams.BARS.interval = "10s"\nstreams.DRIVEN.drivers = ["SPLIT"]'


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    with serve(folder, "--config", config_file(folder, CONFIG)) as running:
        yield running


@pytest.fixture
def feed(service, tmp_path):
    def run(symbol, values, *more):
        path = write_csv(tmp_path / "prices.csv", values)
        return tickwise("feed", path, "--symbol", symbol, "--url", service.url, *more)

    return run


@pytest.mark.parametrize("symbol", ["TICKS", "BARS"])
def test_a_history_that_differs_is_not_sent_and_asks_for_replace(service, feed, symbol):
    assert feed(symbol, VALUES[:200]).returncode == 0
    eventually(lambda: service.client.forecast(symbol).last == VALUES[199])
    before = service.get("streams", symbol)
    for changed in (VALUES / 4, [*VALUES[:199], VALUES[199] + 0.01]):
        refused = feed(symbol, changed)
        assert refused.returncode == 1
        assert "history differs" in refused.stderr
        assert "--replace" in refused.stderr
    assert service.get("streams", symbol) == before
    assert "0 learned, 95 already known" in feed(symbol, VALUES[:95]).stdout
    assert "100 learned, 200 already known" in feed(symbol, VALUES * (1 + 1e-9)).stdout


def test_adjust_rescales_the_forecast_the_history_and_the_driver(service, feed):
    feed("SPLIT", VALUES[:200])
    service.learn(as_ticks("DRIVEN", VALUES[:200]))
    before, history = service.client.forecast("SPLIT"), service.client.history("SPLIT")
    done = tickwise("state", "adjust", "SPLIT", "--factor", "0.25", "--url", service.url)
    assert f"its last value is now {VALUES[199] / 4:.7g}" in done.stdout
    after = service.client.forecast("SPLIT")
    assert (after.step, after.generation, after.has_skill) == (200, 1, before.has_skill)
    assert (after.forecast, after.upper) == (before.forecast / 4, before.upper / 4)
    assert service.client.forecast("DRIVEN").drivers["SPLIT"].value == VALUES[199] / 4

    assert "100 learned, 200 already known" in feed("SPLIT", (VALUES / 4).round(2)).stdout
    found = [row.last for row in service.client.history("SPLIT")]
    assert found == [row.last / 4 for row in history] + list((VALUES[200:] / 4).round(2))
    assert "outlier" not in [event.kind for event in service.client.events("SPLIT")]

    asked = {"symbol": "SPLIT", "factor": 2, "id": "twice"}
    for _ in range(2):
        service.wait_for(service.http.post("/v1/adjustments", json=asked).json()["positions"])
    assert service.get("streams", "SPLIT")["adjustments"] == [
        {"step": 200, "factor": 0.25},
        {"step": 300, "factor": 2},
    ]


@pytest.mark.parametrize(
    ("symbol", "factor", "words"),
    [("NONE", "2", "NONE"), ("SPLIT", "0", "--factor must be"), ("SPLIT", "nan", "not nan")],
)
def test_a_bad_adjustment_is_named(service, symbol, factor, words):
    refused = tickwise("state", "adjust", symbol, "--factor", factor, "--url", service.url)
    assert (refused.returncode, words in refused.stderr) == (1, True)
