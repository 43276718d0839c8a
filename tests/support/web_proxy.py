"""An HTTP proxy on loopback. Whatever host is asked for, it leads to one loopback port."""

import re
import select
import socket
import socketserver
import threading
from contextlib import suppress

from .processes import free_port


class WebProxy:
    """`heads` has each connection's first request. With no `target_port`, it refuses them all."""

    def __init__(self, target_port=None):
        self.heads, self.target_port = [], target_port
        proxy, port = self, free_port()

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with suppress(OSError):
                    proxy._serve(self.request)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", port), Handler)
        self._is_open, self.url = True, f"http://127.0.0.1:{port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *details):
        self._is_open = False
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, client):
        head = client.recv(2**16)
        self.heads.append(head.decode(errors="replace"))
        if self.target_port is None:
            client.sendall(b"HTTP/1.1 407 Login Needed\r\nContent-Length: 0\r\n\r\n")
            return
        with socket.create_connection(("127.0.0.1", self.target_port)) as server:
            if head.startswith(b"CONNECT"):
                client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                server.sendall(re.sub(rb"^(\w+ )\w+://[^/]+", rb"\1", head))
            while self._is_open:
                for source in select.select([client, server], [], [], 0.05)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    (server if source is client else client).sendall(data)
