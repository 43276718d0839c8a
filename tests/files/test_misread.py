"""Downloads of the kinds that are easily misread: each is read rightly, or refused by its cause."""

import csv
import json
import shlex

import numpy as np
import pandas as pd
import pytest

from support.series import data_file
from tickwise import FileError, backtest, read
from tickwise.core.times import DAY, format_time, parse_time
from tickwise.files import Hints
from tickwise.files import read as read_whole

DAYS = pd.bdate_range("2024-01-22", periods=30)
WALK = (50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 30).cumsum())).round(3)
EPOCHS = 1_710_340_200 + 60 * np.arange(30)


@pytest.fixture
def save(tmp_path):
    def write(content, encoding="utf-8"):
        if isinstance(content, pd.DataFrame):
            has_header = not isinstance(content.columns, pd.RangeIndex)
            content = content.to_csv(index=False, header=has_header)
        (tmp_path / "file").write_text(content, encoding)
        return tmp_path / "file"

    return write


def unlabelled(*columns):
    return pd.DataFrame(dict(enumerate(columns))).set_axis(pd.RangeIndex(len(columns)), axis=1)


def values(series):
    return [tick.value for tick in series.ticks()]


def times(series):
    return [format_time(tick.time) for tick in series.ticks()]


def test_the_recorded_cases():
    expected = data_file("misread/expected.csv")
    for case in csv.DictReader(expected.read_text().splitlines()):
        words = shlex.split(case["flags"])
        hints = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}
        path, symbol = expected.with_name(case["file"]), hints.pop("symbol", None)
        try:
            ticks = list(read_whole(path, symbol, Hints(**hints), mixed=True).ticks())
        except FileError:
            if "refuse" in case["must"]:
                continue
            raise
        assert "read" in case["must"], case["file"]
        found = len(ticks), ticks[0].time, ticks[0].value, ticks[-1].time, ticks[-1].value
        ends = [
            (parse_time(case[f"{e}_time"]), float(case[f"{e}_value"])) for e in ("first", "last")
        ]
        assert found == pytest.approx((int(case["ticks"]), *ends[0], *ends[1]), rel=1e-12), (
            path.name
        )


@pytest.mark.parametrize(
    "form", ["%d%m%Y", "%m%d%Y", "%-d%m%Y", "%y%m%d", "%Y%m%d.0", "%d%m%Y 000000"]
)
def test_dates_of_digits_alone(save, form):
    series = read(save(pd.DataFrame({"Date": DAYS.strftime(form), "Close": WALK})))
    assert series.to_pandas().index.tolist() == DAYS.tz_localize("UTC").tolist()


@pytest.mark.parametrize(
    "counts",
    [
        34_200_000 + 60_000 * np.arange(30),
        34_200_000_000_000 + 10**9 * np.arange(30),
        34_200 + 60 * np.arange(30),
        34_200.004241176 + 0.3717 * np.arange(30),
        93_000 + 100 * np.arange(30),
        23_450_001 + np.arange(30),
    ],
    ids=["ms of a day", "ns of a day", "s of a day", "fine s of a day", "hhmmss", "ids"],
)
def test_numbers_that_are_no_plausible_time_are_refused(save, counts):
    path = save(pd.DataFrame({"time": counts, "price": WALK}))
    for hints in ({}, {"time_column": "time"}):
        with pytest.raises(FileError, match="no plausible date"):
            read(path, **hints)


def test_old_closes_may_be_epochs(save):
    days = pd.bdate_range("1965-03-01", periods=30)
    series = read(save(pd.DataFrame({"time": days.as_unit("s").astype(int), "close": WALK})))
    assert times(series)[0] == "1965-03-01T00:00:00Z"


@pytest.mark.parametrize("first_id", [23_450_001, 1_052_119_289, 3_735_693_016])
def test_an_id_before_the_time_is_not_the_time(save, first_id):
    series = read(save(unlabelled(first_id + np.arange(30), WALK, 1000 * EPOCHS)))
    assert (times(series)[0], values(series)) == ("2024-03-13T14:30:00Z", WALK.tolist())


def two_series(when, key="code", names=("600000", "600036"), ratio=3.0):
    parts = [{key: name, "time": when, "close": WALK * ratio**n} for n, name in enumerate(names)]
    return pd.concat(map(pd.DataFrame, parts))


