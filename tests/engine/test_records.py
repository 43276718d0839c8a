"""Each step has one record, and every outlet gives it."""

import json

import numpy as np
import pandas as pd
import pytest

import tickwise
from support.books import as_frame, quotes
from support.engines import Bench
from support.outlets import by_key, expected_history
from support.series import as_ticks, changes, prices
from tickwise import schemas
from tickwise.formats import codecs, records
from tickwise.formats.history import history_rows
from tickwise.formats.steps import Made
from tickwise.worker.outbox import Outbox

OF_READING = {"published_at", "stale", "stale_reason", "stale_detail", "market_open"}
SETTINGS = {
    "BOOK": {"horizons": [3, "1s"], "fee": 1e-5},
    "A": {"drivers": ["FX"], "level": 0.9, "quantiles": [0.1, 0.5], "models": ["fuzzy", "ridge"]},
    "BARS": {"drivers": ["FX"], "interval": "3s", "transform": "difference"},
}


class Recorded(Bench):
    def __init__(self):
        super().__init__(streams=SETTINGS)
        self.engine.state.keeps_records, self.records = True, []
        flush = self.engine.flush

        def record():
            self.records += Outbox.encode(outcome := flush())
            return outcome

        self.engine.flush = record

    def of(self, symbol):
        return [json.loads(value) for value in by_key(self.records)[symbol.encode()]]


def script():
    moves = changes(400, 0, -0.5) * np.repeat([1, 6], [300, 100])
    series = [as_ticks(symbol, prices(moves)) for symbol in ("A", "BARS")]
    series += [as_ticks("FX", prices(changes(400, 1))), quotes(400)]
    sent = [tick for ticks in zip(*series, strict=True) for tick in ticks]
    sent.insert(1500, records.Reset("A", 2))
    sent.insert(700, records.Adjust("FX", 0.5, "split"))
    return sent


def test_a_record_is_the_forecast_that_was_served_with_the_events_of_its_step():
    bench = Recorded()
    for sent in script():
        before = len(bench.records)
        for key, value in bench.send(sent).records[before:]:
            record, served = json.loads(value), bench.forecast(key.decode())
            assert record.keys() == schemas.ForecastRecord.model_fields.keys()
            assert all(event["step"] == record["step"] for event in record.pop("events"))
            assert record == {name: served[name] for name in served.keys() - OF_READING}
    assert served.keys() == schemas.Forecast.model_fields.keys()
    kinds = [event["kind"] for record in bench.of("A") for event in record["events"]]
    assert kinds == [event.kind for event in bench.events("A")]
    assert "regime" in kinds
    assert bench.of("BOOK")[-1]["horizons"]["1s"]["edge"] < 0


@pytest.mark.parametrize("size", [7, 2000])
def test_records_are_the_same_however_ticks_were_batched(size):
    def run(size):
        bench, sent = Recorded(), script()
        for start in range(0, len(sent), size):
            bench.send(*sent[start : start + size])
        return bench

    bench = run(size)
    assert by_key(bench.records) == by_key(run(50).records)
    steps = [(record["generation"], record["step"]) for record in bench.of("A")]
    assert steps == [(1, n) for n in range(1, 376)] + [(2, n) for n in range(1, 26)]


def test_a_record_is_the_backtest_s_row_and_history_keeps_it_to_six_digits():
    ticks = quotes(1500)
    bench = Recorded().send(*ticks)
    table = tickwise.backtest(as_frame(ticks), config={"defaults": SETTINGS["BOOK"]}).forecasts
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    history = expected_history(bench.learned, ())
    for record, row, kept in zip(bench.of("BOOK"), rows, history, strict=True):
        flat = {name: own["forecast"] for name, own in record["models"].items()}
        for suffix, own in [("", record), *((f"@{h}", v) for h, v in record["horizons"].items())]:
            flat |= {name + suffix: value for name, value in own.items()}
            flat |= {f"q{level}{suffix}": v for level, v in own["quantiles"].items()}
            flat |= {f"es{level}{suffix}": v for level, v in own["expected_shortfall"].items()}
        flat["time"] = pd.Timestamp(flat["time"])
        assert row == {name: flat[name] for name in row}
        assert kept.keys() == schemas.HistoryRow.model_fields.keys()
        for name, value in kept.items():
            is_rounded = (
                kept["ready"]
                and value is not None
                and name
                in (
                    "volatility",
                    "edge",
                    "quantiles",
                    "p_up",
                    "p_down",
                )
            )
            bounds = 1e-6, 3e-8 * name.startswith("p_")
            if kept["ready"] or name != "edge":
                assert value == (
                    pytest.approx(record[name], *bounds) if is_rounded else record[name]
                )


def test_a_backtest_s_columns_keep_their_places():
    config = {"defaults": {"horizons": [2], "quantiles": [0.1]}}
    series = pd.Series(prices(changes(60)), pd.date_range("2020", periods=60))
    assert " ".join(tickwise.backtest(series, config=config).forecasts) == (
        "step time last forecast lower upper p_up p_down skill has_skill rule regime naive fuzzy "
        "esn volatility q0.1 edge forecast@2 lower@2 upper@2 p_up@2 p_down@2 skill@2 has_skill@2 "
        "volatility@2 q0.1@2 edge@2 es0.1 es0.1@2 regime_name"
    )


@pytest.mark.parametrize(
    ("codec", "values", "relative", "absolute"),
    [
        ("d4", [1e-300, -3.3e-5, 0.0, 1 / 3, 7e200], 5e-7, 0),
        ("s3", [-49.9, -2.3263, 0.0, 1e-9, 1.99999], 2e-5, 0),
        ("p3", [0.0, 1e-5, 0.499999, 1.0], 0, 3e-8),
    ],
)
def test_a_codec_keeps_the_digits_that_it_promises(codec, values, relative, absolute):
    values = np.array([*values, np.nan, -np.nan])
    stored = np.zeros(len(values), codecs.dtype_of(codec, ()))
    codecs.encode(codec, values, stored)
    assert codecs.decode(codec, stored) == pytest.approx(values, relative, absolute, nan_ok=True)


def test_ids_beyond_two_bytes_are_kept():
    (part,) = Bench().send(*as_ticks("A", prices(changes(60)))).learned
    narrow = history_rows(Made.of(part.batch), part.layout)
    part.batch.steps["rule"][-1] = 70_000
    assert history_rows(Made.of(part.batch), part.layout).table().columns["rule"][-1] == 70_000
    assert narrow.packed.itemsize == 64


@pytest.mark.parametrize("transform", ["log", "difference"])
def test_history_keeps_an_interval_exactly_through_a_jump_and_near_zero(transform):
    moves = changes(300, 0, -0.5)
    moves[200] = 0.5
    bench, sizes = Bench(defaults={"transform": transform}), set()
    for tick in as_ticks("A", prices(moves) - 100 * (transform == "difference")):
        part = bench.send(tick).learned[-1]
        rows = history_rows(Made.of(part.batch), part.layout)
        np.testing.assert_array_equal(rows.table().columns["upper"], part.batch.steps["upper"])
        sizes.add(rows.packed.itemsize)
    assert sizes == {64, 72}
