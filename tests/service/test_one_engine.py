"""The service and the backtest give the same numbers."""

import json

import pandas as pd
import pytest

from support.comparisons import assert_served_as_backtested
from support.processes import tickwise
from support.series import as_ticks, data_file, predictable, write_csv
from support.service import config_file, serve


def invented(folder):
    lead = write_csv(folder / "lead.csv", predictable(1500, seed=1), gap=2)
    return write_csv(folder / "invented.csv", predictable(3000)), {"LEAD=X": lead}


def ibovespa(folder):
    fx = pd.read_json(data_file("usdbrl_daily_bcb_sgs10813.json"))
    fx = pd.DataFrame({"date": pd.to_datetime(fx["data"], dayfirst=True), "value": fx["valor"]})
    fx.to_csv(folder / "fx.csv", index=False)
    epu = pd.read_excel(data_file("epu_brazil_monthly.xlsx"), engine="openpyxl").dropna()
    dates = pd.to_datetime(epu.iloc[:, :2].set_axis(["year", "month"], axis=1).assign(day=1))
    pd.DataFrame({"date": dates, "value": epu.iloc[:, 2]}).to_csv(folder / "epu.csv", index=False)
    drivers = {"USD/BRL": folder / "fx.csv", "EPU-BR": folder / "epu.csv"}
    return data_file("ibovespa_daily_yahoo.csv"), drivers


def ibm_trades(folder):
    return data_file("ibm_trades.csv.gz"), {}


@pytest.fixture(params=["embedded", "kafka", "kafka with 4 partitions"])
def log(request, kafka):
    partitions = {"kafka_partitions": 4} if "4" in request.param else {}
    return {} if request.param == "embedded" else kafka | partitions


def test_fed_files_are_forecast_as_in_their_backtest(tmp_path, log, files):
    with serve(tmp_path, "--config", config_file(tmp_path, "defaults.history = 40000"), **log) as s:
        for symbol, (arguments, table, summary) in files.items():
            fed = tickwise("feed", *arguments, "--url", s.url)
            assert fed.returncode == 0, fed.stderr
            assert f"{symbol}: {len(table):,} learned, 0 already known, 0 refused" in fed.stdout
            assert_served_as_backtested(s, symbol, table)
            # These sum every forecast of every model, so they cover the steps before the last.
            assert s.get("scores", symbol)["scores"] == summary["scores"]
            assert s.get("rules", symbol)["rules"] == summary["rules"]
            assert s.get("events", symbol)["events"] == summary["events"][-250:]
            assert {d["status"] for d in s.get("forecasts", symbol)["drivers"].values()} <= {"ok"}


@pytest.fixture(
    scope="module", params=[[invented], [ibovespa, ibm_trades]], ids=["invented", "real"]
)
def files(request, tmp_path_factory):
    """By symbol: the arguments that name its files, its backtest's forecasts, and its summary."""
    folder, found = tmp_path_factory.mktemp("files"), {}
    for make in request.param:
        path, drivers = make(folder)
        arguments = [path, "--symbol", make.__name__]
        arguments += [f"--driver={name}={file}" for name, file in drivers.items()]
        result = tickwise("backtest", *arguments, "--forecasts", folder / "out.csv", "--json")
        assert result.returncode == 0, result.stderr
        table = pd.read_csv(folder / "out.csv")
        found[make.__name__] = arguments, table, json.loads(result.stdout)
    return found


def test_an_outside_producers_ticks_are_learned_around_its_bad_messages(tmp_path, broker, kafka):
    values = predictable(600)
    path = write_csv(tmp_path / "A.csv", values)
    config = config_file(tmp_path, "defaults.level = 0.8")
    tickwise("backtest", path, "--config", config, "--forecasts", tmp_path / "out.csv")
    messages = [json.dumps(tick).encode() for tick in as_ticks("A", values)]
    messages[300:300] = [b"{bad", b"", None, b"\xff\xfe"]
    # They are in the log before the first worker starts, and must still get its configuration.
    broker.create_topic(kafka["kafka_topic"])
    positions = broker.produce(kafka["kafka_topic"], [("A", message) for message in messages])
    with serve(tmp_path, "--config", config, **kafka) as service:
        service.wait_for(positions)
        assert_served_as_backtested(service, "A", pd.read_csv(tmp_path / "out.csv"))
        assert service.get("rejects")["counts"] == {"invalid": 4}
