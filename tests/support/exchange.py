"""A server on loopback that answers as Binance, Coinbase, Kraken and Bitstamp do.

Tickwise reaches it through TICKWISE_EXCHANGE_MIRROR, so each path starts with an exchange's host.
"""

import asyncio
import json
import threading

from aiohttp import WSMsgType, web

from .processes import eventually, free_port

PAIRS = [("BTC", "USD"), ("ETH", "USD"), ("BTC", "USDT"), ("BAND", "GBP"), ("EUR", "USD")]


def _binance_markets(**more):
    symbols = [
        {"symbol": base + quote, "baseAsset": base, "quoteAsset": quote, "status": "TRADING"}
        | {"filters": [], **more}
        for base, quote in PAIRS
    ]
    return {"symbols": symbols}


def _answer(path):
    assets = sorted({asset for pair in PAIRS for asset in pair})
    if "exchangeInfo" in path:
        futures = {"contractType": "PERPETUAL", "marginAsset": "USDT"} if "fapi" in path else {}
        return _binance_markets(**futures)
    if path.endswith("/products"):
        return [{"id": f"{base}-{quote}", "status": "online"} for base, quote in PAIRS]
    if path.endswith("/currencies"):
        return [{"id": asset, "status": "online"} for asset in assets]
    if path.endswith("/AssetPairs"):
        pairs = {
            base + quote: {"altname": base + quote, "wsname": f"{base}/{quote}", "status": "online"}
            | {"base": base, "quote": quote, "pair_decimals": 2, "lot_decimals": 8}
            for base, quote in PAIRS
        }
        return {"error": [], "result": pairs}
    if path.endswith("/Assets"):
        return {"error": [], "result": {a: {"altname": a, "decimals": 8} for a in assets}}
    if path.endswith("/markets/"):
        return [
            {"market_symbol": (base + quote).lower(), "market_type": "SPOT", "trading": "Enabled"}
            | {"base_currency": base, "counter_currency": quote, "description": f"{base} / {quote}"}
            | {"base_decimals": 8, "counter_decimals": 2, "minimum_order_value": f"10 {quote}"}
            for base, quote in PAIRS
        ]
    raise web.HTTPNotFound


class Exchange:
    def __init__(self, tls=None):
        self.port, self._tls = free_port(), tls
        self.settings = {"exchange_mirror": f"http://127.0.0.1:{self.port}"}
        self.subscriptions, self.headers = [], []
        self.book = None  # the answer to a request for an order book
        self.answer = lambda asked: []  # the frames with which it answers a subscription
        self.connections = 0
        self._sockets = {}  # the open ones that have subscribed, with their transports

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._start())
        return self

    def __exit__(self, *details):
        self.drop()
        self._run(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _start(self):
        self._runner = web.ServerRunner(web.Server(self._serve), shutdown_timeout=1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port, ssl_context=self._tls).start()

    async def _serve(self, request):
        self.headers.append(dict(request.headers))
        socket = web.WebSocketResponse()
        if not socket.can_prepare(request):
            is_book = "/order_book/" in request.path
            return web.json_response(self.book if is_book else _answer(request.path))
        await socket.prepare(request)
        self.connections += 1
        async for frame in socket:
            asked = json.loads(frame.data) if frame.type == WSMsgType.TEXT else {}
            if asked.get("method") == "ping":
                await socket.send_json({"method": "pong"})
            elif asked:
                if asked.get("method") == "SUBSCRIBE":
                    await socket.send_json({"result": None, "id": asked["id"]})
                for answer in self.answer(asked):
                    await socket.send_json(answer)
                self._sockets[socket] = request.transport
                self.subscriptions.append(asked)
        self._sockets.pop(socket, None)
        return socket

    def wait_for_subscriptions(self, count):
        eventually(lambda: len(self.subscriptions) >= count, 90)

    def send(self, frames):
        """To the newest subscriber, in one burst."""

        async def send_all():
            *_, socket = self._sockets
            for frame in frames:
                await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))

        self._run(send_all())

    def drop(self):
        """Cut every connection, with no closing frame."""

        async def abort():
            for transport in list(self._sockets.values()):
                transport.abort()

        self._run(abort())
