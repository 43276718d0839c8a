"""`calendar`, several sessions and `align`, against exchange_calendars itself."""

from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import tickwise
from support.engines import NOW, Bench
from support.series import changes, prices
from tickwise.core.config import Config, new_config
from tickwise.core.exchanges import load_schedules
from tickwise.core.schedule import Schedule
from tickwise.core.times import DAY, HOUR, MINUTE, SECOND, parse_time
from tickwise.errors import ConfigError
from tickwise.formats.records import Heartbeat, Reschedule, Settings
from tickwise.formats.rows import ForecastValues, StoredForecast

NAMES = ["XNYS", "BVMF", "XSHG", "XHKG", "CMES", "XASX", "24/5", "24/7"]
NEW_YORK, LUNCH = "America/New_York", ["09:30-11:30", "13:00-15:00"]


@cache
def reference(name):
    return exchange_calendars.get_calendar(name, "2018-01-01", "2019-12-31")


def schedule(name):
    return load_schedules([name], NOW * SECOND)[0]


def calendar_of(**settings):
    config = new_config({"defaults": settings})
    schedules = {name: schedule(name) for name in config.calendars()}
    return config.defaults.hours.with_schedule(schedules)


def grid(freq="30min"):
    """It holds changes of the clocks in New York and São Paulo, holidays and half days."""
    return pd.date_range("2018-10-01", "2019-01-10", freq=freq, tz="UTC", unit="ns")


def backtest(times, **settings):
    series = pd.Series(prices(changes(len(times))), times, name="A")
    return tickwise.backtest(series, config={"defaults": {"models": [], **settings}})


def periods(name):
    """Each as its session's date, its open and its close."""
    for day, row in reference(name).schedule.iterrows():
        edges = row.dropna().tolist()
        yield from ((day, *pair) for pair in zip(edges[::2], edges[1::2], strict=True))


def in_zone(times, zone):
    return list(times.dt.tz_convert(zone).dt.strftime("%H:%M"))


