"""Avro, Protobuf and JSON, as Confluent's serializers write them, through a loopback registry."""

import json
import random
import ssl
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer

from support.processes import eventually, free_port
from support.registry import Registry, logical, message_classes, record
from support.routing import routed
from support.secured import Certificates
from support.service import Api, router
from tickwise.core.tick_fields import Tick
from tickwise.core.times import SECOND, parse_time
from tickwise.errors import ConfigError, Unavailable
from tickwise.formats.records import Unrouted
from tickwise.sources.route.selection import PassedOver

NOON = datetime(2023, 6, 15, 12, tzinfo=UTC)
AT = int(NOON.timestamp()) * SECOND
SIMPLE = record("Simple", symbol="string", price="double")
IN_HEADER = {"schema.id.serializer": header_schema_id_serializer}
PASSWORD = "registry p@ss"

MESSAGES = message_classes(
    """name: "shop/venue.proto" package: "shop" syntax: "proto3"
    enum_type { name: "Kind" value { name: "TRADE" number: 0 } value { name: "BUST" number: 1 } }
    """,
    """name: "shop/instrument.proto" package: "shop" syntax: "proto3" dependency: "shop/venue.proto"
    message_type { name: "Instrument"
      field { name: "ticker" number: 1 type: TYPE_STRING }
      field { name: "usual" number: 2 type_name: ".shop.Kind" } }
    """,
    """name: "feed.proto" package: "feed" syntax: "proto3"
    dependency: ["shop/venue.proto", "shop/instrument.proto", "google/protobuf/timestamp.proto",
      "google/protobuf/wrappers.proto", "google/type/date.proto", "google/type/money.proto",
      "confluent/type/decimal.proto", "confluent/meta.proto"]
    message_type { name: "Plain"
      field { name: "symbol" number: 1 type: TYPE_STRING }
      field { name: "time" number: 2 type: TYPE_INT64 }
      field { name: "price" number: 3 type: TYPE_FLOAT }
      field { name: "bid" number: 4 type: TYPE_DOUBLE }
      field { name: "ask" number: 5 type: TYPE_DOUBLE }
      field { name: "bid_size" number: 6 type: TYPE_DOUBLE }
      field { name: "low" number: 7 type: TYPE_DOUBLE }
      field { name: "known_at" number: 8 type: TYPE_INT64 }
      field { name: "volume" number: 9 type: TYPE_DOUBLE oneof_index: 0 proto3_optional: true }
      oneof_decl { name: "_volume" } }
    message_type { name: "Batch"
      field { name: "symbol" number: 1 type: TYPE_STRING }
      field { name: "ticks" number: 2 label: LABEL_REPEATED type_name: ".feed.Plain" }
      nested_type { name: "Unused" }
      nested_type { name: "Trade"
        field { name: "instrument" number: 1 type_name: ".shop.Instrument" }
        field { name: "kind" number: 2 type_name: ".shop.Kind" }
        field { name: "at" number: 3 type_name: ".google.protobuf.Timestamp" }
        field { name: "exact" number: 4 type_name: ".confluent.type.Decimal" oneof_index: 0 }
        field { name: "money" number: 5 type_name: ".google.type.Money" oneof_index: 0 }
        field { name: "volume" number: 6 type_name: ".google.protobuf.DoubleValue" }
        field { name: "known_at" number: 7 type_name: ".google.type.Date" }
        field { name: "inputs" number: 8 label: LABEL_REPEATED
          type_name: ".feed.Batch.Trade.InputsEntry" }
        nested_type { name: "InputsEntry" options { map_entry: true }
          field { name: "key" number: 1 type: TYPE_STRING }
          field { name: "value" number: 2 type: TYPE_DOUBLE } }
        oneof_decl { name: "price" } } }
    """,
    """name: "old.proto" syntax: "proto2"
    message_type { name: "Old"
      field { name: "symbol" number: 1 type: TYPE_STRING default_value: "USUAL" }
      field { name: "price" number: 2 type: TYPE_DOUBLE } }
    """,
)
Plain, Batch, Trade = map(MESSAGES, ("feed.Plain", "feed.Batch", "feed.Batch.Trade"))


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


