"""A polling bot that acts only on forecasts that have earned it."""

import argparse
import itertools
import time

from tickwise import Client, ServiceError
from tickwise.schemas import Forecast


def decide(forecast: Forecast, horizon: str | None = None, cost: float | None = None) -> str:
    """`cost` is that of a round trip, as a share of the price, for ticks that have no quotes.

    It cannot be guessed: trades that bounce between a bid and an ask are easy to forecast, and
    the move is never worth the spread.
    """
    if forecast.stale:
        return f"flat: the forecast is stale ({forecast.stale_reason})"
    if not forecast.ready:
        return "flat: the models are warming up"
    aim = forecast if horizon is None else forecast.horizons.get(horizon)
    if aim is None:
        return f"flat: the stream has no horizon {horizon}"
    if not aim.has_skill:
        return 'flat: the models are not beating "no change"'
    change = aim.forecast - forecast.last
    if aim.edge is not None:
        pays = aim.edge > 0
    elif cost is not None:
        pays = abs(change) > cost * abs(forecast.last)
    else:
        return "flat: there is no good quote, and no --cost, so the cost of the trade is unknown"
    if not pays:
        return "flat: the expected move would not pay for the trade"
    return f"{'long' if change > 0 else 'short'}: expecting {aim.forecast:.6g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("symbols", nargs="+")
    parser.add_argument("--horizon", help="act on its edge, not on the next step")
    parser.add_argument("--cost", type=float, help="of a round trip with no quotes, as 0.0005")
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--polls", type=int, help="stop after this many")
    flags = parser.parse_args()
    held: dict[str, str] = {}
    with Client(flags.url, timeout=2) as client:
        for poll in itertools.islice(itertools.count(), flags.polls):
            time.sleep(1 if poll else 0)
            # Whatever is not known to be good, an outage included, means no position.
            wanted = dict.fromkeys(flags.symbols, "flat: there is no forecast")
            try:
                found = client.forecasts(flags.symbols)
                wanted |= {f.symbol: decide(f, flags.horizon, flags.cost) for f in found}
            except ServiceError as error:
                wanted = dict.fromkeys(flags.symbols, f"flat: {error}")
            for symbol, decision in wanted.items():
                if held.get(symbol) != decision:
                    print(symbol, decision, flush=True)
            held = wanted


if __name__ == "__main__":
    main()
