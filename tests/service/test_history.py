"""What was served, asked for by time and by horizon, and as files."""

import io
import subprocess

import pandas as pd
import pytest

from support.processes import environment, eventually, tickwise, tickwise_command
from support.series import START, as_ticks, predictable
from support.service import Api, config_file, serve, worker
from tickwise import ServiceError

CONFIG = "streams.A.horizons = [3, '5s']\nstreams.SHORT.history = 10"
TICKS = as_ticks("A", predictable(1000), gap=3600)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    with serve(folder, "--config", config_file(folder, CONFIG)) as service:
        service.learn(TICKS[:990])
        service.served = []
        for tick in TICKS[990:]:
            service.learn([tick])
            service.served.append(service.get("forecasts", "A"))
        yield service


def assert_kept(row, served):
    for name, value in row.items():
        is_exact = name not in ("volatility", "quantiles", "p_up", "p_down")
        assert value == (served[name] if is_exact else pytest.approx(served[name], 1e-6)), name


@pytest.mark.parametrize("horizon", ["", "3"])
def test_rows_are_what_was_served(desk, horizon):
    rows = desk.get("history", "A", limit=10, horizon=horizon)["history"]
    for row, served in zip(rows, desk.served, strict=True):
        assert_kept(row, served | served["horizons"].get(horizon, {}))
    assert rows[-1]["has_skill"]


@pytest.mark.parametrize(
    ("query", "steps"),
    [
        ({"start": START + 3600 * 127, "end": START + 3600 * 128}, range(128, 130)),
        ({"start": (START + 3600 * 994) * 10**9 + 1}, range(996, 1001)),
        ({"end": (START + 3600 * 994) * 10**9 - 1, "limit": 200}, range(795, 995)),
        ({"start": "2020-09-14", "end": "2020-09-14"}, range(13, 37)),
        ({"end": "2020-09-14", "limit": 1}, [36]),
        ({"end": "2020-01-01"}, []),
        ({"start": "2021-01-01"}, []),
    ],
)
def test_a_span_takes_in_its_ends(desk, query, steps):
    whole = desk.get("history", "A")["history"]
    assert desk.get("history", "A", **query)["history"] == [whole[step - 1] for step in steps]
    frame = desk.client.history_frame("A", **query)
    assert (frame["step"].tolist(), len(frame.columns)) == (list(steps), 19)


def test_every_form_has_the_same_numbers(desk, tmp_path):
    frame = desk.client.history_frame("A", horizon="5s")
    for row, own in zip(desk.client.history("A", horizon="5s"), frame.itertuples(), strict=True):
        said = {f"q{level}": value for level, value in row.quantiles.items()} | dict(row)
        found = zip(frame.columns, own[1:], strict=True)
        assert all(said[name] == (None if pd.isna(value) else value) for name, value in found)
    for name, read in (("h.parquet", pd.read_parquet), ("h.csv", None)):
        flags = "--url", desk.url, "--out", tmp_path / name, "--horizon", "5s"
        subprocess.run(tickwise_command("history", "A", *flags), env=environment(), check=True)
        if read:
            found = read(tmp_path / name).astype(frame.dtypes)
            pd.testing.assert_frame_equal(found, frame, check_exact=True)
    assert len(pd.read_csv(tmp_path / "h.csv")) == 1000


def test_the_command_says_when_history_begins_after_the_start(desk):
    early, within = (
        tickwise("history", "A", "--start", day, "--url", desk.url)
        for day in ("2020-01-01", "2020-10-01")
    )
    assert "no step up to 2020-01-01 is kept" in early.stderr
    assert (within.stderr, len(early.stdout.splitlines())) == ("", 1001)


@pytest.mark.parametrize(
    ("query", "status", "field"),
    [
        ("history/A?horizon=9", 404, "horizon"),
        ("history/A?format=xml", 422, "format"),
        ("history/A?start=noon", 422, "start"),
        ("history/A?start=2021-01-01&end=2020-01-01", 422, "end"),
        ("forecasts/A?explain=why", 422, "explain"),
    ],
)
def test_what_cannot_be_given_is_named(desk, query, status, field):
    response = desk.http.get(f"/v1/{query}")
    assert (response.status_code, response.json()["field"]) == (status, field)


def test_a_forecast_can_come_with_its_explanation(desk):
    explained = desk.get("forecasts", "A", explain=True)
    assert explained.pop("explanation") == desk.get("explanations", "A")
    assert explained == desk.get("forecasts", "A", explain=False, cache="1")
    assert desk.client.explained_forecast("A").explanation.step == 1000
    with pytest.raises(ServiceError, match="NONE"):
        desk.client.explained_forecast("NONE")


def test_an_adjustment_rescales_prices_unless_they_are_wanted_as_served(desk):
    desk.learn(as_ticks("SHORT", predictable(300)))
    served = desk.client.history("SHORT")
    desk.wait_for(
        desk.http.post("/v1/adjustments", json={"symbol": "SHORT", "factor": 0.5}).json()[
            "positions"
        ]
    )
    assert desk.client.history("SHORT", adjusted=False) == served
    assert desk.client.history("SHORT", end=pd.Timestamp(START + 280, unit="s", tz="UTC")) == []
    for now, then in zip(desk.client.history("SHORT"), served, strict=True):
        assert (now.lower, now.volatility) == (then.lower / 2, then.volatility)
        assert now.quantiles == {level: value / 2 for level, value in then.quantiles.items()}


def test_rows_keep_their_own_quantiles_and_horizons(tmp_path, redis_server):
    settings, ticks = {"redis_url": redis_server.url}, as_ticks("A", predictable(410))
    with Api(tmp_path, **settings) as api:
        with worker(tmp_path, **settings) as running:
            api.learn(ticks[:300])
            running.stop()
        later = config_file(tmp_path, "defaults = {horizons = [2], quantiles = [0.2]}")
        with worker(tmp_path, "--config", later, name="later", **settings) as running:
            eventually(lambda: "partitions assigned" in running.output(), 60)
            api.learn(ticks[300:400])
            running.stop()
        rows = api.client.history("A", limit=101)
        assert [list(row.quantiles) for row in rows[:2]] == [
            ["0.01", "0.05", "0.95", "0.99"],
            ["0.2"],
        ]
        ahead = api.client.history("A", limit=101, horizon=2)
        assert [row.forecast is None for row in ahead[:2]] == [True, False]
        table = pd.read_csv(io.BytesIO(api.client.history_file("A", "csv", limit=101)))
        assert table[["q0.01", "q0.2"]].notna().sum().tolist() == [1, 100]
        last = config_file(tmp_path, "defaults.horizons = [7]")
        with worker(tmp_path, "--config", last, name="last", **settings) as running:
            eventually(lambda: "partitions assigned" in running.output(), 60)
            api.learn(ticks[400:])
        refusal = api.http.get("/v1/history/A?horizon=9&limit=1")
        assert refusal.json()["detail"] == "A has no horizon '9': it has 7, 2"
        assert api.client.history("A", limit=1, horizon=2)[0].forecast is None