@pytest.fixture
def avro(registry):
    return partial(routed, format="avro", settings={"schema_registry_url": registry.url})


@pytest.fixture
def protobuf(avro):
    return partial(avro, format="protobuf")


def test_avro_has_decimals_unions_enums_maps_and_short_floats(registry, avro):
    size = {"type": "fixed", "name": "Size", "size": 8}
    schema = record(
        "shop.Trade",
        symbol=["null", "string"],
        price=["null", "string", logical("bytes", "decimal", precision=12, scale=4)],
        volume=size | {"logicalType": "decimal", "precision": 10, "scale": 2},
        side={"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]},
        book=["null", record("Book", bid="float", ask="float", bid_size="Size")],
        inputs={"type": "map", "values": "double"},
        valid_until=logical("long", "timestamp-millis"),
    )
    value = {"symbol": "A", "price": Decimal("-41.1001"), "volume": Decimal("2.50"), "side": "SELL"}
    value |= {"book": {"bid": 41.1, "ask": 41.2, "bid_size": Decimal("3.00")}}
    value |= {"inputs": {"funding": 0.5}, "valid_until": 2**63 - 1}
    records = (
        registry.avro(schema, value),
        registry.avro(schema, value | {"price": None, "book": None}),
    )
    fields = {name: f"book.{name}" for name in ("bid", "ask", "bid_size")} | {"value": "price"}
    tick, refused = avro(*records, fields=fields)
    quote = {"bid": 41.1, "ask": 41.2, "bid_size": 3, "side": "sell", "inputs": {"funding": 0.5}}
    assert tick == Tick("A", 5 * SECOND, -41.1001, volume=2.5, id="t/0/0", **quote)
    assert refused.detail == "topic t, partition 0, offset 1: value (price): it is missing"
    assert json.loads(refused.message)["side"] == "SELL"


@pytest.mark.parametrize(
    ("kind", "sent", "time"),
    [
        (logical("long", "timestamp-millis"), NOON, AT),
        (
            logical("long", "timestamp-millis"),
            datetime(1971, 1, 1, tzinfo=UTC),
            parse_time("1971-01-01"),
        ),
        (logical("long", "timestamp-micros"), NOON.replace(microsecond=7), AT + 7000),
        (logical("long", "timestamp-nanos"), AT + 7, AT + 7),
        (logical("long", "local-timestamp-micros"), AT // 1000, AT - 9 * 3600 * SECOND),
        (["null", logical("int", "date")], date(2023, 6, 15), parse_time("2023-06-14T15:00:00Z")),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 19523, AT - 21 * 3600 * SECOND),
        (
            {"type": "long", "connect.name": "io.debezium.time.NanoTimestamp"},
            AT,
            AT - 9 * 3600 * SECOND,
        ),
        (logical("long", "unheard-of"), AT // SECOND, AT),
    ],
)
def test_avro_times_are_read_by_their_type(registry, avro, kind, sent, time):
    written = registry.avro(record("T", time=kind, value="int"), {"time": sent, "value": 1})
    assert avro(written, symbol="A", zone="Asia/Tokyo")[0].time == time


def test_an_avro_local_time_needs_a_zone(registry, avro):
    schema = record("T", time=logical("long", "local-timestamp-millis"), value="int")
    written = registry.avro(schema, {"time": AT // 10**6, "value": 1})
    detail = avro(written, symbol="A")[0].detail
    assert 'has no zone. Give the route the zone of its clock, such as zone = "' in detail


def test_debezium_in_avro(registry, avro):
    exact = record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
    row = record("Value", day="int", close=exact)
    schema = record("Envelope", before=["null", row], after=["null", "Value"], op="string")
    value = {"day": 19523, "close": {"scale": 3, "value": b"HD"}}
    events = (
        {"before": None, "after": value, "op": "c"},
        {"before": value, "after": None, "op": "d"},
    )
    records = [*(registry.avro(schema, event) for event in events), None]
    key = registry.avro(record("Key", ticker="string"), {"ticker": "ACME"}, field="key")
    fields = {"time": "after.day", "value": "after.close"}
    assert avro(*records, key=key, symbol_from_key=True, fields=fields) == [
        Tick("ACME", parse_time("2023-06-15"), 18.5, id="t/0/0"),
        PassedOver("t", "deletion"),
        PassedOver("t", "tombstone"),
    ]


def test_avro_references_are_followed_through_a_diamond_and_a_union(registry, avro):
    def registered(schema, *references):
        subject = f"shared/{schema['name']}"
        registry.client.register_schema(
            subject, Schema(json.dumps(schema), "AVRO", list(references))
        )
        return SchemaReference(schema["name"], subject, 1)

    money = registered(record("a.Money", amount=logical("bytes", "decimal", precision=9, scale=2)))
    trade = registered(record("b.Trade", symbol="string", px="a.Money"), money)
    fee = registered(record("b.Fee", charged="a.Money"), money)
    values = {"symbol": "A", "px": {"amount": Decimal("7.25")}}, {"charged": {"amount": Decimal(1)}}
    records = [registry.avro(["b.Trade", "b.Fee"], value, [trade, fee]) for value in values]
    tick, other = avro(*records, fields={"value": "px.amount"}, where={"symbol": "A"})
    assert (tick.value, other) == (7.25, PassedOver("t", "where"))


def test_a_recursive_schema_is_read_but_not_to_any_depth(registry, avro):
    schema = record("Leg", price="float", next=["null", record("Link", leg="Leg")])
    value = {"price": 1.1, "next": {"leg": {"price": 2.2, "next": None}}}
    good = registry.avro(schema, value)
    deep = good[:5] + good[5:10] * 150_000 + good[10:]
    tick, refused = avro(good, deep, symbol="A", fields={"value": "next.leg.price"})
    assert tick.value == 2.2
    assert refused.detail.endswith("it is nested too deeply")


@pytest.mark.parametrize(("items", "item"), [("null", None), (record("Empty"), {})])
def test_a_damaged_count_of_items_that_take_no_bytes_is_refused(registry, avro, items, item):
    schema = record("T", symbol="string", value="float", flags={"type": "array", "items": items})
    good = registry.avro(schema, {"symbol": "A", "value": 1.1, "flags": [item] * 2})
    tick, refused = avro(good, good[:-2] + b"\xfe" * 8 + b"\x01\x00")
    assert tick.value == 1.1
    assert refused.detail.endswith("its arrays claim more than 1,000,000 items")


def test_each_record_is_read_by_its_own_version_which_is_fetched_once(registry, avro):
    first = record("T", symbol="string", px="int")
    second = record("T", venue="string", last="double", symbol="string")
    second["fields"][1]["aliases"] = ["px"]
    third = record("T", symbol="string", close=logical("bytes", "decimal", precision=4, scale=1))
    records = [
        registry.avro(first, {"symbol": "A", "px": 1}),
        registry.avro(second, {"symbol": "A", "last": 2.5, "venue": "X"}),
        registry.avro(third, {"symbol": "A", "close": Decimal("3.5")}),
    ]
    registry.requests.clear()
    ticks = avro(*records * 2, fields={"value": ["close", "px"]})
    assert [tick.value for tick in ticks] == [1, 2.5, 3.5] * 2
    assert len(registry.requests) == 3


def test_a_nested_protobuf_message_with_references_and_well_known_types(registry, protobuf):
    shared = {"instrument": {"ticker": "ACME"}, "at": {"seconds": AT // SECOND, "nanos": 7}}
    extras = {"volume": {"value": 0}, "inputs": {"funding": 0}}
    extras |= {"known_at": {"year": 2023, "month": 6, "day": 16}}
    messages = (
        Trade(**shared, **extras, exact={"value": b"HD", "scale": 3}),
        Trade(**shared, money={"units": -2, "nanos": -250_000_000}),
        Trade(**shared, money={"units": 2}, kind="BUST"),
        Trade(**shared, money={"units": 2}, kind=9),
        Trade(instrument={"ticker": "ACME"}, money={"units": 2}),
    )
    records = [registry.protobuf(message) for message in messages]
    assert records[0][5:8] == b"\4\2\2", "the indexes [1, 1]"
    fields = {"symbol": "instrument.ticker", "time": "at", "value": ["exact", "money"]}
    *found, timeless = protobuf(*records, fields=fields, where={"kind": "TRADE"})
    known = {"known_at": parse_time("2023-06-16"), "volume": 0, "inputs": {"funding": 0}}
    assert found == [
        Tick("ACME", AT + 7, 18.5, id="t/0/0", **known),
        Tick("ACME", AT + 7, -2.25, id="t/0/1"),
        *[PassedOver("t", "where")] * 2,
    ]
    assert timeless.detail.endswith("time (at): it is missing")


def test_proto3_defaults_are_zeros_only_where_a_zero_can_be_meant(registry, protobuf):
    messages = (
        Plain(symbol="A", price=41.1, time=AT),
        Plain(symbol="A", bid=1, ask=2, volume=0),
        Plain(symbol="A"),
        Plain(symbol="A", bid=1),
        Plain(price=1),
    )
    trade, quote, zero, half, nameless = protobuf(*map(registry.protobuf, messages))
    assert trade == Tick("A", AT, 41.1, id="t/0/0")
    assert quote == Tick("A", 5 * SECOND, 1.5, id="t/0/1", bid=1, ask=2, bid_size=0, volume=0)
    assert zero == Tick("A", 5 * SECOND, 0, id="t/0/2")
    assert half.detail.endswith("a mid needs both sides")
    assert nameless.detail.endswith("symbol: it is missing")


def test_repeated_messages_take_an_unset_field_from_their_record(registry, protobuf):
    batch = registry.protobuf(Batch(symbol="A", ticks=[{"price": 1}, {"symbol": "B", "price": 2}]))
    assert [(t.symbol, t.value) for t in protobuf(batch, array="ticks")] == [("A", 1), ("B", 2)]


def test_proto2_has_the_defaults_that_it_declares_and_no_others(registry, protobuf):
    old = MESSAGES("Old")
    tick, refused = protobuf(registry.protobuf(old(price=2)), registry.protobuf(old()))
    assert (tick.symbol, tick.value) == ("USUAL", 2)
    assert "value: it is missing" in refused.detail


def test_a_keys_format_is_its_own(registry, avro):
    keys = (
        registry.avro({"type": "string"}, "ACME", field="key"),
        registry.avro({"type": "long"}, 25, field="key"),
        registry.json("ACME", field="key"),
        registry.protobuf(MESSAGES("shop.Instrument")(ticker="ACME"), field="key"),
    )
    value, route = registry.json({"value": 1}), {"format": "json", "symbol_from_key": True}
    symbols = [avro(value, key=key, **route)[0].symbol for key in keys[:3]]
    assert symbols == ["ACME", "25", "ACME"]
    assert avro(value, key=keys[3], key_field="ticker", **route)[0].symbol == "ACME"


@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
def test_a_schema_may_be_named_in_a_header(registry, avro, kind):
    value, headers = {"symbol": "A", "price": 3}, []
    given = {"avro": (SIMPLE, value), "protobuf": (Trade(volume={"value": 3}),), "json": (value,)}
    written = getattr(registry, kind)(*given[kind], headers=headers, conf=IN_HEADER)
    route = {"format": kind, "symbol": "A", "fields": {"value": ["price", "volume"]}}
    assert avro(written, headers=headers, **route)[0].value == 3


def test_what_cannot_be_decoded_is_listed_with_its_cause(registry, avro, protobuf):
    good, message = registry.avro(SIMPLE, {"symbol": "A", "price": 3}), registry.protobuf(Plain())
    broken = registry.client.register_schema("broken", Schema('{"type": "Nothing"}', "AVRO"))
    causes = {
        good[:-1]: "it is not avro of its schema 1: it ends too soon",
        good + b"xy": "2 bytes are left over",
        b"\0\0\0\0\x63abc": "the registry has nothing at schemas/ids/99",
        b"\0" + broken.to_bytes(4): "cannot be used: it is not valid avro: UnknownType: Nothing",
        message: "is protobuf, but the route's format is avro",
        b'{"price": 3}': 'framing: it looks like JSON, whose format is "json"',
        b"": "does not start with a schema registry's framing",
    }
    *refused, tick = avro(*causes, good)
    assert tick.value == 3
    causes_too = {
        message[:5]: "it ends too soon",
        message[:5] + b"\xff" * 5: "its message indexes are damaged",
        message[:5] + b"\2\x08": "no message at the indexes [4]",
        message + b"\x0a\x7f": "it ends too soon, or its bytes are damaged",
        message + b"\x0a\x01\xff": "a field does not hold what the schema says",
    }
    refused += protobuf(*causes_too)
    for report, cause in zip(refused, [*causes.values(), *causes_too.values()], strict=True):
        assert cause in report.detail


def test_damaged_records_never_stop_the_router(registry, avro):
    schema = record(
        "T",
        symbol="string",
        price=["null", logical("bytes", "decimal", precision=9, scale=2)],
        time=logical("long", "timestamp-millis"),
        side={"type": "array", "items": "bytes"},
    )
    value = {"symbol": "A", "price": Decimal(3), "time": NOON, "side": [b"x"]}
    trade = Trade(at={"seconds": 9**9}, exact={"value": b"HD", "scale": 3}, inputs={"a": 1})
    route = {"symbol": "A", "fields": {"time": ["time", "at"], "value": ["price", "exact"]}}
    written = {"avro": registry.avro(schema, value), "protobuf": registry.protobuf(trade)}
    chance = random.Random(0)
    for kind, good in written.items():
        places = chance.choices(range(5, len(good)), k=1000)
        records = [
            good[:at] + chance.randbytes(chance.randrange(9)) + good[at + 1 :] for at in places
        ]
        found = avro(*records, format=kind, sides={"B": "buy"}, **route)
        assert (len(found), set(map(type, found))) == (1000, {Tick, Unrouted})


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        ((500, {"error_code": 50001}), "answered 500 for schemas/ids/1"),
        ((429, {}), "answered 429"),
        ((404, {"error_code": 404}), "check TICKWISE_SCHEMA_REGISTRY_URL"),
        ((200, "<html>"), "not as a registry does"),
        ((403, {"error_code": 40301}), "what that user may read"),
    ],
)
def test_a_registrys_own_failure_costs_no_record(registry, avro, failure, said):
    written, registry.failure = registry.avro(SIMPLE, {"symbol": "A", "price": 3}), failure
    with pytest.raises(Unavailable, match=said):
        avro(written)


def test_a_registry_with_no_descriptors_costs_no_record(registry, protobuf):
    written, registry.can_serialize = registry.protobuf(Plain()), False
    with pytest.raises(Unavailable, match="format=serialized"):
        protobuf(written)


def test_logins_certificates_and_a_second_address(tmp_path):
    keys = Certificates(tmp_path)
    tls = keys.server_context()
    with Registry(("user", PASSWORD), tls, keys.ca) as registry:
        written = registry.avro(SIMPLE, {"symbol": "A", "price": 3})

        def value(url=registry.url, ca_file=keys.ca, **more):
            given = {"url": url, "ca_file": ca_file, **more}
            settings = {f"schema_registry_{name}": each for name, each in given.items()}
            return routed(written, format="avro", settings=settings)[0].value

        assert value(username="user", password=PASSWORD) == 3
        with_login = registry.url.replace("//", "//user:registry%20p%40ss@")
        assert value(f"http://127.0.0.1:{free_port()}, {with_login}/") == 3
        with pytest.raises(Unavailable, match="certificate verify failed") as distrusted:
            value(with_login, ca_file=None)
        with pytest.raises(Unavailable, match=r"401.*TICKWISE_SCHEMA_REGISTRY_PASSWORD") as refused:
            value(with_login.replace("user", "other"))
        assert "p%40ss" not in str(distrusted.value) + str(refused.value)
        with pytest.raises(ConfigError, match="give both"):
            value(username="user")
        with pytest.raises(ConfigError, match="TICKWISE_SCHEMA_REGISTRY_CA_FILE: No such file"):
            value(ca_file=tmp_path / "absent")

        tls.verify_mode = ssl.CERT_REQUIRED
        tls.load_verify_locations(keys.ca)
        assert value(with_login, cert_file=keys.cert, key_file=keys.key) == 3
        with pytest.raises(Unavailable, match="cannot be reached"):
            value(with_login)


def test_what_a_format_needs_is_named_before_any_record(avro, monkeypatch):
    with pytest.raises(ConfigError, match="needs TICKWISE_SCHEMA_REGISTRY_URL"):
        routed(format="avro")
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(ConfigError, match=r"`pip install '\.\[registry\]'` in Tickwise's source"):
        avro()


def test_the_router_waits_in_plain_sight_for_a_registry_and_skips_nothing(
    tmp_path, broker, kafka, redis_server, registry
):
    schema = record("T", T="string", time=logical("long", "timestamp-millis"), price="long")
    values = [{"T": "tx"[n % 3 == 2], "time": AT // 10**6 + n, "price": n + 1} for n in range(30)]
    records = [registry.avro(schema, value) for value in values]
    broker.create_topic(topic := f"{kafka['kafka_topic']}-avro")
    broker.produce(topic, [("A", data) for data in [*records[:10], None, b"?", *records[10:]]])
    settings = kafka | {"redis_url": redis_server.url}
    url = registry.url.replace("//", "//user:hidden-password@")
    flags = (
        f"--topic={topic}",
        "--format=avro",
        "--symbol=A",
        "--where=T=t",
        "--type=price=scaled(1)",
    )

    def waits():
        return [problem for problem in api.client.status().problems if problem.kind == "route"]

    registry.stop()
    with (
        router(tmp_path, *flags, **settings, schema_registry_url=url) as routing,
        Api(tmp_path, **settings) as api,
    ):
        (problem,) = eventually(waits, every=0.1)
        assert (
            f"{topic} is waiting: the schema registry is unavailable: 127.0.0.1" in problem.detail
        )
        assert not broker.read(kafka["kafka_topic"], 0)
        registry.start()
        counted = f'route_passed_over_total{{reason="where",topic="{topic}"}} 10.0'
        eventually(lambda: counted in api.http.get("/metrics").text, every=0.1)
        assert not waits()
        assert routing.stop() == 0
    logged = [json.loads(each.value) for each in broker.read(kafka["kafka_topic"], 0)]
    ticks = [entry.get("value") for entry in logged if "record" not in entry]
    assert ticks == [value["price"] / 10 for value in values if value["T"] == "t"]
    (report,) = [entry["record"] for entry in logged if "record" in entry]
    assert "offset 11: it does not start with" in report["detail"]
    assert "the schema registry is back" in routing.output()
    assert '"where": 10, "tombstone": 1' in routing.output()
    assert "hidden-password" not in routing.output() + problem.detail
