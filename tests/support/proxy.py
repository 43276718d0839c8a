"""A TCP proxy that can lose a server's answers after the server has acted."""

import socket
import threading
from contextlib import suppress

from .processes import free_port


class LossyProxy:
    def __init__(self, target_port):
        self.port, self.target_port = free_port(), target_port
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._to_lose, self.lost = 0, 0
        self.before_request = lambda request, port: None

    def lose_answers(self, count):
        """Cut the connections of the next `count` large writes, in place of their answers."""
        self._to_lose = count

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *details):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        doomed, port = threading.Event(), self.target_port

        def inspect(request):
            self.before_request(request, port)
            if self._to_lose and b"RPUSH" in request:
                self._to_lose, self.lost = self._to_lose - 1, self.lost + 1
                doomed.set()
            return True

        with (
            suppress(OSError),
            client,
            socket.create_connection(("127.0.0.1", port)) as server,
        ):
            up = threading.Thread(target=_pump, args=[client, server, inspect], daemon=True)
            up.start()
            _pump(server, client, lambda answer: not doomed.is_set())
            up.join()


def _pump(source, target, passes):
    with suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while (data := source.recv(2**18)) and passes(data):
            target.sendall(data)
    for end in (source, target):
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
