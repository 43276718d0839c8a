"""Reading and admitting by columns give what one tick at a time would."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.engines import NOW, Bench
from tickwise.api.batches import read_batch
from tickwise.api.refusals import Refusal
from tickwise.core.columns import TickColumns
from tickwise.core.tick_fields import FIELDS, Tick, json_schema
from tickwise.core.ticks import parse_tick
from tickwise.core.times import EARLIEST, LATEST, format_time, format_times
from tickwise.errors import BadTick
from tickwise.formats.batches import decode_batch
from tickwise.formats.records import Heartbeat, Reset, encode_control, encode_tick
from tickwise.sources.route.routes import make_route

NUMBERS = st.sampled_from([None, 1.5, 0, -2, "3.5", "nan", 1e200, True, [1]])
UTC = ["2020-03-23T16:00:00Z", "1969-12-31T23:59:59.123456789Z", "2020-02-29T00:00:00.5Z"]
ODD = [
    "2021-02-29T00:00:00Z",
    "2020-01-01T24:00:00Z",
    "2016-12-31T23:59:60Z",
    "2020-01-01T00:00:00",
]
ODD += ["2020-01-01T00:00:00+05:30", "2020-01-01", f"{UTC[0]} {UTC[0]}", "", 1584979200, 1.5, None]
EPOCHS = [1584979200, 1584979201, 1584979200250, 9 * 10**9, -1, 10**30]


def ticks_with(times):
    optional = dict.fromkeys(("value", "price", "bid", "ask", "high", "low"), NUMBERS)
    optional |= {"id": st.sampled_from([7, "", "x", "x" * 129]), "known_at": times}
    optional |= dict.fromkeys(("timestamp", "ts", "closed"), times | NUMBERS)
    optional |= dict.fromkeys(("bid_size", "ask_size", "volume"), NUMBERS)
    optional["side"] = st.sampled_from(["buy", "sell", "SELL", "x", 1, None])
    optional["inputs"] = st.dictionaries(st.sampled_from(["a", "b", "", "\n"]), NUMBERS) | NUMBERS
    symbols = st.sampled_from(["A", "A", "é/1", " ", "x" * 65, "a\nb", None])
    return st.lists(
        st.fixed_dictionaries(
            {"symbol": symbols, "time": st.one_of(times, times, st.none())}, optional=optional
        ),
        min_size=1,
        max_size=6,
    )


def fields_at(ticks, row):
    columns = {name: getattr(ticks, name) for name in TickColumns.__slots__}
    absent = {"market": np.full(6, np.nan), "inputs": None}
    return {name: absent[name] if c is None else c[row] for name, c in columns.items()}


@settings(max_examples=400)
@given(
    st.one_of(
        ticks_with(st.sampled_from(times)) for times in (UTC, UTC + ODD[:3], UTC + ODD, EPOCHS)
    )
)
def test_a_batch_is_read_as_each_of_its_ticks_is(ticks):
    records = [json.dumps(tick).encode() for tick in ticks]
    (logged,) = decode_batch([(0, 0, record) for record in records])
    for row, record in enumerate(records):
        try:
            alone, problem = TickColumns.of([parse_tick(record)]), None
        except BadTick as error:
            problem = str(error)
        assert (logged.refusals[row].detail if row in logged.refusals else None) == problem
        if not problem:
            np.testing.assert_equal(fields_at(logged.ticks, row), fields_at(alone, 0))
            assert logged.ignored.get(row, ()) == parse_tick(record).ignored


@settings(max_examples=200)
@given(st.one_of(ticks_with(st.sampled_from(times)) for times in (UTC, UTC + ODD, EPOCHS)))
def test_a_post_is_logged_as_each_of_its_ticks_would_be(ticks):
    records, expected = [], []
    for record in (json.dumps(tick).encode() for tick in ticks):
        with suppress(BadTick):
            expected.append(encode_tick(parse_tick(record)))
            records.append(record)
    _, logged = read_batch(b"[%s]" % b",".join(records), 10, 0)
    assert sorted(record for _, record in logged) == sorted(expected)


@pytest.mark.parametrize("bad", [b'{"symbol":"A"}', b"1", b"[" * 17 + b"]" * 17])
@pytest.mark.parametrize("index", [3, 2500])
def test_a_post_is_refused_at_its_first_bad_tick(index, bad):
    records = [b'{"symbol":"A","value":1}'] * index + [bad, b"{}"]
    with pytest.raises(Refusal, match=f"tick {index}: "):
        read_batch(b"[%s]" % b",".join(records), 5000, 0)


@pytest.mark.parametrize(
    "times",
    [
        ["2020-02-28T10:00:00.250Z", "2020-02-29T23:59:59.999Z"],
        ["2020-02-28T10:00:00Z", "2021-02-29T10:00:00Z"],
        ["2020-02-28T10:00:00Z", "9020-02-28T10:00:00Z", "1020-02-28T10:00:00Z"],
        ["2020-02-28T10:00:00Z", "2020-02-28T10:00:00Z 2020-02-28T10:00:00Z", ""],
    ],
)
def test_times_of_one_width_are_read_as_each_is(times):
    ticks = [{"symbol": "A", "time": time, "value": 1} for time in times]
    test_a_batch_is_read_as_each_of_its_ticks_is.hypothesis.inner_test(ticks)


@given(
    st.lists(st.tuples(st.integers(EARLIEST, LATEST), st.sampled_from([1, 10**3, 10**6, 10**9])))
)
def test_a_column_of_times_is_written_as_each_is(rounded):
    times = [time - time % unit for time, unit in rounded]
    assert format_times(np.array(times, np.int64)) == list(map(format_time, times))


def test_every_declared_field_is_in_the_columns_the_schema_and_a_route():
    given = {"symbol": "A", "id": "7", "side": "sell", "closed": True, "inputs": {"x": 1.5}}
    tick = Tick(**{name: number for number, name in enumerate(FIELDS, 1)} | given)
    (logged,) = decode_batch([(0, 0, encode_tick(tick))])
    assert logged.ticks.ticks() == [tick]
    assert json_schema()["properties"].keys() == FIELDS.keys() | {"price", "timestamp", "ts"}
    paths = dict.fromkeys(FIELDS.keys() - {"id", "inputs"}, "x")
    assert make_route({"topic": "t", "fields": paths}).tick_paths().keys() >= paths.keys()


def test_a_post_cannot_put_a_control_record_in_the_log():
    body = encode_control(Reset("A"))[:-1] + b',"symbol":"A","value":1}'
    assert read_batch(body, 10, 0)[1] == [("A", b'{"symbol":"A","value":1.0}')]


TABLES = {
    "max_streams": 4,
    "streams": {"A": {"drivers": ["D"]}, "B": {"interval": "3s", "drivers": ["A"]}},
}
TICK = st.fixed_dictionaries(
    {
        "symbol": st.sampled_from("ABCDE"),
        "time": st.integers(1, 12) | st.just(NOW + 999),
        "value": st.sampled_from([1, 2, 3, 0, "x"]),
    },
    optional={"id": st.sampled_from(["1", "2", "file:1"]), "high": st.just(4), "low": st.just(0.5)},
)


@settings(max_examples=150)
@given(
    st.lists(st.one_of(TICK, TICK, TICK, st.sampled_from([Reset("A"), Heartbeat()])), max_size=40)
)
def test_one_batch_is_admitted_as_single_ticks_are(records):
    whole, single = Bench(**TABLES).send(*records), Bench(**TABLES)
    for record in records:
        single.send(record)
    assert whole.rejects == single.rejects
    assert whole.to_copy == single.to_copy
    assert whole.save() == single.save()
