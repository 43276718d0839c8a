"""Tickwise itself, as a user runs it."""

import sys
from pathlib import Path

import httpx

from tickwise.client import Client, symbol_path
from tickwise.schemas import Accepted

from .processes import Process, environment, eventually, free_port, tickwise_command


class Api(Process):
    def __init__(self, folder, *arguments, command="api", key=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        full = tickwise_command(command, "--port", self.port, *arguments)
        super().__init__(full, folder / f"{command}-{self.port}.log", environment(**settings))
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=30)
        self.client = Client(self.url, key)

    def start(self, wait_for="/readyz"):
        super().start()
        eventually(lambda: self._answers(wait_for), 120)
        return self

    def _answers(self, path):
        assert self.is_running(), self.output()
        try:
            return self.http.get(path).status_code == 200
        except httpx.TransportError:
            return False

    def __exit__(self, *details):
        self.http.close()
        self.client.close()
        super().__exit__(*details)

    def learn(self, ticks):
        """Send ticks, and wait until they have taken effect."""
        self.client.wait(self.client.send(ticks))

    def wait_for(self, positions):
        self.client.wait(Accepted(accepted=0, positions=positions))

    def wait_for_settings(self):
        """So that they are the first record of the log."""
        eventually(lambda: any(each.revision for each in self.client.status().partitions), 120)

    def get(self, route, symbol=None, /, **query):
        path = f"/v1/{route}" if symbol is None else symbol_path(route, symbol)
        response = self.http.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def steps(self, symbol):
        return sum(s["step"] for s in self.get("streams")["streams"] if s["symbol"] == symbol)

    def problems(self, kind):
        return [problem for problem in self.get("status")["problems"] if problem["kind"] == kind]


def serve(folder, *arguments, **settings):
    return Api(folder, "--data-dir", folder / "data", *arguments, command="serve", **settings)


def worker(folder, *arguments, name="worker", **settings):
    command = tickwise_command("worker", *arguments)
    return Process(command, folder / f"{name}.log", environment(**settings))


def faulty_worker(folder, *arguments, name="worker", **settings):
    """One whose engine has the faults of `faulty_worker.py`, with its file `go` in `folder`."""
    script = Path(__file__).with_name("faulty_worker.py")
    command = [sys.executable, "-P", script, folder, "worker", *arguments]
    return Process(command, folder / f"{name}.log", environment(**settings))


def router(folder, *arguments, **settings):
    command = tickwise_command("route", *arguments)
    return Process(command, folder / "route.log", environment(**settings))


def config_file(folder, text):
    path = folder / "tickwise.toml"
    path.write_text(text)
    return path
