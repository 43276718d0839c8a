"""Runs a server for as long as standard input stays open.

The parent holds the other end of the pipe, which the kernel closes even after SIGKILL.
Each byte that it writes starts the server. When that ends, its status is printed as a line.
Usage: keeper.py LOCK_DESCRIPTOR FOLDER_TO_REMOVE COMMAND...
"""

import os
import select
import shutil
import subprocess
import sys


def run_once(lock: int, command: list[str]) -> int:
    server = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=sys.stderr,
        pass_fds=[lock],  # so its files are not reused until it has really gone
        restore_signals=False,  # at a limit on file size, a write fails and the server lives
    )
    try:
        while server.poll() is None and not select.select([sys.stdin], [], [], 0.1)[0]:
            pass
    finally:
        server.terminate()
        try:
            server.wait(10)
        except subprocess.TimeoutExpired:
            server.kill()
    return server.wait()


def keep(lock: int, folder: str, command: list[str]) -> None:
    try:
        while os.read(sys.stdin.fileno(), 1):
            os.write(sys.stdout.fileno(), b"%d\n" % run_once(lock, command))
    except BrokenPipeError:
        pass
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