@pytest.mark.parametrize(
    "table",
    [
        two_series(DAYS),
        two_series(DAYS, "name", ("AAA", "600036"), ratio=1.001).sort_values("time"),
        two_series(EPOCHS, "contract", ("AAA", "600036"), ratio=1.001),
        two_series(EPOCHS).assign(
            time=np.random.default_rng(1).choice(9000, 60, False) + EPOCHS[0]
        ),
        two_series(DAYS).assign(series="EQ"),
    ],
    ids=["numeric codes", "alike by date", "alike by minute", "trades", "a constant series"],
)
def test_series_are_told_apart_by_their_data(save, table):
    path = save(table)
    for symbol in (None, "OTHER"):
        with pytest.raises(FileError, match=r"2 symbols .*600036.*--symbol"):
            read(path, symbol=symbol)
    wanted = table[table.iloc[:, 0] == "600036"].sort_values("time")
    assert values(read(path, symbol="600036")) == wanted["close"].tolist()


def test_a_second_series_far_into_a_large_file_is_found(save):
    minutes = EPOCHS[0] + 60 * np.arange(120_000)
    parts = [pd.DataFrame({"code": n, "time": minutes, "close": 10.5 * n}) for n in (1, 2)]
    with pytest.raises(FileError, match="2 symbols"):
        read(save(pd.concat(parts)))


def test_sides_venues_and_rolled_contracts_are_one_series(save):
    bounce = np.tile([0.10, 0.11], 15)
    table = pd.DataFrame(
        {"time": EPOCHS.repeat(2)[:30], "price": bounce, "type": ["sell", "buy"] * 15}
    )
    assert read(save(table)).count == 30
    table = pd.DataFrame(
        {"time": EPOCHS[0] + np.arange(30) ** 2 // 9, "price": WALK, "ex": list("NPN") * 10}
    )
    assert read(save(table)).count == 30
    table = pd.DataFrame({"date": DAYS, "close": WALK, "contract": ["H24"] * 15 + ["M24"] * 15})
    assert read(save(table)).count == 30


def test_the_products_of_trades_are_the_series_and_their_orders_are_not(save):
    orders = np.arange(30) // 3
    table = {"order": [f"o{n}" for n in orders], "product": np.where(orders % 2, "ETH", "BTC")}
    table |= {"time": EPOCHS, "price": np.where(orders % 2, WALK, 30 * WALK)}
    with pytest.raises(FileError, match=r"2 symbols \(BTC, ETH\)"):
        read(save(pd.DataFrame(table)))


def test_a_symbol_that_is_itself_a_mixture_needs_where(save):
    path = save(two_series(DAYS, "MEASURE", ("IDX", "PCT")).assign(symbol="BRA"))
    with pytest.raises(FileError, match=r"differ in MEASURE \(IDX, PCT\).*--where 'MEASURE:IDX'"):
        read(path, symbol="BRA")
    assert values(read(path, where="measure:IDX")) == WALK.tolist()
    with pytest.raises(FileError, match="--where: no row"):
        read(path, where="MEASURE:none")


def test_each_symbol_has_its_own_period(save):
    rows = [f"M,2023-0{m},{m}.5" for m in range(1, 8)] + [f"Y,{y},5.5" for y in (2021, 2022)]
    path = save("\n".join(["ticker,date,value", *rows, "T,2023-01-05T10:00:00Z,1.5"]))
    waits = {
        t.symbol: t.known_at and (t.known_at - t.time) // DAY
        for t in read_whole(path, mixed=True).ticks()
    }
    assert waits == {"M": 45, "Y": 410, "T": None}
    assert [read(path, symbol=symbol).period for symbol in "MYT"] == ["monthly", "yearly", None]


@pytest.mark.parametrize("order", ["ohlc", "ochl", "lhoc", "hloc", "chlo", "vchlo", "olhc", "oclh"])
@pytest.mark.parametrize("direction", [1, -1])
def test_bars_with_no_header_in_any_usual_order(save, order, direction):
    opens = np.append(50, WALK[:-1])
    bar = {
        "o": opens,
        "c": WALK,
        "h": np.maximum(opens, WALK) + 0.1,
        "l": np.minimum(opens, WALK) - 0.1,
    }
    bar["v"] = np.tile([0.5, 900.5], 15)
    series = read(save(unlabelled(EPOCHS, *(bar[letter] for letter in order))[::direction]))
    assert values(series) == WALK.tolist()
    assert [tick.high for tick in series.ticks()] == pytest.approx(bar["h"])


def test_a_refusal_shows_values_and_suggests_the_likeliest(save):
    sizes = np.random.default_rng(1).lognormal(size=30).round(2) + 0.01
    path = save(unlabelled(EPOCHS, 77_001 + np.arange(30), sizes, WALK))
    with pytest.raises(FileError, match=r"column 2 \(77001\).*--column 4 looks most like a price"):
        read(path)
    path = save(unlabelled(EPOCHS, sizes, WALK + 0.02, WALK))
    with pytest.raises(FileError, match="--column 3,4 looks most like a bid and an ask"):
        read(path)
    first = next(read(path, column="3,4").ticks())
    assert (first.bid, first.value, first.ask) == pytest.approx(WALK[0] + np.array([0, 0.01, 0.02]))


@pytest.mark.parametrize(
    "labels",
    [
        "bids[0].price,bids[0].amount,asks[0].price,asks[0].amount,bids[1].price,asks[1].price",
        "bid_px_00,bid_sz_00,ask_px_00,ask_sz_00,bid_px_01,ask_px_01",
        "BidPrice1,BidVolume1,AskPrice1,AskVolume1,BidPrice2,AskPrice2",
    ],
)
def test_the_top_of_a_book_is_the_quote(save, labels):
    (tick,) = read(save(f"time,{labels}\n{EPOCHS[0]},30.0,3,30.5,2,29.5,31.0\n")).ticks()
    assert (tick.value, tick.bid, tick.ask, tick.bid_size, tick.ask_size) == (30.25, 30, 30.5, 3, 2)


def test_a_book_in_json(save):
    book = {"bids": [["30", "3"], ["29", "9"]], "asks": [["31", "2"]]}
    lines = [json.dumps({"timestamp": int(time), **book}) for time in EPOCHS]
    tick = next(read(save("\n".join(lines))).ticks())
    assert (tick.value, tick.bid_size, tick.ask_size) == (30.5, 3, 2)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Time zone: America/Sao_Paulo\n\ntime,price\n2024-01-17 10:00,5.5", "13:00"),
        ("Time (UTC+8),price\n2024-01-17 10:00,5.5", "02:00"),
        ("Time (ET),price\n2024-01-17 10:00,5.5", "15:00"),
        ("time,price,timezone\n2024-01-17 10:00,5.5,Asia/Tokyo", "01:00"),
        (
            '{"meta":{"exchange_timezone":"Europe/Paris"},'
            '"values":[{"datetime":"2024-01-17 10:00","close":5}]}',
            "09:00",
        ),
        ("Time zone: America/Sao_Paulo\n\ndate,price\n2024-01-17,5.5", "00:00"),
        ("Saved at 18:00 ET\n\ntime,price\n2024-01-17 10:00,5.5", "10:00"),
    ],
)
def test_a_stated_zone_is_that_of_the_times_of_day(save, text, first):
    assert times(read(save(text + "\n"))) == [f"2024-01-17T{first}:00Z"]


