"""Certificates, and a proxy on loopback that ends TLS for a server."""

import asyncio
import ssl
import threading
from contextlib import suppress

import trustme
from cryptography.hazmat.primitives import serialization

from .loops import open_transports


class Certificates:
    """A private authority, and a certificate from it for each side."""

    def __init__(self, folder):
        self._authority = trustme.CA()
        self.ca, self.cert, self.key = (folder / f"{name}.pem" for name in ("ca", "cert", "key"))
        self._authority.cert_pem.write_to_path(self.ca)
        client = self._authority.issue_cert("client.test")
        client.cert_chain_pems[0].write_to_path(self.cert)
        client.private_key_pem.write_to_path(self.key)

    def write_server_keys(self, path):
        """The key as PKCS #8, which is the form that Java reads, and then the certificate."""
        issued = self._authority.issue_cert("127.0.0.1")
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        pem = key.private_bytes(*form, serialization.NoEncryption())
        path.write_bytes(pem + issued.cert_chain_pems[0].bytes())

    def server_context(self, name="127.0.0.1"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._authority.issue_cert(name).configure_cert(context)
        return context


class Proxy:
    """Ends TLS if it is given a context."""

    def __init__(self, port, target, tls=None):
        self.address = f"127.0.0.1:{port}"
        self._port, self._target, self._tls = port, target, tls

    def __enter__(self):
        self._listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()
        assert self._listening.wait(10)
        return self

    def __exit__(self, *details):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(10)

    async def _serve(self):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._relay, "127.0.0.1", self._port, ssl=self._tls)
        self._listening.set()
        await self._stop.wait()
        # asyncio leaks a connection that it has accepted if the server closes before its next turn.
        self._loop.remove_reader(server.sockets[0].fileno())
        await asyncio.sleep(0.01)
        server.close()
        while transports := open_transports():  # a relay may still be connecting
            for transport in transports:
                transport.abort()
            await asyncio.sleep(0.001)

    async def _relay(self, reader, writer):
        writers = [writer]
        with suppress(OSError, EOFError, asyncio.CancelledError):
            answers, requests = await asyncio.open_connection("127.0.0.1", self._target)
            writers.append(requests)
            await asyncio.gather(self.pass_on(reader, requests, writer), _copy(answers, writer))
        for each in writers:
            each.transport.abort()

    async def pass_on(self, client, server, replies):
        await _copy(client, server)


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.close()
