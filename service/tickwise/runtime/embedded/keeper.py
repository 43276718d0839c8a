"""Runs a server for as long as standard input stays open, and restarts it if it dies.

The parent holds the other end of the pipe, which the kernel closes even after SIGKILL.
Usage: keeper.py LOCK_DESCRIPTOR FOLDER_TO_REMOVE COMMAND...
"""

import select
import shutil
import subprocess
import sys


def keep(lock: int, folder: str, command: list[str]) -> None:
    def start() -> subprocess.Popen[bytes]:
        # The server shares the lock, so its files are not reused until it has really gone.
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[lock])

    server = start()
    try:
        while not select.select([sys.stdin], [], [], 1.0)[0]:
            if server.poll() is not None:
                server = start()
    finally:
        server.terminate()
        try:
            server.wait(10)
        except subprocess.TimeoutExpired:
            server.kill()
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
