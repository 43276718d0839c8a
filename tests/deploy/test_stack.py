"""Compose's own commands and environment, as local processes, watched by a real Prometheus."""

import json
import math
import re
import subprocess
import sys
from contextlib import ExitStack

import httpx
import yaml

from support.kafka import any_broker
from support.processes import (
    Process,
    environment,
    eventually,
    free_port,
    is_listening,
    tickwise_command,
)
from support.programs import ROOT, output_of, program
from support.servers import Redis, Server
from tickwise import Client

DASHBOARDS = sorted((ROOT / "deploy" / "grafana" / "dashboards").glob("*.json"))


class Stack(ExitStack):
    """Only addresses and mounted paths differ from Compose. There is a second API process."""

    def open(self, folder):
        self.folder = folder
        self.services = json.loads(output_of("docker-compose", "config", "--format", "json"))[
            "services"
        ]
        redis = self.enter_context(Redis(folder / "redis", *self.services["redis"]["command"][1:]))
        broker = self.enter_context(any_broker(folder / "broker"))
        self.addresses = {
            "redis:6379": redis.address,
            "kafka:19092": broker.address,
            "0.0.0.0": "127.0.0.1",
        }
        names = ["api", "api"] + ["worker"] * self.services["worker"]["deploy"]["replicas"]
        ports = [self._run(name) for name in names]
        for name, port in zip(names, ports, strict=True):
            check = [
                part.replace("8000", str(port))
                for part in self.services[name]["healthcheck"]["test"]
            ]
            eventually(lambda p=port: is_listening(p), 120)
            eventually(
                lambda c=check: (
                    not subprocess.run([sys.executable, *c[2:]], capture_output=True).returncode
                ),
                180,
            )
        self.apis = [f"127.0.0.1:{port}" for port in ports[:2]]
        self.addresses["api:8000"] = self.apis[0]
        self._run("feeder")
        self._run_prometheus()

    def _run(self, name):
        service, port = self.services[name], free_port()
        swaps = self.addresses | {
            mount["target"]: mount["source"] for mount in service.get("volumes", [])
        }

        def local(text):
            for inside, outside in swaps.items():
                text = text.replace(inside, outside)
            return str(port) if text == "8000" else text

        env = environment() | {
            key: local(value) for key, value in service.get("environment", {}).items()
        }
        command = tickwise_command(*map(local, service["command"]))
        self.enter_context(Process(command, self.folder / f"{name}-{port}.log", env))
        return port

    def _run_prometheus(self):
        source = ROOT / "deploy" / "prometheus"
        config = yaml.safe_load((source / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(source / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = self.apis
        (path := self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        port, data = free_port(), self.folder / "prometheus"
        flags = [
            f"--config.file={path}",
            f"--storage.tsdb.path={data}",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        self.prometheus = self.enter_context(Server(data, port, [program("prometheus"), *flags]))

    def query(self, expression):
        """The finite values that an expression gives now."""
        url = f"http://{self.prometheus.address}/api/v1/query"
        response = httpx.get(url, params={"query": expression})
        if response.status_code == 503:
            return []
        assert response.status_code == 200, response.text
        values = [float(each["value"][1]) for each in response.json()["data"]["result"]]
        return list(filter(math.isfinite, values))


def panel_queries():
    variables = {"$symbol": "SP500", "$__rate_interval": "20s", "$__range": "15m"}
    for path in DASHBOARDS:
        for panel in json.loads(path.read_text())["panels"]:
            for target in panel["targets"]:
                query = target["expr"]
                if re.search("horizon|edge", query):  # only the book has those
                    query = query.replace("$symbol", "SIMULATED-BOOK")
                yield re.sub(r"\$\w+", lambda found: variables[found[0]], query)


def test_the_stack_serves_forecasts_and_every_panel_and_alert_has_data(tmp_path):
    program("prometheus")
    with Stack() as stack:
        stack.open(tmp_path)
        with Client(f"http://{stack.apis[1]}") as client:
            eventually(lambda: [f for f in client.forecasts(["SP500"]) if f.time.year >= 2016], 180)
            forecast = client.forecast("SP500")
            assert forecast.drivers["VIX"].status == "ok"
            assert {"tree", "tsk"} < forecast.models.keys()
            eventually(lambda: len({p.worker for p in client.status().partitions}) == 2)
            assert client.status().problems == []

            queries = list(panel_queries())
            assert len(queries) > 25
            eventually(lambda: all(map(stack.query, queries)), 40)
            alerts = (ROOT / "deploy" / "prometheus" / "alerts.yml").read_text()
            assert [m for m in set(re.findall(r"tickwise_\w+", alerts)) if not stack.query(m)] == []

            # Two API processes and two workers, and each tick is still counted once.
            before = sum(stream.step for stream in client.streams())
            total = "sum(max by (partition) (tickwise_ticks_total))"
            (ticks,) = eventually(lambda: [n for n in stack.query(total) if n >= before])
            assert ticks <= sum(stream.step for stream in client.streams())
            assert stack.query(
                queries[
                    [
                        q.startswith("sum(max by (partition) (tickwise_streams") for q in queries
                    ].index(True)
                ]
            ) == [8]