def test_the_zone_flag_outranks_the_files(save):
    path = save("Time (ET),price\n2024-01-17 10:00,5.5\n")
    assert times(read(path, zone="UTC")) == ["2024-01-17T10:00:00Z"]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("日期,前收盘,收盘价", "gbk"), ("日付,始値,終値", "cp932"), ("Data,Máxima,Último", "cp1252")],
)
def test_code_pages_are_known_by_their_labels(save, header, encoding):
    assert values(read(save(f"{header}\n2024-01-17,4.5,5.5\n", encoding))) == [5.5]


@pytest.mark.parametrize("before", ["PREV. CLOSE", "pre_close", "Previous Close", "prevClose"])
def test_the_previous_close_is_not_the_close(save, before):
    assert values(read(save(f"date,{before},close\n2024-01-17,4.5,5.5\n"))) == [5.5]


def test_feather(tmp_path):
    pd.DataFrame({"date": DAYS, "close": WALK}).to_feather(tmp_path / "a.feather")
    assert values(read(tmp_path / "a.feather")) == WALK.tolist()


def test_cotahist_prices_are_for_one_share(save):
    def line(day, ticker, cents, lot=1, market="010"):
        prices = f"{cents:013}" * 7
        return f"01{day}02{ticker:12}{market}{'':29}{prices}{0:05}{700:018}{0:040}{lot:07}{0:028}"

    rows = [line(20240311, "ACME3", 7_150_000, 1000), line(20240312, "ACME3", 7250)]
    rows += [line(20240312, "ZORB4", 900), line(20240312, "ACME3", 1, market="030")]
    path = save("\n".join(["00COTAHIST.2024BOVESPA 20240315", *rows, "99COTAHIST.2024"]))
    assert [(t.value, t.volume) for t in read(path, symbol="ACME3").ticks()] == [
        (71.5, 700),
        (72.5, 700),
    ]