def ticks(times, symbol="A"):
    values = prices(changes(len(times))).tolist()
    return [
        {"symbol": symbol, "time": time.isoformat(), "value": value}
        for time, value in zip(times, values, strict=True)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_the_market_is_open_when_the_library_says(name):
    calendar, times = calendar_of(calendar=name), grid()
    assert [calendar.is_open(t) for t in times.asi8.tolist()] == list(
        times.isin(reference(name).minutes)
    )
    rows = calendar.schedule
    assert (rows.dtype, rows.flags.c_contiguous, rows.flags.writeable) == (np.int64, True, False)
    assert rows[0, 0] < parse_time("1990-12-31")
    assert len(calendar.exchange.packed) < 4000


@pytest.mark.parametrize("name", NAMES)
def test_only_a_session_of_calendar_refuses_and_it_takes_the_close(name):
    times = grid()
    times = times[times >= reference(name).next_open(times[0])]
    closes = [close for _, _, close in periods(name)]
    inside = times[times.isin(reference(name).minutes) | times.isin(closes)]
    learned = pd.DatetimeIndex(backtest(times, calendar=name, session="calendar").forecasts["time"])
    # After a weekend, nothing tells the first midnight from a date.
    dates = learned.difference(inside)
    assert inside.isin(learned).all()
    assert (learned.to_series().diff()[dates] >= pd.Timedelta("23h")).all()
    assert backtest(times[:500], calendar=name).summary()["rejected"] == {}


@pytest.mark.parametrize("name", ["XNYS", "XSHG", "XASX", "CMES"])
@pytest.mark.parametrize("stamp", ["date", "local midnight", "close"])
def test_daily_rows_are_taken_on_trading_days_however_they_are_stamped(name, stamp):
    days, found = pd.date_range("2018-10-01", "2019-01-10"), reference(name)
    sessions = found.sessions_in_range(days[0], days[-1])
    zone = "UTC" if stamp == "date" else found.tz
    times, expected = days.tz_localize(zone), sessions.tz_localize(zone)
    if stamp == "close":
        times = expected = pd.DatetimeIndex(found.closes[sessions])
    for more in ({}, {"interval": "1d"}):
        table = backtest(times, calendar=name, session="calendar", **more).forecasts
        assert list(table["time"]) == list(found.closes[sessions] if more else expected)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("align", ["midnight", "open"])
def test_bars_are_cut_at_each_close(name, align):
    times = grid("15min") + pd.Timedelta("1min")
    times, expected = times[times.isin(reference(name).minutes)], []
    for _, opens, close in periods(name):
        first = opens if align == "open" else opens.floor("h")
        expected += [*pd.date_range(first, close, freq="h", inclusive="neither"), close]
    ends = backtest(times, calendar=name, interval="1h", align=align).forecasts["time"]
    expected = pd.DatetimeIndex(sorted(set(expected)))
    assert list(ends) == list(expected[np.unique(expected.searchsorted(times))])


@pytest.mark.parametrize("name", ["XNYS", "XHKG", "CMES"])
@pytest.mark.parametrize(("interval", "rule"), [("1d", "D"), ("1w", "W-SUN")])
def test_bars_of_days_end_at_their_last_close(name, interval, rule):
    times = grid()
    times = times[times.isin(reference(name).minutes)]
    closes = pd.DatetimeIndex(reference(name).closes.resample(rule).last().dropna())
    ends = backtest(times, calendar=name, interval=interval).forecasts["time"]
    assert list(ends) == list(closes[np.unique(closes.searchsorted(times, "right"))])


def test_the_closing_print_ends_the_last_bar_and_later_ticks_count_from_the_close():
    clock = ["09:10", "09:30", "12:59", "13:00", "13:00", "13:20", "14:10"]
    times = pd.DatetimeIndex([f"2018-11-23 {each}" for each in clock], tz=NEW_YORK)
    table = backtest(times, calendar="XNYS", interval="1h", align="open").forecasts
    assert in_zone(table["time"], NEW_YORK) == ["09:30", "10:30", "13:00", "14:00", "15:00"]
    assert table["last"][2] == prices(changes(7))[4]


def test_a_closing_print_that_comes_after_its_bar_is_late():
    bench = Bench(defaults={"calendar": "XNYS", "interval": "1h"})
    before, at_close = ticks(
        pd.DatetimeIndex(["2018-11-23 12:59", "2018-11-23 13:00"], tz=NEW_YORK)
    )
    bench.send(before).send(Heartbeat(), at_close, now=NOW + 60)
    assert (len(bench.steps("A")), bench.reasons()) == (1, ["late"])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"interval": "1h"}, ["10:00", "11:00", "11:30", "14:00", "15:00"]),
        ({"interval": "1h", "align": "open"}, ["10:30", "11:30", "14:00", "15:00"]),
        ({"interval": "90m", "align": "open"}, ["11:00", "11:30", "14:30", "15:00"]),
        ({"interval": "1d"}, ["15:00"]),
    ],
)
@pytest.mark.parametrize(
    "hours", [{}, {"calendar": "XSHG"}, {"calendar": "XSHG", "session": "calendar"}]
)
def test_two_sessions_a_day(settings, expected, hours):
    times = pd.date_range("2018-11-05 00:05", periods=288, freq="10min", tz="Asia/Shanghai")
    result = backtest(times, **{"zone": "Asia/Shanghai", "session": LUNCH} | settings | hours)
    assert in_zone(result.forecasts["time"], "Asia/Shanghai") == 2 * expected
    assert result.summary()["rejected"] == {"session": 288 - 48}


def test_a_night_session_belongs_to_the_next_day():
    times = pd.date_range("2018-11-05 21:00", "2018-11-07 14:00", freq="30min", tz="UTC")
    result = backtest(times, session=["21:00-02:30", "09:00-11:30", "13:30-15:00"], interval="1d")
    assert list(result.forecasts["time"].dt.strftime("%d %H:%M")) == ["06 15:00", "07 15:00"]


@pytest.mark.parametrize(
    "hours", [{"calendar": "XSHG"}, {"zone": "Asia/Shanghai", "session": LUNCH}]
)
@pytest.mark.parametrize(
    ("opens", "length", "ends"),
    [
        ("11:00", 1, "11:30"),
        ("11:00", 2, "11:30"),
        ("09:30", 4, "13:30"),  # it holds trades from after lunch
        ("14:30", 1, "15:00"),
        ("09:30", 24, "15:00"),
        ("00:00", 24, "15:00"),
    ],
)
def test_a_candle_ends_at_a_close(hours, opens, length, ends):
    opens, ends = (parse_time(f"2018-11-05T{each}+08:00") for each in (opens, ends))
    assert calendar_of(**hours).candle_end(opens, length * HOUR) == ends


def test_a_half_day_cuts_a_candle():
    calendar, opens = calendar_of(calendar="XNYS"), parse_time("2018-11-23T12:30-05:00")
    assert calendar.candle_end(opens, HOUR) == opens + 30 * MINUTE


