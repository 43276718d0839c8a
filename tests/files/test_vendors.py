"""Vendors' layouts, each written here from one invented market."""

import numpy as np
import pandas as pd
import pytest

from support import exports as m
from support.exports import fields_of, save
from support.series import data_file
from tickwise import FileError, backtest, read
from tickwise.files import vendors
from tickwise.files.names import _ROLES

MS, NS = m.NANOSECONDS // 10**6, m.NANOSECONDS
NEW_YORK = m.TIMES.tz_convert("America/New_York")
QUOTES = {"value": m.MIDS, "bid": m.BIDS, "ask": m.ASKS}
QUOTES |= {"bid_size": m.BID_SIZES, "ask_size": m.ASK_SIZES}
TRADES = {"value": m.TRADES, "volume": m.SIZES}
SIDED = TRADES | {"side": m.sides("buy", "sell")}
BARS = {"value": m.CLOSES, "high": m.HIGHS, "low": m.LOWS, "volume": m.SIZES}
OHLC = [m.OPENS, m.HIGHS, m.LOWS, m.CLOSES]


def named(labels, *columns):
    return dict(zip(labels.split(","), columns, strict=True))


def book(labels):
    return named(labels, m.BIDS, m.ASKS, m.BID_SIZES, m.ASK_SIZES)


DATABENTO = {"ts_recv": NS, "ts_event": NS - 900, "publisher_id": 2, "instrument_id": 7}
LEVEL = book("bid_px_00,ask_px_00,bid_sz_00,ask_sz_00")
TRADE = named("action,side,price,size", "T", m.sides("B", "A"), m.TRADES, m.SIZES)
ORDER = TRADE | {"action": m.actions(*"ACT"), "price": m.ORDERS}
SIERRA = named("Date,Time", m.TIMES.strftime("%Y/%-m/%-d"), m.TIMES.strftime("%H:%M:%S.%f"))
TRADED = named("Volume,NumberOfTrades,BidVolume,AskVolume", m.SIZES, 1, m.BID_SIZES, m.ASK_SIZES)
TAQ = named("DATE,TIME_M", NEW_YORK.strftime("%Y%m%d"), NEW_YORK.strftime("%-H:%M:%S.%f"))
KDB = m.TIMES.strftime("%Y.%m.%dD%H:%M:%S.%f000")

