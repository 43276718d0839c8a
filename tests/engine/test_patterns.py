"""Tables whose names are patterns, and how each setting is declared."""

import re
import tomllib

import numpy as np
import pytest

import tickwise
from support.engines import NOW, Bench
from support.markets import daily
from support.programs import ROOT
from support.series import as_ticks, predictable
from tickwise import ConfigError
from tickwise.core.config import make_config, new_config
from tickwise.core.settings import IN_PLACE, StreamSettings
from tickwise.formats.hours import HOURS_FIELD, PublishedHours, pack_hours
from tickwise.formats.records import Heartbeat, Settings


def config(text):
    return new_config(tomllib.loads(text))


def test_tables_apply_key_by_key_defaults_then_patterns_in_order_then_the_name():
    found = config("""
        defaults = {fee = 0.1e-3, level = 0.8, esn.units = 10}
        [streams]
        "BTC/USDT" = {level = 0.99}
        "*/USDT" = {fee = 0.2e-3, level = 0.9, esn.leak_rate = 0.5}
        "BTC*" = {fee = 0.3e-3, esn.units = 12}
        "A?[B]" = {lags = 5}
    """)
    symbols = "BTC/USDT", "ETH/USDT", "BTC", "ETH/USDT2"
    assert [(s.fee, s.level, s.esn.units) for s in map(found.settings, symbols)] == [
        (0.3e-3, 0.99, 12),
        (0.2e-3, 0.9, 10),
        (0.3e-3, 0.8, 12),
        (0.1e-3, 0.8, 10),
    ]
    assert found.settings("BTC/USDT").esn.leak_rate == 0.5
    assert [found.settings(symbol).lags for symbol in ("A?[B]", "AAB")] == [5, 3]
    assert found.unmatched(["ETH/USDT", "AAB"]) == ["BTC/USDT", "BTC*", "A?[B]"]


def test_the_order_of_patterns_is_part_of_a_configuration():
    tables = {"A*": {"fee": 0.001}, "*B": {"fee": 0.002}}
    bench = Bench(streams=tables).send(*as_ticks("AB", [1, 2]))
    bench.send(Settings({"streams": dict(reversed(tables.items()))})).restart()
    assert bench.engine.streams["AB"].settings.fee == 0.001


def test_a_table_may_lean_on_a_wider_pattern_but_not_contradict_it():
    leaning = '[streams]\n"*/USDT".candles = true\n"*".interval = "1m"\n'
    assert config(leaning).settings("A/USDT").candles
    with pytest.raises(ConfigError, match=r"streams.\*/USDT: candles needs an interval"):
        config(leaning.replace('"*".', '"*/USD".'))
    with pytest.raises(ConfigError, match=r"streams.\*.fee"):
        config('[streams]\nA.level = 0.9\n"*".fee = "x"')
    with pytest.raises(ConfigError, match=r"streams.A, with streams.\*: its state would take"):
        config('[streams]\n"*".esn.units = 2000\nA = {lags = 64, horizons = [1,2,3,4,5,6,7,8]}')


def test_patterns_that_clash_on_one_symbol_are_a_listed_problem():
    tables = {"A*": {"calendar": "XNYS"}, "*B": {"zone": "Asia/Tokyo"}}
    bench = Bench(**new_config({"streams": tables}).model_dump(mode="json"))
    bench.send(*as_ticks("AB", [1]), *as_ticks("AC", [1])).restart()
    (problem,) = bench.engine.problems()
    assert (problem.kind, problem.symbol) == ("settings", "AB")
    assert problem.detail.endswith('of the calendar XNYS), so it goes without "A*"')
    assert bench.send(Settings({"streams": {"A*": {"fee": 0.001}}})).engine.problems() == []


def test_a_pattern_gives_hours_to_readers_too():
    found = config('[streams]\n"*.SA".session = "10:00-17:00"\n"X.SA".session = []')
    hours = PublishedHours(pack_hours(found, [])[HOURS_FIELD])
    noon, night = (hour * 3600 * 10**9 for hour in (12, 20))
    opens = [[hours.of(s).is_open(at) for at in (noon, night)] for s in ("A.SA", "X.SA", "B")]
    assert opens == [[True, False], [None, None], [None, None]]


def test_lateness_and_drivers_by_pattern_equal_those_by_name():
    table = {"lateness": "2s", "drivers": ["D"]}
    columns = as_ticks("D", predictable(80, 1)), as_ticks("A1", predictable(80))
    ticks = [tick for row in zip(*columns, strict=True) for tick in row]
    ticks[41], ticks[43] = ticks[43], ticks[41]
    benches = [Bench(streams={name: table}).send(*ticks) for name in ("A*", "A1")]
    by_pattern, by_name = (b.send(Heartbeat(), now=NOW + 5).steps("A1") for b in benches)
    assert len(by_pattern) == 80
    assert by_pattern.tobytes() == by_name.tobytes()


def test_a_backtest_applies_patterns_and_says_when_none_is_its_own():
    series = daily(np.random.default_rng(0).normal(0, 0.01, 200))["price"].rename("A/USDT")

    def run(name):
        return tickwise.backtest(series, config={"streams": {name: {"level": 0.8}}})

    by_pattern, by_name, misspelt = map(run, ("*/USDT", "A/USDT", "*/UDST"))
    assert by_pattern.forecasts.equals(by_name.forecasts)
    assert not by_pattern.forecasts.equals(misspelt.forecasts)
    assert by_pattern.notices == []
    assert misspelt.notices == ['no series here matches [streams."*/UDST"]']


def test_what_a_release_stored_opens_though_its_patterns_now_clash():
    tables = {"*": {"esn": {"units": 2000}}, "A": {"lags": 64, "horizons": [*range(1, 9)]}}
    settings = make_config({"streams": tables}).settings("A")
    assert (settings.lags, settings.esn) == (64, StreamSettings().esn)


def test_the_manual_lists_every_setting_as_it_is_declared():
    page = (ROOT / "docs/configuration.md").read_text().partition("| in place |")[2]
    rows = [line.split("|")[1:-1] for line in page.partition("\n\n")[0].splitlines()[2:]]
    listed = {name: "yes" in row[-1] for row in rows for name in re.findall(r"`(\w+)`", row[0])}
    assert listed == {name: name in IN_PLACE for name in StreamSettings.model_fields}


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("[streams.BRK.B]", r'write \[streams."BRK.B"\]'),
        ("[streams.A.esm]", "no such setting$"),
        ("defaults.max_streams = 5", "at the top of the file"),
        ('defaults.drivers = "T"', "should be a list in brackets, not 'T'"),
    ],
)
def test_a_common_slip_is_told_its_remedy(text, hint):
    with pytest.raises(ConfigError, match=hint):
        config(text)


def test_the_order_of_a_tables_keys_makes_no_new_configuration():
    keys = ["esn.units = 9", "fee = 0.001", "esn.leak_rate = 0.5"]
    assert config("\n".join(["[streams.A]", *keys])) == config(
        "\n".join(["[streams.A]", *keys[::-1]])
    )
