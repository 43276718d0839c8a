"""Child processes for tests, on loopback ports."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_given_ports = set()


def free_port():
    """Below the ephemeral range, so that no outgoing connection can take it before it is bound."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    first = 20_000 + 1000 * (worker % 12)
    for step in range(1000):
        port = first + (os.getpid() * 37 + len(_given_ports) + step) % 1000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port
    raise AssertionError("no free port")


def eventually(condition, seconds=30, every=0.03):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} was still {value!r} after {seconds} s"
        time.sleep(every)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def children_of(pid):
    """The ids of a process's children, whichever of its threads started them."""
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):  # that thread has ended
            found += map(int, path.read_text().split())
    return found


def is_alive(pid):
    """An orphan that has ended may never be reaped, as in a container."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def environment(**settings):
    """This process's environment, with these TICKWISE_ settings and no others."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("TICKWISE_")}
    return kept | {f"TICKWISE_{name.upper()}": str(value) for name, value in settings.items()}


def tickwise_command(*arguments):
    return [sys.executable, "-m", "tickwise", *map(str, arguments)]


def tickwise(*arguments, cwd=None, **settings):
    """Run a command to its end."""
    return subprocess.run(
        tickwise_command(*arguments),
        env=environment(**settings),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=180,
    )


def error_line(result):
    """The one line that a failed command must end with."""
    assert result.returncode == 1, result.stderr
    assert "Traceback" not in result.stderr
    (line,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    return line


class Process:
    """A command that can be stopped and started again. Its output goes to `log`."""

    def __init__(self, command, log, env=None):
        self.command, self.log, self.env = [str(part) for part in command], log, env
        self.child = None

    def start(self):
        with open(self.log, "ab") as output:
            self.child = subprocess.Popen(
                self.command, env=self.env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        return self

    def output(self):
        return self.log.read_text(errors="replace")

    def is_running(self):
        return self.child is not None and self.child.poll() is None

    def signal(self, number):
        self.child.send_signal(number)

    def stop(self, seconds=20):
        """Ask it to end, and return its exit status."""
        if self.is_running():
            self.signal(signal.SIGCONT)
            self.child.terminate()
        return self.child.wait(seconds)

    def kill(self):
        if self.child is not None:
            self.child.kill()
            self.child.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *details):
        self.kill()
        if kind:
            print(f"--- {self.log}\n{self.output()[-4000:]}")