TICKS = {
    "Databento trades": (DATABENTO | TRADE, SIDED),
    "Databento trades with quotes (TBBO)": (DATABENTO | TRADE | LEVEL, QUOTES | SIDED),
    "Databento book (MBP)": (DATABENTO | ORDER | LEVEL, QUOTES),
    "Databento sampled quotes (BBO)": (DATABENTO | {"side": "N", "price": 80.0} | LEVEL, QUOTES),
    "Databento bars (OHLCV)": (
        named("ts_event,open,high,low,close,volume", NS, *OHLC, m.SIZES),
        BARS,
    ),
    "Binance best quotes (bookTicker)": ({"u": m.IDS, "s": "X", "T": MS} | book("b,a,B,A"), QUOTES),
    "Binance trades": (named("a,p,q,T,m", m.IDS, m.TRADES, m.SIZES, MS, ~m.IS_BUY), SIDED),
    "Binance aggregate trades (aggTrades)": (
        [m.IDS, m.TRADES, m.SIZES, m.IDS, m.IDS, MS * 1000, ~m.IS_BUY, True],
        SIDED,
    ),
    "Binance archived trades": ([m.IDS, m.TRADES, m.SIZES, m.ASKS, MS, ~m.IS_BUY, True], SIDED),
    "Coinbase matches": (
        named("maker_order_id,taker_order_id,time", m.IDS, m.IDS + 1, m.TIMES)
        | named("side,size,price", m.sides("sell", "buy"), m.SIZES, m.TRADES),
        SIDED,
    ),
    "Tardis trades": (
        named("timestamp,local_timestamp,id", NS // 1000, NS // 1000 + 50, m.IDS)
        | named("side,price,amount", SIDED["side"], m.TRADES, m.SIZES),
        SIDED,
    ),
    "Alpaca trades": (named("i,p,s,t,x", m.IDS, m.TRADES, m.SIZES, m.TIMES, "V"), TRADES),
    "Alpaca quotes": ({"t": m.TIMES, "ax": "V"} | book("bp,ap,bs,as"), QUOTES),
    "Polygon trades": (
        named("participant_timestamp,price,sip_timestamp,size", NS - 900, m.TRADES, NS, m.SIZES),
        TRADES,
    ),
    "Polygon quotes": (
        {"sip_timestamp": NS} | book("bid_price,ask_price,bid_size,ask_size"),
        QUOTES,
    ),
    "Interactive Brokers quotes": (
        {"time": m.TIMES} | book("priceBid,priceAsk,sizeBid,sizeAsk"),
        QUOTES,
    ),
    "Interactive Brokers bars": (
        {"date": NEW_YORK.strftime("%Y%m%d %H:%M:%S.%f US/Eastern")}
        | named("open,high,low,close,volume,wap,barCount", *OHLC, m.SIZES, m.OPENS, 9),
        BARS,
    ),
    "TAQ quotes": (TAQ | {"SYMBOL": "X", "EX": "N"} | book("BID,OFR,BIDSIZ,OFRSIZ"), QUOTES),
    "TAQ best quotes (NBBO)": (
        TAQ | {"SYM_ROOT": "X"} | book("BEST_BID,BEST_ASK,BEST_BIDSIZ,BEST_ASKSIZ"),
        QUOTES,
    ),
    "TAQ trades": (TAQ | named("SYM_ROOT,SIZE,PRICE", "X", m.SIZES, m.TRADES), TRADES),
    "kdb+ quotes": ({"time": KDB, "sym": "X"} | book("bid,ask,bsize,asize"), QUOTES),
    "Sierra Chart bars": (SIERRA | named("Open,High,Low,Last", *OHLC) | TRADED, BARS),
    "Sierra Chart ticks": (
        SIERRA | named("Open,High,Low,Last", 0, m.ASKS, m.BIDS, m.TRADES) | TRADED,
        TRADES | {"bid": m.BIDS, "ask": m.ASKS},
    ),
}
NSE = "Prev Close,Open Price,High Price,Low Price,Close Price,Last Price,Total Traded Quantity"
UDIFF = "OpnPric,HghPric,LwPric,ClsPric,LastPric,TtlTradgVol"
DAILY = {
    "NSE daily prices": (
        named("Symbol,Series,Date", "X", "EQ", m.DAYS.strftime("%d-%b-%Y"))
        | named(NSE, m.OPENS, *OHLC, m.CLOSES + 0.05, m.SIZES),
        BARS,
    ),
    "NSE daily prices (UDiFF)": (
        named("TradDt,TckrSymb", m.DAYS, "X") | named(UDIFF, *OHLC, m.CLOSES + 0.05, m.SIZES),
        BARS,
    ),
    "CRSP stocks": (
        named("PERMNO,date,RET", 12345, m.DAYS.strftime("%Y%m%d"), 0.001)
        | named("PRC,ASKHI,BIDLO,VOL", m.sides(1, -1) * m.CLOSES, m.HIGHS, -m.LOWS, m.SIZES),
        BARS,
    ),
    "Oxford-Man realized measures": (
        named(",Symbol,open_time,close_time", m.DAYS.tz_localize("UTC"), ".X", 90150.0, 173015.0)
        | named("open_price,close_price,rv5", m.OPENS, m.CLOSES, 0.0001),
        {"value": m.CLOSES},
    ),
}


@pytest.mark.parametrize("name", TICKS | DAILY)
def test_a_layout_is_named_and_gives_the_markets_own_fields(tmp_path, name):
    columns, expected = (TICKS | DAILY)[name]
    suffixes = [".csv"] if isinstance(columns, list) else [".csv", ".jsonl", ".parquet"]
    for suffix in suffixes:
        series = read(save(tmp_path / f"a{suffix}", columns))
        assert f"it has the layout of {name}" in series.notes
        found = fields_of(series)
        times = m.TIMES if name in TICKS else m.DAYS.tz_localize("UTC")
        assert pd.to_datetime(found.pop("time"), format="ISO8601").tolist() == times.tolist()
        assert found.keys() - {"symbol", "known_at"} == expected.keys()
        for field, column in expected.items():
            assert found[field] == pytest.approx(column.tolist()), field


def test_the_table_of_layouts_uses_only_roles_that_exist():
    roles = {role for layout in vendors._layouts() for role in layout.roles}
    assert roles <= _ROLES.keys()


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet"])
def test_databentos_fixed_point_is_divided_and_its_nulls_are_gaps(tmp_path, suffix):
    raw = DATABENTO | ORDER | LEVEL
    for label in ("price", "bid_px_00", "ask_px_00"):
        raw[label] = (raw[label] * 1e9).round().astype(np.int64)
    raw["bid_px_00"][:30] = raw["ask_px_00"][50] = 2**63 - 1
    raw["bid_sz_00"] = np.where(np.arange(m.COUNT) == 399, 2**32 - 1, m.BID_SIZES)
    found = fields_of(read(save(tmp_path / f"a{suffix}", raw)))
    assert found["value"] == pytest.approx(np.delete(m.MIDS, [*range(30), 50]).tolist())
    assert np.isnan(found["bid_size"][-1])


def test_whole_prices_are_no_fixed_point(tmp_path):
    path = save(tmp_path / "a.csv", DATABENTO | TRADE | {"price": 98_000 + m.SIZES})
    assert read(path).to_pandas().tolist() == (98_000 + m.SIZES).tolist()


def test_binances_bars_are_known_when_they_close(tmp_path):
    opens = 1_709_560_800_000 + 3_600_000 * np.arange(m.COUNT)
    columns = [opens, *OHLC, m.SIZES, opens + 3_599_999, 5.5, 9, 1.5, 1.5, 0]
    tick = next(read(save(tmp_path / "a.csv", columns)).ticks())
    assert (tick.value, tick.known_at - tick.time) == (m.CLOSES[0], 3_599_999 * 10**6)


def test_a_label_that_differs_only_in_case_can_be_named(tmp_path):
    path = save(tmp_path / "a.jsonl", TICKS["Binance best quotes (bookTicker)"][0])
    assert read(path, column="b").to_pandas().tolist() == m.BIDS.tolist()


def test_quotes_of_several_exchanges_are_not_one_book(tmp_path):
    columns = TICKS["TAQ quotes"][0] | {"EX": m.sides("N", "P")}
    assert read(save(tmp_path / "best.csv", columns)).count == m.COUNT
    path = save(tmp_path / "own.csv", columns | {"BID": (m.BIDS - m.sides(0, 0.03)).round(2)})
    with pytest.raises(FileError, match=r"differ in EX .* --where 'EX:"):
        read(path)
    assert fields_of(read(path, where="EX:N"))["value"] == m.MIDS[m.IS_BUY].tolist()


def test_crsps_zero_prices_and_coded_returns_are_gaps(tmp_path):
    returns = np.full(m.COUNT, "0.01", object)
    returns[:40], returns[40:80] = "C", "-66.0"
    prices = np.where(np.arange(m.COUNT) < 80, 0, m.CLOSES)
    path = save(tmp_path / "a.csv", DAILY["CRSP stocks"][0] | {"RET": returns, "PRC": prices})
    assert read(path).to_pandas().tolist() == m.CLOSES[80:].tolist()
    for hints in ({"values": "returns"}, {"column": "RET"}):
        found = read(path, **hints).to_pandas()
        assert found.tolist() == pytest.approx(100 * 1.01 ** np.arange(1, 321))


FRENCH = """This file was created by CMPT_IND_RETS using the 202401 CRSP database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Agric,Food
202301, -99.99,  10.00
202302,   2.00, -10.00
202303,  -1.00,   5.00

  Average Value Weighted Returns -- Annual
,Agric,Food
  2022,  11.00,  12.00
  2023,  13.00,  14.00
"""


def test_frenchs_first_table_is_compounded_from_per_cent(tmp_path):
    (path := tmp_path / "a.csv").write_text(FRENCH)
    assert read(path, column="Food").to_pandas().tolist() == pytest.approx([110, 99, 103.95])
    assert read(path, column="Agric").to_pandas().tolist() == pytest.approx([102, 100.98])
    results = backtest(path, all=True)
    assert [results[name].forecasts["last"].iloc[-1] for name in results] == pytest.approx(
        [100.98, 103.95]
    )


def test_frenchs_factors_are_per_cent_only_as_he_writes_them(tmp_path):
    percents = np.random.default_rng(0).normal(0, 1, (m.COUNT, 3)).round(2)
    table = pd.DataFrame(percents, m.DAYS.strftime("%Y%m%d"), ["Mkt-RF", "SMB", "HML"])
    table.to_csv(path := tmp_path / "a.csv", index_label=False)
    expected = 100 * np.cumprod(1 + percents[:, 0] / 100)
    assert read(path, column="Mkt-RF").to_pandas().tolist() == pytest.approx(expected)
    (table / 100).to_csv(path)
    with pytest.raises(FileError, match="--values"):
        read(path, column="Mkt-RF")


@pytest.mark.parametrize(
    ("name", "hints", "count", "first"),
    [
        ("databento-mbp.csv", {}, 1500, 79.995),
        ("databento-trades.csv", {}, 12, 79.99),
        ("wide-tickers.csv", {"symbol": "JPM"}, 60, 123.0),
        ("taq-ofr.csv", {}, 60, 31.02),
        ("ib-ticks.csv", {}, 12, 79.995),
        ("alpaca-trades.json", {}, 60, 31.0),
        ("sierra.txt", {}, 60, 4100.25),
        ("two-countries.csv", {"symbol": "AAA"}, 4, 2.1),
        ("nse.csv", {}, 12, 39.83),
        ("crsp.csv", {}, 80, 39.83),
        ("bilingual.csv", {}, 6, 810.5),
        ("binance-bookticker.jsonl", {}, 60, 131.015),
        ("binance-aggtrades.csv", {}, 60, 131.01),
        ("kdb.csv", {}, 60, 31.0),
        ("ib-zone.csv", {}, 60, 31.05),
        ("oxford-man.csv", {"symbol": ".AAA"}, 60, 603.1),
        ("french-edited.csv", {"column": "Mkt-RF"}, 60, 100.13),
    ],
)
def test_the_recorded_files(name, hints, count, first):
    values = read(data_file(f"cases/{name}"), **hints).to_pandas()
    assert (len(values), values.iloc[0]) == pytest.approx((count, first))
    assert values.min() > 0


def test_a_row_of_units_or_a_first_row_with_a_bad_date_hides_no_layout(tmp_path):
    header, *rows = save(tmp_path / "a.csv", DAILY["NSE daily prices"][0]).read_text().splitlines()
    for second in ("-,-,-" + ",Rs" * 7, rows[0].replace("06-Jan", "?")):
        (tmp_path / "b.csv").write_text("\n".join([header, second, *rows[1:]]))
        assert read(tmp_path / "b.csv").to_pandas().tolist() == m.CLOSES[1:].tolist()