def test_past_its_end_a_calendar_is_as_none():
    strict = calendar_of(calendar="XNYS", session="calendar", align="open", interval="1h")
    plain = calendar_of(zone=NEW_YORK)
    for time in (strict.exchange.end + 3 * DAY + MINUTE, strict.exchange.start - 3 * DAY):
        assert (strict.is_open(time), strict.in_session(np.array([time]))[0]) == (None, True)
        for length in (HOUR, DAY, 7 * DAY):
            assert strict.bar_end(time, length) == plain.bar_end(time, length)
            assert strict.candle_end(time, length) == plain.candle_end(time, length)


def test_a_history_that_does_not_fit_its_calendar_is_pointed_out():
    local = pd.date_range("2018-11-05 09:30", periods=390, freq="min")
    assert backtest(local.tz_localize(NEW_YORK), calendar="XNYS").notices == []
    assert "--zone America/New_York" in backtest(local, calendar="XNYS").notices[0]
    early = pd.bdate_range("1990-11-01", periods=60)
    assert "runs from 1990-12-03" in backtest(early, calendar="XSHG").notices[-1]


STRICT = {"calendar": "XNYS", "zone": NEW_YORK, "session": "calendar"}


def without_a_day(day):
    whole = schedule("XNYS")
    kept = whole.days != parse_time(day) // DAY
    return Schedule.of("XNYS", whole.periods[kept], whole.days[kept])


def test_batches_and_restarts_change_nothing_across_a_new_schedule():
    tables = {
        "defaults": STRICT,
        "streams": {"B": {"interval": "2h", "align": "open", "drivers": ["A"]}},
    }
    days = pd.bdate_range("2018-10-01", "2018-11-16", tz="UTC")
    hours = pd.date_range("2018-11-19", "2018-12-01", freq="h", tz="UTC")
    times = days.append(hours)
    records = [t for pair in zip(ticks(times), ticks(times, "B"), strict=True) for t in pair]
    records.insert(100, Reschedule(without_a_day("2018-11-27").packed))
    whole, pieces = Bench(**tables).send(*records), Bench(**tables)
    for start in range(0, len(records), 7):
        pieces.send(*records[start : start + 7]).restart()
    for symbol in "AB":
        assert whole.steps(symbol).tobytes() == pieces.steps(symbol).tobytes()
    learned = whole.steps("A")["time"]
    assert list(learned[: len(days)]) == list(days.as_unit("ns").asi8)
    assert parse_time("2018-11-27") // DAY not in learned // DAY
    assert pieces.engine.drivers["A"].rows["time"].tolist() == list(learned)


def test_a_schedule_that_ends_sooner_or_is_damaged_or_unused_is_not_taken():
    whole, bench = schedule("XNYS"), Bench(defaults=STRICT)
    shorter = Schedule.of("XNYS", whole.periods[:-1], whole.days[:-1])
    offered = shorter.packed, schedule("BVMF").packed, whole.packed[:-9], b""
    bench.send(*map(Reschedule, offered))
    assert bench.engine.shared.schedules == {"XNYS": whole.packed}
    assert bench.reasons() == ["invalid"] * 2
    assert bench.send(Settings({})).engine.shared.schedules == {}


def test_a_stream_that_has_learned_takes_a_calendar_in_place():
    times = pd.date_range("2018-11-19", "2018-11-24", freq="30min", tz="UTC")
    bench = Bench(defaults={"interval": "1h"}).send(*ticks(times)[:144])
    config = {"defaults": STRICT | {"interval": "1h", "align": "open"}}
    bench.send(Settings(config, (schedule("XNYS").packed,)), *ticks(times)[144:])
    bench.send(Heartbeat(), now=NOW + 60)
    ends = pd.Series(pd.to_datetime(bench.steps("A")["time"][72:], utc=True))
    assert in_zone(ends, NEW_YORK) == ["10:30", "11:30", "12:30", "13:00"]
    assert (bench.engine.streams["A"].generation, bench.engine.problems()) == (1, [])


def test_streams_share_a_calendar_and_none_saves_it():
    bench, plain = Bench(defaults={"calendar": "XNYS"}), Bench()
    for each in (bench, plain):
        each.send(*({"symbol": f"S{n}", "value": 1} for n in range(50))).restart()
    assert len({id(stream.calendar) for stream in bench.engine.streams.values()}) == 1
    assert sum(map(len, bench.save().values())) < sum(map(len, plain.save().values())) + 4000


