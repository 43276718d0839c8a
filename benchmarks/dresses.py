"""Martingales dressed as real feeds. On none of them can crossing the spread gain anything.

Each dress takes a `Market`, whose fair price is a random walk, and returns a table of ticks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

_START = pd.Timestamp("2024-03-04 15:00", tz="UTC")


class Terms(NamedTuple):
    price: float
    tick: float
    spread: int  # ticks
    move: float  # the standard deviation of a step of the fair price, in ticks


class Market:
    """A book on a grid, around a fair price. Prices are in ticks until `table` writes them."""

    def __init__(self, count: int, seed: int, terms: Terms, sizes: bool) -> None:
        self.count, self.terms, self._has_sizes = count, terms, sizes
        self.random = random = np.random.default_rng(seed)
        self.gaps = 0.1 * np.exp(0.7 * self.wandering(0.98)) * random.exponential(size=count)
        self.moves = terms.move * np.exp(0.3 * self.wandering(0.995)) * random.normal(size=count)
        self.bid_size, self.ask_size = (
            100 * np.ceil(10 * np.exp(self.wandering(0.8))) for _ in range(2)
        )

    def wandering(self, memory: float) -> np.ndarray:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], self.random.normal(size=self.count))

    def chance(self, share: float) -> np.ndarray:
        return self.random.random(self.count) < share

    def spells(self, share: float, length: int) -> np.ndarray:
        """Runs of that length, which cover about that share of the steps."""
        return np.convolve(self.chance(share / length), np.ones(length))[: self.count] > 0

    def fair(self) -> np.ndarray:
        return self.terms.price / self.terms.tick + self.moves.cumsum()

    def quotes(self) -> tuple[np.ndarray, np.ndarray]:
        """The fair price always lies between them."""
        bid = np.floor(self.fair()) - (self.terms.spread - 1) // 2
        return bid, bid + self.terms.spread

    def trades(self, memory: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The prices, and which are buys."""
        (bid, ask), buys = self.quotes(), self.wandering(memory) > 0
        return np.where(buys, ask, bid), buys

    def table(self, **prices: np.ndarray) -> pd.DataFrame:
        times = _START + pd.to_timedelta(np.ceil(1e6 * self.gaps).cumsum(), "us")
        columns = {name: np.round(self.terms.tick * each, 10) for name, each in prices.items()}
        if self._has_sizes and "bid" in prices:
            columns |= {"bid_size": self.bid_size, "ask_size": self.ask_size}
        return pd.DataFrame({"time": times, **columns})


def _held(values: np.ndarray, is_fresh: np.ndarray) -> np.ndarray:
    return values[np.maximum.accumulate(np.where(is_fresh, np.arange(len(values)), 0))]


def clean(market: Market) -> pd.DataFrame:
    bid, ask = market.quotes()
    return market.table(bid=bid, ask=ask)


def stale_last(market: Market) -> pd.DataFrame:
    bid, ask = market.quotes()
    return market.table(bid=bid, ask=ask, price=_held(market.trades()[0], market.chance(0.08)))


def stale_quotes(market: Market) -> pd.DataFrame:
    is_fresh = market.chance(0.15)
    bid, ask = (_held(side, is_fresh) for side in market.quotes())
    return market.table(bid=bid, ask=ask, price=market.trades()[0])


def microprice(market: Market) -> pd.DataFrame:
    (bid, ask), share = market.quotes(), market.bid_size / (market.bid_size + market.ask_size)
    return market.table(bid=bid, ask=ask, price=bid + share * (ask - bid))


def smoothed_mark(market: Market) -> pd.DataFrame:
    """A mark price or a rolling VWAP, which trails the quotes."""
    bid, ask = market.quotes()
    mark = pd.Series((bid + ask) / 2).ewm(alpha=0.1).mean().to_numpy()
    return market.table(bid=bid, ask=ask, price=mark)


def index_with_basis(market: Market) -> pd.DataFrame:
    """The value is another instrument's price, whose distance from these quotes comes and goes."""
    (bid, ask), size = market.quotes(), market.terms.spread + market.terms.move
    return market.table(bid=bid, ask=ask, price=market.fair() + 3 * size * market.wandering(0.7))


def crossed(market: Market) -> pd.DataFrame:
    (bid, ask), is_bad, is_bid = market.quotes(), market.chance(0.03), market.chance(0.5)
    by = is_bad * (market.terms.spread + market.random.integers(0, 10, market.count))
    return market.table(bid=bid + by * is_bid, ask=ask - by * ~is_bid)


def flickering(market: Market) -> pd.DataFrame:
    """The best order on a side is cancelled and put back, again and again."""
    bid, ask = market.quotes()
    is_gone = market.spells(0.4, 20) & (np.arange(market.count) % 2 == 0)
    is_bid = market.wandering(0.99) > 0
    return market.table(bid=bid - 3 * (is_gone & is_bid), ask=ask + 3 * (is_gone & ~is_bid))


def shifting(market: Market) -> pd.DataFrame:
    """Both sides flicker by as much as the spread, so a trade on it would just break even."""
    bid, ask = market.quotes()
    by = market.terms.spread * market.chance(0.2) * market.random.choice([-1, 1], market.count)
    return market.table(bid=bid + by, ask=ask + by)


