"""Apache Kafka in KRaft mode, fetched by Maven and started with docker-compose.yml's settings.

KAFKA_VERSION chooses another release than that file's.
"""

import fcntl
import os
import shutil
import subprocess
from functools import cache

import yaml

from .processes import Process, eventually, free_port
from .programs import ROOT
from .servers import KafkaProtocol

_COMPOSED = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["kafka"]
VERSION = os.environ.get("KAFKA_VERSION") or _COMPOSED["image"].rpartition(":")[2]
# Brokers share two cores with the tests, and live for minutes: start quickly, and stay small.
JAVA = ["java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xshare:auto"]


def why_absent():
    """What is missing for Apache Kafka to run here, or None."""
    missing = [name for name in ("java", "mvn") if shutil.which(name) is None]
    return f"Apache Kafka needs {' and '.join(missing)} on the PATH" if missing else None


@cache
def class_path():
    folder = ROOT / ".venv-tools" / f"kafka-{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "whole").exists():
            command = ["mvn", "-q", "-B", "-f", ROOT / "tests/kafka/pom.xml"]
            command += [f"-Dkafka.version={VERSION}", f"-DoutputDirectory={folder}"]
            done = subprocess.run(
                [*command, "dependency:copy-dependencies"], capture_output=True, text=True
            )
            assert done.returncode == 0, f"Maven could not fetch Kafka {VERSION}:\n{done.stdout}"
            (folder / "whole").touch()
    return f"{folder}/*"


def composed_settings():
    """As the image reads its environment."""
    given = _COMPOSED["environment"]
    names = [name for name in given if name.startswith("KAFKA_")]
    return {name[6:].lower().replace("_", "."): given[name] for name in names}


class ApacheKafka(KafkaProtocol):
    """One node. Only its addresses and paths are not the composed ones."""

    def __init__(self, folder):
        assert why_absent() is None, why_absent()
        ports = {name: free_port() for name in ("HOST", "INSIDE", "CONTROLLER")}
        listeners = {name: f"{name}://127.0.0.1:{port}" for name, port in ports.items()}
        settings = composed_settings() | {
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": f"{listeners['HOST']},{listeners['INSIDE']}",
            "controller.quorum.voters": f"1@127.0.0.1:{ports['CONTROLLER']}",
            "log.dirs": folder / "data",
        }
        java, file = [*JAVA, "-cp", class_path()], folder / "server.properties"
        super().__init__(folder, ports["HOST"], [*java, "kafka.Kafka", file])
        file.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        cluster = _COMPOSED["environment"]["CLUSTER_ID"]
        command = [*java, "kafka.tools.StorageTool", "format", "-c", file, "-t", cluster]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        """It listens some time before it answers."""
        started = "Kafka Server started"
        before = self.output().count(started) if self.log.exists() else 0
        Process.start(self)
        eventually(lambda: self.output().count(started) > before or not self.is_running(), 180)
        assert self.is_running(), self.output()[-4000:]
        return self
