"""A web server on loopback, whose pages a test can change."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .processes import free_port


class Website:
    """A page is text, or a function that answers with the handler that it is given."""

    def __init__(self):
        self.pages, self.requests = {}, 0
        website, port = self, free_port()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                page = website.pages.get(self.path.partition("?")[0])
                website.requests += 1
                with suppress(ConnectionError):
                    if callable(page):
                        page(self)
                    elif page is None:
                        self.send_error(404)
                    else:
                        self.send_response(200)
                        self.end_headers()
                        self.wfile.write(page.encode())

            def log_message(self, *details):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self.url = f"http://127.0.0.1:{port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *details):
        self._server.shutdown()
        self._server.server_close()
