"""A `serve` that is restarted with other drivers in its file."""

import json

import numpy as np

from support.engines import Bench
from support.series import as_ticks, prices
from support.service import config_file, serve
from tickwise.formats.records import Settings

NOISE = np.random.default_rng(0).normal(0, 0.01, (3, 300))
CHANGES = {"OIL": NOISE[0], "VIX": NOISE[1], "A": np.roll(NOISE[0] + NOISE[1], 1) + NOISE[2]}
COLUMNS = [as_ticks(name, prices(changes)) for name, changes in CHANGES.items()]
TICKS = [tick for row in zip(*COLUMNS, strict=True) for tick in row]


def test_drivers_change_with_a_restart_and_nothing_learned_is_lost(tmp_path):
    path = config_file(tmp_path, "streams.A.drivers = ['OIL']")
    with serve(tmp_path, "--config", path) as service:
        service.learn(TICKS[:600])
        before, history = service.client.forecast("A"), service.get("history", "A")
        rules = [rule.id for rule in service.client.rules("A")]
        service.stop()
        config_file(tmp_path, "streams.A.drivers = ['VIX']")
        service.start().learn(as_ticks("OTHER", [1]))  # which follows the settings in the log

        after = service.client.forecast("A")
        assert (after.generation, after.step, after.forecast) == (1, 200, before.forecast)
        assert {name: each.status for name, each in after.drivers.items()} == {"VIX": "missing"}
        assert service.get("history", "A") == history
        assert [rule.id for rule in service.client.rules("A")] == rules
        assert service.get("streams", "A")["drivers"] == ["VIX"]
        assert service.problems("settings") == []
        for query in ({"explain": True}, {}):
            assert "OIL" not in json.dumps(service.get("forecasts", "A", **query))
        assert "OIL" not in json.dumps(service.get("rules", "A"))

        service.learn(TICKS[600:])
        expected = Bench(streams={"A": {"drivers": ["OIL"]}})
        expected.send(
            *TICKS[:600], Settings({"streams": {"A": {"drivers": ["VIX"]}}}), *TICKS[600:]
        )
        assert service.client.forecast("A").forecast == expected.forecast("A")["forecast"]

        change = service.http.put("/v1/config", content='streams.A.drivers = ["OIL", "VIX"]').json()
        assert change["streams"] == [
            {"symbol": "A", "applied": ["drivers"], "pending": [], "warnings": []}
        ]
        service.wait_for(change["positions"])
        assert list(service.client.forecast("A").drivers) == ["OIL", "VIX"]
        assert "OIL" in service.client.rules("A")[0].coefficients
