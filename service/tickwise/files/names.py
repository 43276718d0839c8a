"""What the label of a column says that it holds."""

import re
from collections.abc import Sequence

from .dates import folded

VALUES = {"close", "adjusted", "price", "mid", "bid", "ask", "value"}

_SIZES = ("size", "siz", "sz", "qty", "quantity", "volume", "vol", "amount")


def _sizes(side: str) -> str:
    forms = ("{} {}", "{}{}", "best {} {}", "{1} {0}")
    return ", ".join(form.format(side, word) for word in _SIZES for form in forms)


# In each role, labels are separated by commas. The roles of values come best first.
_ROLES = {
    "close": "close, closing, close last, c, last, px last, last trade, settle, settlement, "
    "fechamento, ultimo, cierre, schluss, schlusskurs, zuletzt, dernier, cloture, chiusura, "
    "ultima, 收盘, 收盘价, 終値, 종가",
    "adjusted": "adj close, adjclose, adjusted close, close adj",
    "price": "price, p, px, preco, precio, prix, preis, kurs, cours, prezzo, cotacao, trade",
    "mid": "mid, midpoint",
    "bid": "bid, best bid, bid px, compra, cotacao compra",
    "ask": "ask, offer, ofr, best ask, best offer, ask px, offer px, venda, cotacao venda",
    "value": "value, valor, wert, valeur, obs value, rate, taxa, level, nav",
    "open": "open, o, abertura, apertura, eroffnung, ouverture, 开盘, 开盘价",
    "high": "high, h, max, maxima, maximo, hoch, 最高, 最高价",
    "low": "low, l, min, minima, minimo, tief, 最低, 最低价",
    "volume": "volume, vol, v, size, qty, q, quantity, quantidade, volumen, 成交量",
    "bid_size": f"{_sizes('bid')}, bsize",
    "ask_size": f"{_sizes('ask')}, {_sizes('offer')}, {_sizes('ofr')}, asize",
    "side": "side, aggressor, aggressor side, taker side, trade side, agressor, lado, buy sell, "
    "buysell, buy sell indicator",
    "buyer_maker": "is buyer maker, isbuyermaker, buyer maker, buyer is maker",
    "return": "return, returns, ret, log return, log returns, log ret, logret, daily return, "
    "retorno, rendite, pct change, change, chg, var, variacao",
    "action": "action, type, event, event type, eventtype, msg type, message type, update type, "
    "update action, operation",
    "order": "order id, orderid, oid, order ref, order reference, order number, order no, orderno, "
    "order reference number",
    "trade": "trade id, tradeid, tid, match id, sequential id",
    "depth": "depth, is snapshot, position, price level, book level",
    "venue": "ex, exch, exchange, venue",
    "aside": "dividends, stock splits, spread, tickvol, count, "
    "no, n, row, unnamed 0, amount, turnover, trades, open interest, openint, per",
    "time": "time, timestamp, datetime, date time, date, data, t, ts, hora, fecha, datum, zeit, "
    "data hora, datahora, observation date, time period, period, periodo, open time, trade date, "
    "epoch, unix, unix time, gmt time, local time, ms of day, window start, time m, "
    "action day, moment, 日期, 时间, 交易日期, 交易时间, 日付, 날짜, 일자",
    "known": "known at, close time",
    "year": "year, yr, yyyy, ano, annee, jahr",
    "quarter": "quarter, trimestre",
    "month": "month, mon, mm, mes, mois, monat",
    "day": "day, dd, dia, jour, tag",
    "hour": "hour, hh",
    "minute": "minute, minuto",
    "second": "second, sec, ss",
    "symbol": "symbol, sym, ticker, instrument, pair, simbolo, ativo, papel",
    "series": "series, series id, s, asset",  # often a symbol, but also a kind of one
    "id": "id",
}
_BY_LABEL = {folded(label): role for role, labels in _ROLES.items() for label in labels.split(", ")}


_OF_THE_DAY_BEFORE = re.compile(r"(?<![a-z])(prev|previous|pre|anterior)(?![a-z])|前收|昨收")
_BOOK = re.compile(
    r"(?P<side>bid|ask)(?:s(?![iz]))?[\W_]*(?P<what>[a-z]*)[\W_]*(?P<level>\d+)[\W_]*(?P<after>[a-z]*)"
)
_OF_A_LEVEL = dict.fromkeys(("", "p", "px", "price"), "") | dict.fromkeys((*_SIZES, "v"), "_size")
_OTHER_BOOKS = {  # how labels like `L1-BidPrice` and `bp1` are put in the usual way
    r"^l(?:evel)?[\W_]*(\d+)[\W_]*(\D+)$": r"\2 \1",
    r"^b([pv]_?\d+)$": r"bid \1",
    r"^a([pv]_?\d+)$": r"ask \1",
}


def _book_level(labels: Sequence[str]) -> tuple[str, int] | None:
    """The role and the level of a column such as `asks[0].price` or `bid_sz_02`."""
    label = folded(" ".join(labels))
    for pattern, usual in _OTHER_BOOKS.items():
        label = re.sub(pattern, usual, label)
    if match := _BOOK.fullmatch(label):
        suffix = _OF_A_LEVEL.get(match["what"] + match["after"])
        return "aside" if suffix is None else match["side"] + suffix, int(match["level"])
    return None


def top_level_of(header: Sequence[Sequence[str]]) -> int:
    """A book's levels are counted from 0 or from 1."""
    return min((found[1] for found in map(_book_level, header) if found), default=0)


def roles_of(labels: Sequence[str], top_level: int) -> set[str | None]:
    """Of a book, only the `top_level` is read."""
    if found := _book_level(labels):
        return {found[0] if found[1] == top_level else "aside"}
    telling = [label for label in labels if role_of(label) and not is_short(label)]
    return {role_of(label) for label in telling or labels}  # so `Close` above `V` is a close


def is_short(label: str) -> bool:
    """Whether it may be a ticker as well as the name of a field."""
    word = label.rpartition(".")[2] or label
    return word.isascii() and (len(word) <= 2 or (len(word) <= 4 and not word.istitle()))


def role_of(label: str) -> str | None:
    """Units in brackets, numbering, and a ticker before a dot are ignored."""
    if "%" in label and len(label.split()) <= 2 and re.search("(?i)var|cha|chg|ret|\\+", label):
        return "return"
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    if _OF_THE_DAY_BEFORE.search(folded(spaced)) and "." not in label.replace(". ", ""):
        return "aside"
    latin = re.sub(r"[^\x00-\u024f]", " ", label)  # of a label in two languages
    for text in (label, spaced, label.rpartition(".")[2], latin if len(latin.strip()) > 2 else ""):
        words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]|^\d+[a-z]?\. ", " ", folded(text)))
        if len(words) > 1:
            words = [w for w in words if w not in ("price", "preco", "de", "usd", "utc")] or [
                "price"
            ]
        if role := _BY_LABEL.get(" ".join(words)):
            return role
    return None
