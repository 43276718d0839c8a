import time

import pandas as pd
import pytest

from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable, write_csv
from support.service import config_file, serve

VALUES, LEAD = predictable(900), predictable(900, seed=1)


def interleaved(start, end):
    columns = as_ticks("FX", LEAD), as_ticks("A/B", VALUES)
    return [tick for row in list(zip(*columns, strict=True))[start:end] for tick in row]


def public(service, symbol):
    forecast = service.get("forecasts", symbol) | {"published_at": None, "generation": None}
    return forecast, service.client.history(symbol), service.client.events(symbol)


def test_a_backup_moves_streams_to_another_service_where_they_go_on_alike(tmp_path, kafka):
    config, backup = config_file(tmp_path, "streams.'A/B'.drivers = ['FX']"), tmp_path / "b.zip"
    with (
        serve(tmp_path / "old", "--config", config, checkpoint_seconds=0.5) as old,
        serve(tmp_path / "new", kafka_partitions=3, **kafka) as new,
    ):
        old.learn(interleaved(0, 600))
        assert "exported 2 streams" in tickwise("state", "export", backup, "--url", old.url).stdout
        assert "imported 2 streams" in tickwise("state", "import", backup, "--url", new.url).stdout
        assert public(new, "A/B") == public(old, "A/B")
        for service in (old, new):
            service.learn(interleaved(600, 900))
        assert public(new, "A/B") == public(old, "A/B")
        assert new.get("status")["problems"] == []

        assert "--replace" in error_line(tickwise("state", "import", backup, "--url", new.url))
        backup.write_bytes(backup.read_bytes()[:-200])
        assert "damaged" in error_line(tickwise("state", "import", backup, "--url", new.url))
        assert new.client.forecast("A/B").step == 900


def test_a_reset_forgets_one_stream(service):
    service.learn(as_ticks("forgotten", VALUES))
    assert tickwise("state", "reset", "forgotten", "--url", service.url).returncode == 0
    assert service.http.get("/v1/forecasts/forgotten").status_code == 404
    service.learn(as_ticks("forgotten", [5]))
    assert service.client.forecast("forgotten").generation == 2
    assert [row.step for row in service.client.history("forgotten")] == [1]
    assert "unknown symbol" in error_line(
        tickwise("state", "reset", "nobody", "--url", service.url)
    )


def test_a_changed_config_keeps_what_was_learned_and_says_so(tmp_path):
    config = config_file(tmp_path, "")
    with serve(tmp_path, "--config", config) as service:
        service.learn(as_ticks("A", VALUES)[:500])
        service.stop()
        config.write_text("[defaults]\nlevel = 0.8\nlags = 5")
        service.start().learn(as_ticks("A", VALUES)[500:])
        forecast = service.client.forecast("A")
        assert (forecast.step, forecast.level) == (900, 0.8)
        assert service.get("streams", "A")["pending"] == ["lags"]
        eventually(lambda: service.problems("settings"))
        assert "other settings (lags)" in service.output()


@pytest.mark.parametrize("live", ["stream", "driver"])
def test_history_that_came_late_needs_replace_and_then_equals_its_backtest(tmp_path, service, live):
    start = int(time.time()) - 3600 * 902  # hours, so that the last of them is not old
    names = {"stream": f"warmed-{live}", "driver": f"lead-{live}"}
    files = [write_csv(tmp_path / "a.csv", VALUES, start, 3600), f"--symbol={names['stream']}"]
    files.append(f"--driver={names['driver']}={write_csv(tmp_path / 'b.csv', LEAD, start, 3600)}")
    service.learn(as_ticks(names[live], [100.0], start + 3600 * 901))
    assert "--replace" in error_line(tickwise("feed", *files, "--url", service.url))

    replaced = tickwise("feed", *files, "--replace", "--url", service.url)
    assert "900 learned, 0 refused; now at step 900 of generation 2" in replaced.stdout
    tickwise("backtest", *files, "--forecasts", tmp_path / "out.csv")
    history = pd.DataFrame(service.get("history", names["stream"])["history"])
    assert history["forecast"].tolist() == pd.read_csv(tmp_path / "out.csv")["forecast"].tolist()
    assert service.client.forecast(names["stream"]).stale == (live == "stream")

    service.learn(
        as_ticks(names["driver"], [7.0], start + 3600 * 902)
        + as_ticks(names["stream"], [99.0], start + 3600 * 902)
    )
    forecast = service.client.forecast(names["stream"])
    assert (forecast.step, forecast.stale, forecast.drivers[names["driver"]].value) == (
        901,
        False,
        7,
    )