@pytest.mark.parametrize(
    ("hours", "stepped", "pace", "now", "expected"),
    [
        (STRICT, "21T16:00", HOUR, "23T09:30", True),  # over Thanksgiving
        (STRICT, "21T16:00", HOUR, "23T12:59", True),
        (STRICT, "21T16:00", HOUR, "26T09:30", False),  # it missed a whole session
        (STRICT, "21T15:59:59", 3 * SECOND, "23T09:30:10", True),
        (STRICT, "21T15:59:59", 3 * SECOND, "23T09:31", False),
        (STRICT, "21T12:00", 3 * SECOND, "23T09:30", False),  # it died while the market was open
        ({"zone": NEW_YORK, "session": LUNCH}, "21T11:30", MINUTE, "21T13:03", True),
        ({"zone": NEW_YORK, "session": LUNCH}, "21T11:30", MINUTE, "21T13:05", False),
        ({"calendar": "24/7"}, "21T18:59", MINUTE, "21T19:04", False),
    ],
)
def test_the_first_step_after_a_break_is_given_its_time(hours, stepped, pace, now, expected):
    stepped, now = (parse_time(f"2018-11-{each}-05:00") for each in (stepped, now))
    values = ForecastValues({"time": stepped}, (), [])
    times = stepped, stepped + 4 * pace
    stored = StoredForecast("A", 1, *times, None, lambda: values, None, calendar_of(**hours))
    assert (stored.stale_reason(now), stored.market_open(now)) == ("silent", True)
    assert stored.is_resuming(now) == expected


def test_a_calendar_gives_its_own_name_and_zone_to_those_that_have_it():
    streams = {
        "A": {"calendar": "bmf"},
        "B": {"zone": "US/Eastern"},
        "C": {"calendar": "none", "session": []},
        "D": {"calendar": "none", "zone": "Asia/Tokyo"},
    }
    config = new_config(
        {"defaults": {"calendar": "NYSE", "session": "calendar"}, "streams": streams}
    )
    assert [config.settings(symbol).hours[:3] for symbol in "ABCD"] == [
        ("America/Sao_Paulo", "BVMF", "calendar"),
        (NEW_YORK, "XNYS", "calendar"),
        ("UTC", None, None),
        ("Asia/Tokyo", None, "calendar"),
    ]
    assert new_config(config.model_dump(mode="json")) == config
    for symbol in "AE":
        assert config.with_given(symbol, calendar="XLON").settings(symbol).zone == "Europe/London"
    assert Config().with_given(None, calendar="XLON").defaults.zone == "Europe/London"


def test_a_default_need_only_be_of_use_to_one_stream():
    streams = {"A": {"calendar": "XNYS", "interval": "1h"}, "B": {"level": 0.9}}
    new_config({"defaults": {"session": "calendar", "align": "open"}, "streams": streams})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"calendar": "XNYZ"}, "calendar: 'XNYZ' is not a calendar.*near names are .*XNYS"),
        ({"calendar": "B3"}, "near names are BVMF"),
        ({"calendar": ""}, 'write one like "XNYS"'),
        ({"calendar": 3}, "calendar: input should be a valid string"),
        ({"calendar": "BVMF", "zone": "UTC"}, "zone: 'UTC' disagrees.*America/Sao_Paulo"),
        ({"session": "calendar"}, 'session: "calendar" needs a calendar'),
        ({"session": ["09:00-12:00", "11:00-15:00"]}, "'09:00-12:00' and '11:00-15:00' overlap"),
        ({"session": ["01:00-03:00", "22:00-02:00"]}, "overlap"),
        ({"session": ["09:00-10:00"] * 2}, "overlap"),
        ({"session": ["09:00-10:00", "calendar"]}, '"calendar" alone'),
        ({"session": [9]}, "session: a session is text"),
        ({"align": "close"}, "align: input should be 'midnight' or 'open'"),
        ({"align": "open", "interval": "1h"}, "needs a calendar or a session"),
        ({"align": "open", "calendar": "XNYS"}, "needs an interval of less than a day"),
        ({"align": "open", "session": LUNCH, "interval": "1h", "candles": True}, "on candles"),
    ],
)
def test_a_bad_or_useless_setting_is_named(table, words):
    for where, tables in (
        ("defaults", {"defaults": table}),
        ("streams.A", {"streams": {"A": table}}),
    ):
        with pytest.raises(ConfigError, match=f"^{where}.*{words}"):
            new_config(tables)


def test_a_zone_must_agree_with_an_inherited_calendar():
    with pytest.raises(ConfigError, match=r'streams\.A\.zone.*calendar = "none"'):
        new_config({"defaults": {"calendar": "XNYS"}, "streams": {"A": {"zone": "Asia/Tokyo"}}})