@pytest.mark.parametrize(
    ("kind", "said"), [("shuffled", "had to be re-sorted"), ("mixed", "repeat a date")]
)
def test_a_doubtful_file_earns_no_claim_of_skill(kind, said):
    random, days = np.random.default_rng(0), pd.bdate_range("2015-01-01", periods=1000)
    walk = 50 * np.exp(random.normal(0, 0.01, 1000).cumsum())
    if kind == "shuffled":
        prices = pd.Series(walk, random.permutation(days))
    else:
        prices = pd.Series(np.column_stack([walk, 1.1 * walk]).ravel(), days.repeat(2))
    summary = backtest(prices, horizons=[5]).summary()
    assert summary["scores"]["blend"]["lifetime_skill"] > 0.05
    for each in (summary, summary["horizons"]["5"]):
        assert (each["verdict"]["outcome"], each["has_skill"]) == ("doubtful", False)
        assert said in each["verdict"]["text"]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    ("step", "write"),
    [
        ("1s", lambda at: at.strftime("%X")),
        ("1s", lambda at: at.strftime("%H%M%S")),
        ("1min", lambda at: at.strftime("%H%M%S").astype(int)),
        ("1min", lambda at: at.strftime("%H%M").astype(int)),
        ("1237ms", lambda at: at.strftime("%H%M%S%f").astype(int) // 1000),
        ("7237ms", lambda at: (at - at.normalize()) // pd.Timedelta("1ms")),
    ],
    ids=["09:30:00", "093000", "93000", "930", "93000000", "34200000"],
)
def test_one_days_date_beside_a_time_of_day(save, step, write, header):
    at = pd.date_range("2024-03-13 09:30", periods=30, freq=step, tz="UTC")
    table = pd.DataFrame({"date": 20240313, "time": write(at), "price": WALK})
    path = save(table if header else unlabelled(*(table[name] for name in table)))
    for hints in ({}, {"time_column": "1,2"}):
        assert read(path, **hints).to_pandas().to_dict() == dict(zip(at, WALK, strict=True))


def test_a_time_of_day_in_a_column_of_floats(save):
    series = read(save("date,time,price\n20240313.0,93000.0,5\n20240313.0,100000.0,6\n"))
    assert times(series) == ["2024-03-13T09:30:00Z", "2024-03-13T10:00:00Z"]


def test_a_year_in_a_second_column_is_not_a_time_of_day(save):
    series = read(save("m,y,v\nNovember,2023,5\nDecember,2023,6\n"), time_column="1,2", column="3")
    assert times(series) == ["2023-11-01T00:00:00Z", "2023-12-01T00:00:00Z"]


def test_many_trades_may_share_an_epoch(save):
    series = read(save(pd.DataFrame({"time": EPOCHS[:3].repeat(10), "price": WALK})))
    assert values(series) == WALK.tolist()


def test_months_of_digits_alone(save):
    months = pd.date_range("1999-01-01", periods=30, freq="MS", tz="UTC")
    series = read(save(pd.DataFrame({"Date": months.strftime("%m%Y"), "Close": WALK})))
    assert series.to_pandas().index.tolist() == months.tolist()


def test_an_impossible_date_of_digits_is_not_an_epoch(save):
    dates = [*DAYS.strftime("%Y%m%d")[:-1], "20240231"]
    series = read(save(pd.DataFrame({"Date": dates, "Close": WALK})))
    assert values(series) == WALK[:-1].tolist()
    assert "1 row with an unreadable time" in series.notes[1]


@pytest.mark.parametrize("origin", ["1960-01-01", "1970-01-01"])
def test_days_counted_from_another_origin_are_not_a_spreadsheets(save, origin):
    with pytest.raises(FileError, match="Stata and R"):
        read(save(pd.DataFrame({"date": (DAYS - pd.Timestamp(origin)).days, "close": WALK})))


@pytest.mark.parametrize("epochs", [EPOCHS, EPOCHS[0] + 86_400 * np.arange(30)])
def test_dotnet_ticks_are_not_nanoseconds(save, epochs):
    ticks = (epochs + 62_135_596_800) * 10**7
    with pytest.raises(FileError, match="NET's ticks"):
        read(save(pd.DataFrame({"time": ticks, "close": WALK})))


def test_nanoseconds_of_1990_are_not_dotnet_ticks(save):
    days = pd.date_range("1990-01-02", periods=30, tz="UTC").as_unit("ns")
    series = read(save(pd.DataFrame({"time": days.asi8, "close": WALK})))
    assert series.to_pandas().index.tolist() == days.tolist()


def test_an_id_with_gaps_is_not_the_time(save):
    ids = 1_500_000_000 + np.arange(30) ** 3
    assert times(read(save(unlabelled(ids, WALK, 1000 * EPOCHS))))[0] == "2024-03-13T14:30:00Z"


def trades_of_two(names, ratio):
    random = np.random.default_rng(2)
    which = random.integers(2, size=300)
    prices = (100 + random.normal(0, 0.02, 300).cumsum()) * ratio**which
    at = EPOCHS[0] + random.integers(1, 9, 300).cumsum()
    return pd.DataFrame({"time": at, "kind": np.array(names)[which], "price": prices.round(2)})


def test_trades_of_two_stocks_at_nearly_one_price_are_told_apart(save):
    with pytest.raises(FileError, match="2 symbols"):
        read(save(trades_of_two(["GOOG", "GOOGL"], 1.005)))
    assert read(save(trades_of_two([0, 1], 1.005))).count == 300  # the sides of a wide spread
    assert read(save(trades_of_two(["NYSE", "ARCA"], 1.0001))).count == 300


def test_maturities_tell_series_apart(save):
    path = save(two_series(DAYS, "maturity", (0.25, 0.5), ratio=1.01))
    assert values(read(path, symbol="0.25")) == WALK.tolist()


def test_interleaved_bars_with_nothing_to_tell_them_apart_are_doubted(save):
    table = two_series(EPOCHS, ratio=1.1).sort_values("time", kind="stable")
    assert read(save(table[["time", "close"]])).doubts == [
        "each time has 2 rows, which look like 2 series"
    ]
    assert not read(save(pd.DataFrame({"time": EPOCHS[:15].repeat(2), "close": WALK}))).doubts


def test_a_close_is_suggested_before_its_high_and_low(save):
    with pytest.raises(FileError, match="--column 4 looks most like a price"):
        read(save(unlabelled(EPOCHS, [56.0, 56.1] * 15, [45.0, 45.1] * 15, WALK)))


def test_two_levels_of_a_book_are_not_a_bar(save):
    with pytest.raises(FileError, match="not clear which column"):
        read(save(unlabelled(EPOCHS, WALK, WALK + 0.01, WALK - 0.01, WALK + 0.02)))


@pytest.mark.parametrize(
    "labels",
    [
        "BidPrice{0},BidSize{0},AskPrice{0},AskSize{0}",
        "L{0}-BidPrice,L{0}-BidSize,L{0}-AskPrice,L{0}-AskSize",
        "bp{0},bv{0},ap{0},av{0}",
    ],
)
def test_other_labels_of_levels(save, labels):
    text = f"time,{labels.format(1)},{labels.format(2)}\n{EPOCHS[0]},10,3,11,4,9,5,13,6\n"
    (tick,) = read(save(text)).ticks()
    assert (tick.value, tick.bid_size, tick.ask_size) == (10.5, 3, 4)


@pytest.mark.parametrize(
    ("zone", "utc"), [("EET", "10:00"), ("CT", "17:00"), ("UTC+05:30", "06:30"), ("IST", "12:00")]
)
def test_a_zone_in_the_times_label(save, zone, utc):
    series = read(save(f"Time ({zone}),Close\n2024-03-13 12:00,5\n"))
    assert times(series) == [f"2024-03-13T{utc}:00Z"]


def test_korean_labels_are_known_and_an_unknown_code_page_is_named(save):
    assert values(read(save("일자,시가,종가\n2024-03-13,4,5\n", "euc-kr"))) == [5]
    with pytest.raises(FileError, match="--encoding"):
        read(save("Дата,Откр,Цена\n2024-03-13,4,5\n", "cp1251"))