def phantoms(market: Market) -> pd.DataFrame:
    """A whole quote is off by several spreads, and is replaced within 50 microseconds."""
    (bid, ask), terms, is_off = market.quotes(), market.terms, market.chance(0.1)
    by = is_off * market.random.choice([-3, 3], market.count) * round(terms.spread + terms.move)
    market.gaps[1:][is_off[:-1]] = 5e-5
    return market.table(bid=bid + by, ask=ask + by)


def stubs(market: Market) -> pd.DataFrame:
    (bid, ask), terms = market.quotes(), market.terms
    no_bid, no_ask = (market.chance(0.01) | market.spells(0.02, 15) for _ in range(2))
    highest = max(99_999, 100 * terms.price) / terms.tick
    return market.table(bid=np.where(no_bid, 1, bid), ask=np.where(no_ask, highest, ask))


def pulls(market: Market) -> pd.DataFrame:
    """A side steps back by 0.1% to 8% for a few quotes: the ask more often than the bid."""
    bid, ask = market.quotes()
    by = np.ceil(bid * 10 ** market.random.uniform(-3, -1.1, market.count))
    by = _held(by, market.chance(0.1))
    return market.table(
        bid=bid - by * market.spells(0.01, 3), ask=ask + by * market.spells(0.04, 3)
    )


def coarse(market: Market) -> pd.DataFrame:
    """The grid is ten times wider."""
    bid = 10 * np.floor(market.fair() / 10)
    return market.table(bid=bid, ask=bid + 10)


def sweeps(market: Market) -> pd.DataFrame:
    """A side that has grown thin is swept, and fills in again. The other side never follows."""
    (bid, ask), depth = market.quotes(), 8 * (market.terms.spread + market.terms.move)
    holes = []
    for sizes in (market.bid_size, market.ask_size):
        is_thin = market.chance(0.03)
        sizes[is_thin] = 1
        holes.append(np.round(lfilter([0, depth], [1, -0.6], is_thin)))
    return market.table(bid=bid - holes[0], ask=ask + holes[1])


def auctions(market: Market) -> pd.DataFrame:
    """Orders pile up across each other with no trading, and then the book is uncrossed."""
    (bid, ask), is_call = market.quotes(), np.arange(market.count) % 1000 >= 880
    reach = market.terms.spread + market.random.integers(1, 30, (2, market.count))
    return market.table(bid=bid + is_call * reach[0], ask=ask - is_call * reach[1])


def gaps(market: Market) -> pd.DataFrame:
    """Halts and nights, after which the price is elsewhere and the spread starts wide."""
    reopens = market.chance(0.002)
    market.gaps[reopens] = market.random.choice([300, 3600, 63_000], reopens.sum())
    market.moves[reopens] *= 30
    (bid, ask), wide = market.quotes(), np.round(lfilter([10], [1, -0.9], reopens))
    return market.table(bid=bid - wide, ask=ask + wide)


def one_side_first(market: Market) -> pd.DataFrame:
    """Each change comes as two messages, the bid's first, so a rise can cross the book."""
    rows = np.arange(market.count)
    bid, ask = market.quotes()
    return market.table(bid=bid[(rows + 1) // 2], ask=ask[rows // 2])


def snapshots(market: Market) -> pd.DataFrame:
    """A poller asks at an even pace, and mostly gets the same book again."""
    is_fresh, market.gaps[:] = market.chance(0.2), 0.1
    market.bid_size, market.ask_size = (
        _held(sizes, is_fresh) for sizes in (market.bid_size, market.ask_size)
    )
    bid, ask = (_held(side, is_fresh) for side in market.quotes())
    return market.table(bid=bid, ask=ask)


def bad_prints(market: Market) -> pd.DataFrame:
    """Now and then a whole quote is another instrument's."""
    (bid, ask), factor = market.quotes(), np.where(market.chance(0.004), 1.3, 1.0)
    return market.table(bid=factor * bid, ask=factor * ask)


def bounce(market: Market) -> pd.DataFrame:
    return market.table(price=market.trades()[0])


def rounded(market: Market) -> pd.DataFrame:
    """Prices with no quotes, on a grid ten times wider."""
    return market.table(price=10 * np.round(market.trades()[0] / 10))


def bounce_with_sides(market: Market) -> pd.DataFrame:
    prices, buys = market.trades(0.7)
    return market.table(price=prices).assign(side=np.where(buys, "buy", "sell"))


def trades_with_quotes(market: Market) -> pd.DataFrame:
    (bid, ask), (prices, buys) = market.quotes(), market.trades(0.7)
    return market.table(bid=bid, ask=ask, price=prices).assign(side=np.where(buys, "buy", "sell"))


DRESSES: dict[str, Callable[[Market], pd.DataFrame]] = {
    dress.__name__.replace("_", " "): dress
    for dress in (
        *(clean, stale_last, stale_quotes, microprice, smoothed_mark, index_with_basis),
        *(
            crossed,
            flickering,
            shifting,
            phantoms,
            stubs,
            pulls,
            coarse,
            rounded,
            sweeps,
            auctions,
            gaps,
        ),
        *(one_side_first, snapshots, bad_prints, bounce, bounce_with_sides, trades_with_quotes),
    )
}

TERMS = {
    "large tick": Terms(80.0, 0.01, 1, 0.4),
    "wide spread": Terms(5.0, 0.001, 12, 1.5),
    "small tick": Terms(60_000.0, 0.1, 1, 8.0),
}
