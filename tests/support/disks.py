"""A small file system that a test can fill, mounted where only its own processes see it."""

import errno
import subprocess
from pathlib import Path

import pytest


class SmallDisk:
    """A command that starts with `prefix` finds it at `folder`."""

    def __init__(self, folder, megabytes):
        self.folder, self._megabytes = folder, megabytes

    def __enter__(self):
        self.folder.mkdir()
        mount = f'mount -t tmpfs -o size={self._megabytes}m small "$0" && echo mounted && cat'
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        try:
            self._holder = subprocess.Popen(
                ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, self.folder], **pipes
            )
        except FileNotFoundError:
            pytest.skip("unshare is not on PATH")
        if not self._holder.stdout.readline():
            pytest.skip(f"no file system can be mounted here: {self._holder.communicate()[1]}")
        pid = str(self._holder.pid)
        self.prefix = ["nsenter", "--target", pid, "--user", "--mount", "--preserve-credentials"]
        self.from_outside = Path(f"/proc/{pid}/root{self.folder}")
        return self

    def __exit__(self, *details):
        self._holder.communicate()

    def fill(self):
        with (self.from_outside / "filler").open("ab", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(2**20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def empty(self):
        (self.from_outside / "filler").unlink()
