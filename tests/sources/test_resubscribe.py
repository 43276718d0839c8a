"""A subscription that an exchange refuses, or ignores, is asked for again."""

import sys
import time

import pytest

from support.exchange import Exchange
from support.processes import Process, environment, eventually

WAIT = 0.3  # for an answer, in place of ten seconds
IMPATIENT = f"""
from contextlib import suppress
from tickwise.cli import main
from tickwise.sources.connect import connector
connector._LONGEST_PAUSE = 0.1
with suppress(ImportError):
    from tickwise.sources.connect import resubscribing
    resubscribing._FIRST_WAIT = {WAIT}
main()
"""


class Kraken:
    def accept(asked):
        return {"method": "subscribe", "success": True, "req_id": asked["req_id"]}

    def refuse(asked):
        return Kraken.accept(asked) | {"success": False, "error": "Try later"}

    def quote(n):
        quote = {"symbol": "BTC/USD", "bid": 100 + n, "bid_qty": 1, "ask": 101 + n, "ask_qty": 1}
        return {"channel": "ticker", "type": "update", "data": [quote]}


class Coinbase:
    def accept(asked):
        channels = [{"name": "ticker", "product_ids": asked["product_ids"]}]
        return {"type": "subscriptions", "channels": channels}

    def refuse(asked):
        return {"type": "error", "message": "Failed to subscribe", "reason": "Try later"}

    def quote(n):
        sides = {"best_bid": f"{100 + n}", "best_ask": f"{101 + n}"}
        return {"type": "ticker", "sequence": 1 + n, "product_id": "BTC-USD", **sides}


@pytest.mark.parametrize("venue", [Kraken, Coinbase])
def test_it_is_repeated_until_accepted_and_a_quiet_market_is_left_alone(tmp_path, service, venue):
    name = venue.__name__
    answers = [[venue.accept], [venue.refuse], [], [venue.accept]]
    command = [sys.executable, "-c", IMPATIENT, "connect", name, f"BTC/USD={name}"]
    with Exchange() as exchange:
        exchange.answer = lambda asked: [answer(asked) for answer in answers.pop(0)]
        env = environment(url=service.url, **exchange.settings)
        with Process(command, tmp_path / "log", env) as connector:
            exchange.wait_for_subscriptions(1)
            exchange.send([venue.quote(0)])
            eventually(lambda: service.steps(name) == 1)
            exchange.drop()
            eventually(lambda: len(exchange.subscriptions) == 4)
            time.sleep(2 * WAIT + 1.5)  # the deadline has doubled, and Kraken's allows 1 s to send
            exchange.send([venue.quote(1)])
            eventually(lambda: service.steps(name) == 2)
            assert (len(exchange.subscriptions), exchange.connections) == (4, 2)
            assert connector.stop() == 0
    assert "Try later" in connector.output()
    assert connector.output().count("had no answer") == 1
    assert '"error"' not in connector.output()
