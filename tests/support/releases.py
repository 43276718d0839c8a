"""Earlier releases, out of git."""

import fcntl
import os
import subprocess
import sys

from .processes import environment
from .programs import ROOT


class Release:
    """An earlier commit's source, run with this environment's libraries."""

    def __init__(self, commit):
        self.commit = commit
        self.folder = ROOT / ".venv-tools" / f"release-{commit}"
        self.path = os.pathsep.join(str(self.folder / part) for part in ("models", "service"))
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (self.folder / "service").exists():
                archive = ["git", "-C", ROOT, "archive", commit, "models", "service"]
                subprocess.run(
                    ["tar", "-x"],
                    input=subprocess.check_output(archive),
                    cwd=self.folder,
                    check=True,
                )
            self.run("-m", "tickwise_models.compile")
        assert self.run("-c", "import tickwise; print(tickwise.__file__)").startswith(
            str(self.folder)
        )

    def run(self, *arguments):
        """Run Python, and return what it printed."""
        command, env = (
            [sys.executable, *map(str, arguments)],
            environment() | {"PYTHONPATH": self.path},
        )
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def of(self, process):
        """That process of Tickwise, as the release."""
        process.env["PYTHONPATH"] = self.path
        return process
