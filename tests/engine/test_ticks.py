import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwise.core.tick_fields import Tick
from tickwise.core.ticks import parse_tick
from tickwise.core.times import EARLIEST, LATEST, SECOND, format_time, parse_time
from tickwise.errors import BadTick
from tickwise.formats.records import encode_tick


def parse(**fields):
    return parse_tick(json.dumps({"symbol": "A"} | fields).encode())


@pytest.mark.parametrize(
    "time",
    [
        "2020-03-23T16:00:00Z",
        "2020-03-23t16:00:00z",
        "2020-03-23T21:30:00+05:30",
        "2020-03-23 13:00:00.000-03:00",
        1584979200,
        1584979200.0,
        1584979200_000,
        "1584979200000",
        1584979200_000_000,
        1584979200_000_000_000,
    ],
)
def test_one_instant_in_any_spelling_is_the_same_time(time):
    assert parse(time=time, value=1).time == 1584979200 * SECOND


def test_fractions_of_a_second_are_exact():
    assert parse_time("1970-01-01T00:00:01.123456789Z") == 1_123_456_789
    assert parse_time(1584979200.123) == 1584979200_123_000_000


def test_value_may_be_a_price_a_mid_or_text():
    assert parse(price=2.5, other={"ignored": [1]}).value == 2.5
    assert parse(bid=2, ask=3).value == 2.5
    assert parse(price="2.50").value == 2.5


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({}, "value"),
        ({"value": "abc"}, "value"),
        ({"value": True}, "value"),
        ({"value": math.nan}, "value"),
        ({"price": math.inf}, "price"),
        ({"value": 1e200}, "value"),
        ({"value": 10**400}, "value"),
        ({"bid": 1}, "ask"),
        ({"bid": 0, "ask": 5}, "bid"),
        ({"value": 1, "symbol": ""}, "symbol"),
        ({"value": 1, "symbol": "x" * 65}, "symbol"),
        ({"value": 1, "symbol": "a\nb"}, "symbol"),
        ({"value": 1, "symbol": "\ud800"}, "symbol"),
        ({"value": 1, "symbol": 7}, "symbol"),
        ({"value": 1, "time": "yesterday"}, "time"),
        ({"value": 1, "time": "2020-03-23T16:00:00"}, "time"),
        ({"value": 1, "time": "9999-01-01T00:00:00Z"}, "time"),
        ({"value": 1, "known_at": [1]}, "known_at"),
        ({"value": 1, "id": "x" * 200}, "id"),
    ],
)
def test_a_bad_tick_names_its_field(fields, field):
    with pytest.raises(BadTick) as caught:
        parse(**fields)
    assert caught.value.field == field


def test_a_nan_in_an_optional_field_is_no_value():
    assert parse(value=1, volume=math.nan).volume is None


times = st.integers(EARLIEST, LATEST)
numbers = st.floats(-1e100, 1e100)
symbols = st.text(min_size=1, max_size=64).filter(lambda s: s.isprintable() and s.strip())
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)
names = st.sampled_from(["symbol", "time", "value", "price", "bid", "ask", "id", "known_at", "low"])


@given(times)
def test_any_time_survives_being_written(time):
    assert parse_time(format_time(time)) == time


@given(
    st.builds(
        Tick,
        symbols,
        st.none() | times,
        numbers,
        known_at=st.none() | times,
        volume=st.none() | numbers,
        id=st.none() | st.text(max_size=128),
    )
)
def test_any_tick_survives_the_log(tick):
    assert parse_tick(encode_tick(tick)) == tick


@given(
    st.binary()
    | st.dictionaries(names, anything, max_size=2).map(
        lambda odd: json.dumps({"symbol": "A", "value": 1} | odd).encode()
    )
)
def test_any_message_is_a_sound_tick_or_a_clear_refusal(message):
    try:
        tick = parse_tick(message)
    except BadTick as error:
        complaint = str(error).encode()
    else:
        complaint = None
        assert math.isfinite(tick.value)
        assert parse_tick(encode_tick(tick)) == tick
    assert complaint != b""
