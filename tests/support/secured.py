"""Stand-ins for the TLS and SASL that the packaged servers lack, as proxies on loopback."""

import asyncio
import hashlib
import hmac
import ssl
import struct
import threading
from base64 import b64decode, b64encode
from contextlib import suppress

import trustme

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_HANDSHAKE, _API_VERSIONS, _AUTHENTICATE = 17, 18, 36  # Kafka's request keys
_AUTHENTICATION_FAILED = 58


class Certificates:
    """A private authority, and a certificate from it for each side."""

    def __init__(self, folder):
        self._authority = trustme.CA()
        self.ca, self.cert, self.key = (folder / f"{name}.pem" for name in ("ca", "cert", "key"))
        self._authority.cert_pem.write_to_path(self.ca)
        client = self._authority.issue_cert("client.test")
        client.cert_chain_pems[0].write_to_path(self.cert)
        client.private_key_pem.write_to_path(self.key)

    def server_context(self, name="127.0.0.1", mutual=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._authority.issue_cert(name).configure_cert(context)
        if mutual:
            self._authority.configure_trust(context)
            context.verify_mode = ssl.CERT_REQUIRED
        return context


class Proxy:
    """Ends TLS if given a context, and asks for a Kafka login if given a (user, password)."""

    def __init__(self, port, target, tls=None, login=None):
        self.address = f"127.0.0.1:{port}"
        self._port, self._target, self._tls, self._login = port, target, tls, login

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
        server.close()

    async def _relay(self, reader, writer):
        writers = [writer]
        with suppress(OSError, EOFError, asyncio.CancelledError):
            answers, requests = await asyncio.open_connection("127.0.0.1", self._target)
            writers.append(requests)
            if not self._login or await self._admit(reader, writer, answers, requests):
                await asyncio.gather(_copy(reader, requests), _copy(answers, writer))
        for each in writers:
            each.transport.abort()

    async def _admit(self, reader, writer, answers, requests):
        while True:
            frame = await _read_frame(reader)
            key, version, correlation, name_length = struct.unpack_from(">hhih", frame)
            body, head = frame[10 + name_length :], struct.pack(">i", correlation)
            if key == _API_VERSIONS:
                requests.write(_sized(frame))
                writer.write(_sized(await _read_frame(answers)))
            elif key == _HANDSHAKE:
                mechanism = body[2:].decode()
                exchange = (_plain if mechanism == "PLAIN" else _scram)(mechanism, *self._login)
                next(exchange)
                names = b"".join(struct.pack(">h", len(m)) + m.encode() for m in MECHANISMS)
                writer.write(_sized(head + struct.pack(">hi", 0, len(MECHANISMS)) + names))
            elif key == _AUTHENTICATE:
                reply, admitted = exchange.send(body[4:].decode())
                code = _AUTHENTICATION_FAILED if admitted is False else 0
                lifetime = bytes(8 if version else 0)
                answer = struct.pack(">hh", code, -1) + _sized(reply.encode()) + lifetime
                writer.write(_sized(head + answer))
                if admitted is not None:
                    return admitted
            else:
                return False


def _plain(mechanism, user, password):
    message = yield
    yield "", message.split("\0")[1:] == [user, password]


def _scram(mechanism, user, password):
    """The server's side of a SCRAM exchange. Each step yields a reply and any verdict."""
    digest, salt, rounds = f"sha{mechanism[-3:]}", b"test salt", 4096
    first = (yield).removeprefix("n,,")
    fields = dict(part.split("=", 1) for part in first.split(","))
    challenge = f"r={fields['r']}server,s={b64encode(salt).decode()},i={rounds}"
    final, _, proof = (yield challenge, None).rpartition(",p=")
    signed = f"{first},{challenge},{final}".encode()
    salted = hashlib.pbkdf2_hmac(digest, password.encode(), salt, rounds)
    client_key = hmac.digest(salted, b"Client Key", digest)
    signature = hmac.digest(hashlib.new(digest, client_key).digest(), signed, digest)
    expected = bytes(a ^ b for a, b in zip(client_key, signature, strict=True))
    verifier = hmac.digest(hmac.digest(salted, b"Server Key", digest), signed, digest)
    yield f"v={b64encode(verifier).decode()}", (fields["n"], b64decode(proof)) == (user, expected)


def _sized(data):
    return struct.pack(">i", len(data)) + data


async def _read_frame(reader):
    return await reader.readexactly(int.from_bytes(await reader.readexactly(4)))


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.close()
